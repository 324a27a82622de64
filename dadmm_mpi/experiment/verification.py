"""Whether what a run says of its problem is true."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dadmm_mpi.centralized.absent_agents import without_absent
from dadmm_mpi.centralized.assemble import OnlyProjected
from dadmm_mpi.centralized.assessment import Assessment, assess
from dadmm_mpi.centralized.solve import CentralSolution, solve_centrally
from dadmm_mpi.experiment.config.plan import Plan
from dadmm_mpi.experiment.result import Result
from dadmm_mpi.experiment.results.solution_files import Variables
from dadmm_mpi.problems.local import LocalProblem
from dadmm_mpi.runtime.job import Limits

_TOLERANCES = 30  # the stop allows a gap of 10 tolerances, by an estimate
_FINEST = 1e-6  # a centralized solve of a hard problem is no more exact than this
_CLAIMS = ("converged", "infeasible", "unbounded")


class Verification(NamedTuple):
    """A run beside the centralized solve. Either of the two may be missing where a fault is already plain."""

    central: CentralSolution | None
    assessment: Assessment | None
    allowance: float
    """The relative error that still counts as solved."""
    shortfalls: list[str]
    """Why the stored solution is not one, as clauses."""
    faults: list[str]
    """Why the run's status is false, as clauses."""


def verify(plan: Plan, result: Result) -> Verification:
    """Solves the problem of the agents that were present at the end centrally, and compares."""
    is_present = plan.present_at(result.iterations)
    problems, graph = without_absent(plan.local_problems(), plan.graph, is_present)
    allowance = max(_TOLERANCES * (plan.settings.stop.tolerance or Limits.tolerance), _FINEST)
    if list(map(_wanted, problems)) != list(map(_found, result.x)):
        misfit = ["the stored solution does not fit the problem's agents and variables"]
        return Verification(None, None, allowance, misfit, misfit)
    x = [
        own if is_there else np.zeros(own.shape)
        for own, is_there in zip(result.flat_x, is_present, strict=True)
    ]
    try:
        central = solve_centrally(problems, graph)
    except OnlyProjected:
        assessment = assess(problems, graph, x)
        if result.status != "converged" or not (violated := _violated(assessment, allowance)):
            raise
        return Verification(None, assessment, allowance, violated, violated)
    assessment = assess(problems, graph, x, central.point)
    shortfalls = _violated(assessment, allowance)

    def if_off(name: str, objective: float) -> list[str]:
        if abs(objective - central.objective) <= allowance * assessment.cost_size:
            return []
        return [f"{name} is {objective:.7g}, where the optimum is {central.objective:.7g}"]

    if central.status != "optimal":
        shortfalls.insert(0, f"the problem is {central.status}")
    else:
        shortfalls += if_off("its solution's objective", assessment.objective)
    faults = []
    if result.status == "converged":
        faults = shortfalls or if_off("the objective that it reports", result.objective)
    elif result.status in _CLAIMS and result.status != central.status:
        faults = ["the problem has an optimum" if central.status == "optimal" else shortfalls[0]]
    return Verification(central, assessment, allowance, shortfalls, faults)


def newer_than(result: Result, files: Iterable[Path]) -> list[str]:
    """The files that were written after the run. A copy may look so too, so this proves nothing alone."""
    assert result.folder is not None
    ended = (result.folder / "summary.json").stat().st_mtime_ns
    return sorted(str(file) for file in files if file.stat().st_mtime_ns > ended)


def _wanted(problem: LocalProblem) -> object:
    slots = problem.variables
    return problem.public if slots is None else {name: slot.shape for name, slot in slots.items()}


def _found(x: Variables) -> object:
    return {name: value.shape for name, value in x.items()} if isinstance(x, dict) else x.size


def _violated(assessment: Assessment, allowance: float) -> list[str]:
    if assessment.relative_violation <= allowance:
        return []
    return [f"{assessment.violated}, by a relative {assessment.relative_violation:.1e}"]
