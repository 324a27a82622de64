"""The commands, the progress display and the launcher."""
