"""A convex program as plain data: composing, evaluating and scaling it.

May import: nothing.
"""
