"""The convex terms g(Mx + m) of a program.

A new loss needs its function in `losses.py`, a row in `kinds.py`, and a proximal map, which
`solvers/conic/composite.py` picks.
"""
