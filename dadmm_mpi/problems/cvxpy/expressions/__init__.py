"""The user's CVXPY expressions before compiling: walked, copied, made real, and kept as written."""
