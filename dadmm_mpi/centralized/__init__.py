"""The independent check: all agents' problems as one, solved by CVXPY. No run depends on it.

`multipliers.py` lends the same solve to a split, whose duals need each agent's own problem solved once more.

May import: problems, solvers, program, network.
"""
