"""Grids whose line limits are 5% past the point where a solution exists, and 5% short of it."""

from collections.abc import Iterator

import dadmm_mpi as dadmm
from benchmarks.bench import Bench, Failure
from benchmarks.figures import Figure
from benchmarks.pglib import GRIDS, buses, problem_of, tightened

_ITERATIONS = 5000


def measure(bench: Bench) -> Iterator[Figure]:
    """Each grid runs once, as a count of iterations does not vary."""
    for name in bench.size([name for name in GRIDS if 14 <= buses(name) <= 300], ["case14_ieee"]):
        for areas in bench.size((4, 10), (4,)):
            for share, truth in (0.95, "infeasible"), (1.05, "converged"):
                problem = problem_of(tightened(name, share, bench.folder), areas)
                result = dadmm.solve(problem, stop={"max_iterations": _ITERATIONS})
                if result.status not in (truth, "max_iterations"):
                    raise Failure(f"{name} at {share} of its least limits ended {result.status}")
                label = f"{name}/{areas} at {share}: {result.status}"
                yield Figure(label, [result.iterations], "iterations", at_most=_ITERATIONS - 1)
