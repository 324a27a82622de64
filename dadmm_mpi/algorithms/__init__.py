"""The update rules, one file each under their form, and what a rule may see and ask for.

May import: problems, solvers, program, network.
"""
