"""Runs a job: `run.py` sets it up, and `loop.py` iterates. It knows no particular rule or problem.

May import: algorithms, problems, solvers, program, transport, network.
"""
