"""An agent's local step, with one method per file or folder. `choose.py` picks one.

A variable's *size* is a guess at its magnitude. The solvers work on x / sizes, and state limits "in sizes".

May import: program.
"""
