"""`from_cvxpy`: compiling a user's CVXPY model into a `Program`, once."""
