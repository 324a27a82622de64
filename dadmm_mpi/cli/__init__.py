"""The `dadmm` command: its arguments, and what the user sees of a run.

May import: experiment, catalog, runtime, algorithms, transport, network, readers.
"""
