"""The graph of agents, its placement on ranks, and its simulated faults.

May import: nothing.
"""
