"""Runs every conformance case; as a script, on the ranks that it was started on."""

import json
import sys
from pathlib import Path

import numpy as np

import dadmm_mpi as dadmm

CASES = {
    path.stem: json.loads(path.read_text())
    for path in sorted(Path(__file__).parent.glob("conformance/*.json"))
}


def iterates(name, **changes):
    """[iteration - 1, agent, entry] for 30 iterations."""
    stop, history = {"tolerance": 0, "max_iterations": 30}, {"every": 1, "iterates": True}
    result = dadmm.solve(**CASES[name]["config"] | {"stop": stop, "history": history} | changes)
    return np.concatenate(result.iterates, axis=1)


def with_automatic_penalty(name):
    return iterates(name, algorithm=CASES[name]["config"]["algorithm"] | {"penalty": "auto"})


if __name__ == "__main__":
    found = {name: iterates(name) for name in CASES} | {f"{n} auto": with_automatic_penalty(n) for n in CASES}
    from dadmm_mpi.environment import launched_rank

    if launched_rank() == 0:
        np.savez(sys.argv[1], **found)
