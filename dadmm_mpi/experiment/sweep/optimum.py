"""The centralized optimum of a sweep's problem, and its file."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import InputError
from dadmm_mpi.experiment.config.plan import Plan
from dadmm_mpi.experiment.config.source import Config
from dadmm_mpi.experiment.results.files import read_arrays, write_arrays

_ZERO = 1e-8  # an optimum this small is a solver's zero, and no scale for a gap


@dataclass(frozen=True)
class Optimum:
    """The centralized solution that a sweep's runs are measured against."""

    objective: float
    x: Array
    """All agents' variables, one after the other; NaN for those that are absent."""
    coupling_size: float = 0.0
    """The largest entry of the coupling's right-hand side; 0 without one."""

    def gap(self, objective: Array | float) -> Array:
        """The objective's distance from the optimum: relative, or absolute where the optimum is zero."""
        size = abs(self.objective)
        return np.abs(objective - self.objective) / (size if size > _ZERO else 1.0)

    def distance(self, iterates: list[Array]) -> Array:
        """‖x − x*‖/‖x*‖ at each row of the history."""
        x = np.hstack([of_agent.reshape(len(of_agent), -1) for of_agent in iterates])
        is_known = ~np.isnan(self.x)
        size = np.linalg.norm(self.x[is_known])
        return np.linalg.norm((x - self.x)[:, is_known], axis=1) / (size if size > _ZERO else 1.0)


def solve_and_store(config: Config, path: Path) -> None:
    """Solve the config's problem centrally, and write the optimum to `path`."""
    from dadmm_mpi.centralized.absent_agents import without_absent
    from dadmm_mpi.centralized.solve import solve_centrally

    plan = Plan.from_config(config).with_ties_graph()
    is_present = plan.present_at(plan.settings.stop.max_iterations)
    problems, graph = without_absent(plan.local_problems(), plan.graph, is_present)
    central = solve_centrally(problems, graph)
    pairs = zip(is_present, central.x, strict=False)
    x = np.concatenate([*(np.where(is_there, of_agent, np.nan).ravel() for is_there, of_agent in pairs), []])
    sides = np.sum([problem.coupling.b for problem in problems if problem.coupling], axis=0)
    size = np.abs(sides[np.isfinite(sides)]).max(initial=0.0)
    write_arrays(path, {"objective": central.objective, "x": x, "coupling_size": size})


def is_stored(path: Path) -> bool:
    """Whether the file holds the answer of a centralized solve, be that an optimum or not."""
    try:
        return {"objective", "x"} <= read_arrays(path).keys()
    except InputError:
        return False


def read_optimum(path: Path) -> Optimum | None:
    """The stored optimum; None if it was not computed, or the problem is infeasible or unbounded."""
    if not is_stored(path):
        return None
    arrays = read_arrays(path)
    optimum = Optimum(float(arrays["objective"]), arrays["x"], float(arrays.get("coupling_size", 0.0)))
    return optimum if np.isfinite(optimum.objective) else None
