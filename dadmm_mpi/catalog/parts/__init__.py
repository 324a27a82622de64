"""What the problem kinds are built from."""
