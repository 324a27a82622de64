"""Graphs and node positions, one file per family of formats."""
