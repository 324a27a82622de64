"""A whole `dadmm run` of one iteration of EV charging, beside ranks that import only NumPy and mpi4py."""

from collections.abc import Iterator

import numpy as np

import dadmm_mpi as dadmm
from benchmarks.bench import Bench, require
from benchmarks.figures import Figure, ratios


def measure(bench: Bench) -> Iterator[Figure]:
    ranks, stop = bench.size(50, 2), {"tolerance": 0, "max_iterations": 1}
    problem = {"kind": "ev-charging", "vehicles": ranks}
    config, expected = {"problem": problem, "stop": stop}, np.array(dadmm.solve(problem, stop=stop).x)
    megabytes, bare, ours = bench.run(config, ranks).megabytes, [], []  # this also warms the file cache
    for _ in range(bench.repeats):
        bare.append(bench.python("-c", "import numpy, mpi4py.MPI", ranks=ranks))
        ours.append(bench.python("-m", "dadmm_mpi", "run", *bench.words_for(config), "--ranks", str(ranks)))
        require("dadmm run", np.abs(bench.last_result().x - expected).max(), 0)
    yield Figure(f"{ranks} ranks: NumPy and mpi4py alone", bare, "s")
    yield Figure(f"{ranks} ranks: dadmm run", ours, "s")
    yield Figure("dadmm run / NumPy and mpi4py alone", ratios(ours, bare), at_most=2.5)
    yield Figure("peak memory of the largest rank", [max(megabytes)], "MB", at_most=100)
