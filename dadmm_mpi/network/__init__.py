"""Graphs, mixing weights and simulated faults."""
