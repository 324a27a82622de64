"""Linear systems and the line search, which several methods use."""
