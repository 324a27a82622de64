"""From a config to a result: `solve`, run folders, sweeps, reports and verification.

A run goes from `solve.py` or the command through `running.py` to the runtime, and comes back as a `Result`.

May import: centralized, catalog, runtime, algorithms, problems, transport, network, readers.
"""
