"""One model, solved by the agents in this process and by CVXPY alone. All times are CPU seconds."""

import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp

import dadmm_mpi as dadmm
from benchmarks.models import energy, learning, operations
from benchmarks.models.model import Draws, Model
from dadmm_mpi.problems.local import LocalProblem, Node

MODELS: dict[str, Callable[..., Model]] = {
    name: function
    for module in (energy, operations, learning)
    for name, function in vars(module).items()
    if getattr(function, "__module__", None) == module.__name__
}
SEED = 7
_TIME_LIMIT = 40.0
_TIGHT = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}


class Row(NamedTuple):
    name: str
    status: str
    iterations: int
    gap: float
    """The objective's error, relative to the centralized optimum."""
    seconds: float
    """Of the whole run."""
    iteration_seconds: float
    """Of all agents together, with the solvers' set-up and the checks, but without compiling the models."""
    central_seconds: float
    """For CVXPY to compile the whole problem and solve it with Clarabel."""

    @property
    def ratio(self) -> float:
        return self.iteration_seconds / self.central_seconds

    def __str__(self) -> str:
        return (
            f"{self.name:<16}{self.status:<16}{self.iterations:>6} iterations  gap {self.gap:.0e}"
            f"{self.seconds:>7.2f} s{1e3 * self.iteration_seconds:>8.2f} ms each"
            f"  central {1e3 * self.central_seconds:>7.1f} ms  ratio {self.ratio:.3f}"
        )


def run_model(name: str, seed: int = SEED, size: dict[str, int] | None = None, **sections: Any) -> Row:
    """The row of one of the `MODELS`. `size` goes to the model's function, and `sections` to `solve`."""
    return race(name, MODELS[name](Draws(seed), **(size or {})), **sections)


def race(name: str, model: Model, **sections: Any) -> Row:
    """The row of any model."""
    optimum, central_seconds = solve_centrally(model)
    compiling = 0.0

    def agent(node: Node) -> LocalProblem:
        nonlocal compiling
        start = time.process_time()
        problem = model.agent(node)
        compiling += time.process_time() - start
        return problem

    sections["stop"] = {"time_limit": _TIME_LIMIT, **sections.get("stop", {})}
    start = time.process_time()
    result = dadmm.solve(agent, model.graph, **sections)
    seconds = time.process_time() - start
    each, gap = (seconds - compiling) / max(result.iterations, 1), abs(result.objective / optimum - 1)
    return Row(name, result.status, result.iterations, gap, seconds, each, central_seconds)


def solve_centrally(model: Model) -> tuple[float, float]:
    """The optimum at tight tolerances, and the time of a second, fresh solve at the default ones."""
    exact, timed = model.central(), model.central()
    with warnings.catch_warnings(action="ignore"):
        exact.solve(cp.CLARABEL, **_TIGHT)
        start = time.process_time()
        timed.solve(cp.CLARABEL)
    return exact.value, time.process_time() - start
