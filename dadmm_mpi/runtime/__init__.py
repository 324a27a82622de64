"""The loop, transports, stopping and checkpoints."""
