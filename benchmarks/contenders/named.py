"""dadmm-mpi on one of PGLib's grids or one of the models, with nothing written to disk."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import dadmm_mpi as dadmm
from benchmarks.models.model import Draws
from benchmarks.models.race import MODELS, SEED
from benchmarks.pglib import path_of, problem_of

LIMIT = 5000  # iterations


class Name(NamedTuple):
    problem: str
    areas: int = 0
    """0 for a model."""

    def __str__(self) -> str:
        return f"{self.problem}, {self.areas} areas" if self.areas else self.problem


class Outcome(NamedTuple):
    has_converged: bool
    iterations: int
    rounds: int
    objective: float
    penalty: float
    seconds: float
    """With reading the grid or compiling the model."""
    loop_seconds: float


def solve(name: Name, limit: int = LIMIT, **algorithm: Any) -> Outcome:
    sections: dict[str, Any] = {"algorithm": algorithm, "stop": {"max_iterations": limit}}
    if name.areas:
        result = dadmm.solve(problem_of(path_of(name.problem), name.areas), **sections)
    else:
        model = MODELS[name.problem](Draws(SEED))
        result = dadmm.solve(model.agent, model.graph, **sections)
    counts = result.status == "converged", result.iterations, result.summary["rounds"]
    seconds = result.summary["seconds"]
    return Outcome(
        *counts, result.objective, result.history[-1]["penalty"], seconds["total"], seconds["iterate"]
    )


def both_ways(names: Sequence[Name]) -> list[tuple[Outcome, Outcome]]:
    """With default settings, and without acceleration."""
    solve(names[0], 1)  # so that no timed run pays for the imports
    return [(solve(name), solve(name, acceleration="none")) for name in names]
