"""Whether what a run says of its problem is true."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dadmm_mpi.centralized.absent_agents import without_absent
from dadmm_mpi.centralized.as_written.judge import Judge, written_models
from dadmm_mpi.centralized.assemble import OnlyProjected
from dadmm_mpi.centralized.assessment import Assessment, assess
from dadmm_mpi.centralized.solve import CentralSolution, solve_centrally
from dadmm_mpi.errors import RunError
from dadmm_mpi.experiment.config.plan import Plan
from dadmm_mpi.experiment.result import Result
from dadmm_mpi.experiment.results.solution_files import Variables, in_parts
from dadmm_mpi.network.graph import Graph
from dadmm_mpi.problems.local import LocalProblem
from dadmm_mpi.problems.ties.records import UNNAMED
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
    """Solves the problem of the agents that were present at the end centrally, and compares.

    Agents from `from_cvxpy` are judged by the user's own expressions, so a mistake in compiling them shows.
    """
    is_present = plan.present_at(result.iterations)
    built = plan.local_problems()
    problems, graph = without_absent(built, plan.graph, is_present)
    allowance = max(_TOLERANCES * (plan.settings.stop.tolerance or Limits.tolerance), _FINEST)
    if list(map(_expected_shapes, problems)) != list(map(_stored_shapes, result.x)):
        misfit = ["the stored solution does not fit the problem's agents and variables"]
        return Verification(None, None, allowance, misfit, misfit)
    x = [
        flat if is_there else np.zeros(flat.shape)
        for flat, is_there in zip(result.flat_x, is_present, strict=True)
    ]
    models = written_models(built, is_present)
    central, failure = _solved_or_why_not(problems, graph)
    assessment = assess(problems, graph, x, None if central is None else central.point)
    if models is not None and assessment.point is not None:
        judge = Judge(models, problems, graph, result.x, assessment)
        assessment = judge.assessment
        central = None if isinstance(failure, OnlyProjected) else judge.optimum(central, allowance)
    if central is None:
        assert failure is not None
        if result.status != "converged" or not (violated := _violated(assessment, allowance)):
            raise failure
        return Verification(None, assessment, allowance, violated, violated)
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


def _solved_or_why_not(
    problems: list[LocalProblem], graph: Graph
) -> tuple[CentralSolution, None] | tuple[None, OnlyProjected | RunError]:
    try:
        return solve_centrally(problems, graph), None
    except (OnlyProjected, RunError) as error:
        return None, error


def newer_than(result: Result, files: Iterable[Path]) -> list[str]:
    """The files that were written after the run. A copy may look so too, so this proves nothing alone."""
    assert result.folder is not None
    ended = (result.folder / "summary.json").stat().st_mtime_ns
    return sorted(str(file) for file in files if file.stat().st_mtime_ns > ended)


def _expected_shapes(problem: LocalProblem) -> object:
    slots = problem.variables
    if slots is None or UNNAMED in slots:
        return problem.public
    return {name: slot.shape for name, slot in slots.items()}


def _stored_shapes(x: Variables) -> object:
    if isinstance(x, dict):
        return {name: in_parts(value).shape for name, value in x.items()}
    return in_parts(x).size


def _violated(assessment: Assessment, allowance: float) -> list[str]:
    if assessment.relative_violation <= allowance:
        return []
    return [f"{assessment.violated}, by a relative {assessment.relative_violation:.1e}"]
