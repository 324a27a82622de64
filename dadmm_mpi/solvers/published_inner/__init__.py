"""The inner solvers of Chang's paper, to reproduce its comparison."""
