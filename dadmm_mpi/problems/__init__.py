"""What an agent owns in each of the four forms, and what a rule may ask of it.

May import: solvers, program.
"""
