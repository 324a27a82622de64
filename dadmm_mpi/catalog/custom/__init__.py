"""The user's own problems: `qp` from matrices, and `python` from a function."""
