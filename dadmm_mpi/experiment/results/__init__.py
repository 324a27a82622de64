"""The run folder: claiming it, and writing and reading each of its files."""
