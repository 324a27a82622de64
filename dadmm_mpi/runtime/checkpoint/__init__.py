"""Saving a run's state, resuming from it, and warm starts."""
