"""The user's CVXPY objects after compiling: their parameters' new values in, and values and duals out."""
