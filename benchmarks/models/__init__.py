"""Small seeded models from the literature, written in CVXPY as a user would write them."""
