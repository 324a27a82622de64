"""Linear systems, the line search and Clarabel's set-up, which several methods use."""
