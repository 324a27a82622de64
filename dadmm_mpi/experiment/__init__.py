"""From a config to a result: `solve`, run folders, sweeps, reports and verification.

May import: centralized, catalog, runtime, algorithms, problems, transport, network, readers.
"""
