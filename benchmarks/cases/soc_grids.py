"""`soc-opf` with defaults on PGLib's grids of up to 300 buses, beside the baseline's costs.

`python -m benchmarks.cases.soc_grids --help` tells how to run some of them, or with other areas.
"""

import argparse
import time
from collections.abc import Iterator
from typing import NamedTuple

import dadmm_mpi as dadmm
from benchmarks.bench import Bench, require
from benchmarks.figures import Figure
from benchmarks.pglib import GRIDS, buses, path_of, soc_baseline

_GRIDS = [name for name in GRIDS if buses(name) <= 300]
_CONDITIONS = {"typical": "", "api": "__api", "sad": "__sad"}
_ITERATIONS = 3000
_ALLOWED_GAP = 3e-4  # the baseline has five digits of the AC cost, and its gaps in hundredths of a per cent


class Row(NamedTuple):
    """One run, in one process. The gap is the cost's relative distance from AC × (1 − SOC gap)."""

    name: str
    areas: int
    status: str
    iterations: int
    rounds: int
    gap: float
    seconds: float

    def __str__(self) -> str:
        return (
            f"{self.name:<22}{self.areas:>3} areas  {self.status:<15}{self.iterations:>5} iterations"
            f"{self.rounds:>6} rounds  gap {self.gap:.1e}{self.seconds:>6.1f} CPU s"
        )


def run_grid(name: str, areas: int | None = None) -> Row:
    """The row of a grid such as `case118_ieee` or `case14_ieee__sad`."""
    problem, start = {"kind": "soc-opf", "case": str(path_of(name)), "areas": areas}, time.process_time()
    result = dadmm.solve(problem, stop={"max_iterations": _ITERATIONS})
    counts, gap = (
        (result.iterations, result.summary["rounds"]),
        abs(result.objective / soc_baseline(name) - 1),
    )
    return Row(name, result.summary["agents"], result.status, *counts, gap, time.process_time() - start)


def measure(bench: Bench) -> Iterator[Figure]:
    """The typical grids, and one on which the angle limits bind."""
    for name in [*bench.size(_GRIDS, []), "case14_ieee__sad"]:
        row = run_grid(name)
        require(name, row.gap if row.status == "converged" else float("inf"), _ALLOWED_GAP)
        yield Figure(
            f"{name}/{row.areas}: {row.iterations} iterations, gap {row.gap:.0e}", [row.rounds], "rounds"
        )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.cases.soc_grids", description=Row.__doc__)
    parser.add_argument("grids", nargs="*", default=_GRIDS, help="names such as case118_ieee; by default all")
    parser.add_argument("--conditions", nargs="+", choices=_CONDITIONS, default=list(_CONDITIONS))
    parser.add_argument("--areas", type=int, nargs="+", default=[None], help="by default the kind's own")
    arguments = parser.parse_args()
    for name in set(arguments.grids) - set(GRIDS):
        parser.error(f"PGLib has no grid '{name}' of up to 2,000 buses")
    for condition in arguments.conditions:
        for name in arguments.grids:
            for areas in (count for count in arguments.areas if (count or 0) <= buses(name)):
                print(run_grid(name + _CONDITIONS[condition], areas), flush=True)


if __name__ == "__main__":
    main()
