"""Rewritings of a program into an equivalent one that is easier to solve.

As with CVXPY's reductions, each is applied once and can be inverted: beside the new program it returns an
`Inverse`, which turns the new program's multipliers into those of the old one.
"""
