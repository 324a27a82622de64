"""Data drawn from the seed."""

import numpy as np

from dadmm_mpi.catalog.common.keys import refuse

MAX_ENTRIES = 200_000_000
_PURPOSE = 100  # keeps these draws apart from those of the agents, the graph and the faults


def common_rng(seed: int, *labels: int) -> np.random.Generator:
    """Random numbers that every agent can draw alike, such as prices or the data of one edge."""
    return np.random.default_rng([seed, _PURPOSE, *labels])


def check_size(entries: int) -> None:
    """Refuse to draw more numbers for one agent than the limit."""
    if entries > MAX_ENTRIES:
        raise refuse(cause=f"these sizes give one agent {entries:,} numbers; the limit is {MAX_ENTRIES:,}")
