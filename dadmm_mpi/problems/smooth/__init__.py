"""`smooth=`: a cost that the user gives as a function with its gradient."""
