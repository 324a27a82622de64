"""A run's state on the disk: its checkpoints and its final state, in today's format and in older ones."""
