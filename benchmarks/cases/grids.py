"""PGLib's typical grids up to 2,000 buses, in one process: an iteration beside one centralized solve.

`python -m benchmarks.cases.grids --help` tells how to run some of them, or with other settings.
"""

import argparse
import json
import time
from collections.abc import Iterator
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

import dadmm_mpi as dadmm
from benchmarks.bench import Bench, require
from benchmarks.figures import Figure
from benchmarks.pglib import GRIDS, buses, path_of, problem_of, solve_centrally
from dadmm_mpi.runtime.loop import Loop

_EARLY = 300  # iterations
_LATE = 0.25  # the last share of the iterations
_ITERATIONS = 5000
_ALLOWED_GAP = 1e-5  # ten times the default tolerance


class Row(NamedTuple):
    """Times are CPU seconds. An iteration is of all areas, with the solvers' set-up and the checks."""

    name: str
    areas: int
    status: str
    iterations: int
    gap: float
    """The objective's error, relative to the centralized optimum."""
    seconds: float
    """Of the whole run."""
    setup: float
    """Before the first iteration: reading, partition, and the guess at the units."""
    early: float
    """Per iteration, over the first 300."""
    late: float
    """Per iteration, over the last quarter."""
    central: float
    """Clarabel's own time for the whole grid."""

    def __str__(self) -> str:
        return (
            f"{self.name:<17}{self.areas:>3} areas  {self.status:<15}{self.iterations:>6} iterations"
            f"  gap {self.gap:.0e}{self.seconds:>7.2f} s  set-up {self.setup:.2f} s"
            f"  central{1e3 * self.central:>6.1f} ms"
            f"  early {self.early / self.central:.3f}  late {self.late / self.central:.3f}"
        )


def run_grid(name: str, areas: int = 4, iterations: int = _ITERATIONS, **sections: Any) -> Row:
    """The row of a grid such as `case118_ieee` or `case60_c__sad`. `sections` go to `solve`."""
    optimum, central = solve_centrally(name)
    problem = problem_of(path_of(name), areas)
    sections["stop"] = {"max_iterations": iterations, **sections.get("stop", {})}
    stamps: list[tuple[int, float]] = []
    proceed = Loop.proceed

    def timed(loop: Loop, *arguments: Any) -> None:
        if not stamps:
            stamps.append((loop.iteration, time.process_time()))
        proceed(loop, *arguments)
        stamps.append((loop.iteration, time.process_time()))

    start = time.process_time()
    with patch.object(Loop, "proceed", timed):  # the history's own clock counts other processes too
        result = dadmm.solve(problem, **sections)
    seconds, (counts, times) = time.process_time() - start, np.transpose(stamps)

    def pace(first: float, last: float) -> float:
        return float(np.ptp(np.interp([first, last], counts, times)) / max(last - first, 1))

    done, gap = result.iterations, abs(result.objective / optimum - 1)
    early, late = pace(0, min(done, _EARLY)), pace((1 - _LATE) * done, done)
    return Row(name, areas, result.status, done, gap, seconds, times[0] - start, early, late, central)


def measure(bench: Bench) -> Iterator[Figure]:
    """Each grid runs once, as its figures are means over hundreds of iterations."""
    for name in bench.size(GRIDS, ["case14_ieee"]):
        for areas in (count for count in bench.size((4, 10), (4,)) if count <= buses(name)):
            row = run_grid(name, areas)
            if row.status == "converged":
                require(name, row.gap, _ALLOWED_GAP)
            label = f"{name}/{areas}: {row.status}, {row.iterations}, gap {row.gap:.0e}; Clarabel"
            yield Figure(label, [1e3 * row.central], "ms")
            for when, pace, least_buses, target in (
                ("early", row.early, 50, 1),
                ("late", row.late, 500, 0.2),
            ):
                label = f"{name}/{areas}: {when} iteration / Clarabel"
                limit = target if buses(name) >= least_buses else np.inf
                yield Figure(label, [pace / row.central], at_most=limit)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.cases.grids", description=Row.__doc__)
    parser.add_argument("grids", nargs="*", help="names, or the counts of buses in them; by default all")
    parser.add_argument("--areas", type=int, nargs="+", default=[4, 10])
    parser.add_argument("--iterations", type=int, default=_ITERATIONS, help="the limit of each run")
    parser.add_argument("--config", type=json.loads, default={}, help="further sections, as JSON")
    arguments = parser.parse_args()
    for word in arguments.grids or GRIDS:
        names = [name for name in GRIDS if str(buses(name)) == word] or [word]
        if not path_of(names[0]).exists():
            parser.error(f"PGLib has no grid '{word}'")
        for name in names:
            for areas in (count for count in arguments.areas if count <= buses(name)):
                print(run_grid(name, areas, arguments.iterations, **arguments.config), flush=True)


if __name__ == "__main__":
    main()
