"""The independent check: all agents' problems as one, solved by CVXPY. No run depends on it.

May import: problems, solvers, program, network.
"""
