"""What an agent owns: costs, sets and the four problem forms."""
