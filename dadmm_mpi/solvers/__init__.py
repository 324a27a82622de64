"""The local step, one file per method."""
