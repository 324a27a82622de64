"""How many iterations a run takes to a true accuracy, whatever its own stop test says."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dadmm_mpi.centralized.solve import solve_centrally
from dadmm_mpi.errors import RunError
from dadmm_mpi.experiment.config.plan import Plan
from dadmm_mpi.experiment.config.source import Config
from dadmm_mpi.runtime.job import Row
from dadmm_mpi.runtime.run import run
from dadmm_mpi.transport.world import SingleProcess

ACCURACY = 1e-5
_MISSES = 2  # the search of the grid turns back after this many values in a row that are no better


class Lap(NamedTuple):
    iterations: float
    """Infinite if the accuracy was not reached."""
    penalty: float


class _Arrived(BaseException):
    """Ends a run from within its history; the runtime would report an Exception as a failure."""


def plan_of(config: dict[str, Any]) -> Plan:
    return Plan.from_config(Config(config, Path.cwd()))


class Race:
    """The finish: the cost within ACCURACY of the centralized optimum, and the ties met to the same share of
    the largest value that an agent shares there."""

    def __init__(self, config: dict[str, Any]) -> None:
        self.config, plan = config, plan_of(config)
        problems = plan.local_problems()
        central = solve_centrally(problems, plan.graph)
        self.optimum, self.size = central.objective, 0.0
        for problem, x in zip(problems, central.x, strict=True):
            maps = [problem.coupling.A] if problem.coupling else list((problem.shared or {}).values())
            for value in [matrix[:, : x.size] @ x.ravel() for matrix in maps] or [x]:
                self.size = max(self.size, np.abs(value).max())

    def lap(self, limit: float, **algorithm: Any) -> Lap:
        rows: list[Row] = []

        def watch(row: Row) -> None:
            rows.append(row)
            gap = abs(row["objective"] / self.optimum - 1)
            if max(gap, row["violation"] / self.size) <= ACCURACY:
                raise _Arrived

        stop = {"tolerance": 0, "max_iterations": int(limit)}
        job = plan_of(self.config | {"algorithm": algorithm, "stop": stop}).job()
        try:
            run(replace(job, on_row=watch), SingleProcess())
        except _Arrived:
            return Lap(rows[-1]["iteration"], rows[-1]["penalty"])
        except RunError:  # an extreme penalty may defeat a local solver
            pass
        return Lap(math.inf, rows[-1]["penalty"] if rows else 1.0)

    def best_fixed(self, near: float, limit: float, **algorithm: Any) -> Lap:
        return search_penalties(
            lambda most, penalty: self.lap(most, penalty=penalty, **algorithm), near, limit
        )


def search_penalties(run_with: Callable[[float, float], Lap], near: float, limit: float) -> Lap:
    """The best power of √10, searched outwards from `near`. A run is cut off once it cannot win."""
    best, middle = Lap(math.inf, math.nan), round(2 * math.log10(near))
    for way, exponent in (1, middle), (-1, middle - 1):
        misses = 0
        while misses < (_MISSES if best.iterations < math.inf else 2 * _MISSES):
            lap = run_with(min(limit, best.iterations), 10 ** (exponent / 2))
            best, misses = (lap, 0) if lap.iterations < best.iterations else (best, misses + 1)
            exponent += way
    return best
