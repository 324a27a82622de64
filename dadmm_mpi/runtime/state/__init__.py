"""The state of a run as plain data, and `carry.py`, which takes it across any change."""
