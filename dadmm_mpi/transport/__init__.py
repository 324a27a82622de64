"""Moves arrays between neighbouring agents, over MPI or within one process.

May import: network.
"""
