"""The simulated network: what it lets through in each tick, and what it takes to get a message across.

Its faults are drawn from the seed, whatever the messages hold. So every rank can follow the fate of all
messages of its component without asking another.
"""
