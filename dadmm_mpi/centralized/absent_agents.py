"""The problem of the agents that are present, with all agents under their own numbers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.network.graph import Graph
from dadmm_mpi.problems.local import Coupling, LocalProblem, among
from dadmm_mpi.program.program import Program


def without_absent(
    problems: Sequence[LocalProblem], graph: Graph, is_present: Array
) -> tuple[list[LocalProblem], Graph]:
    """An absent agent has no links and no cost, is held at zero, and adds nothing to a coupling."""
    if is_present.all():
        return list(problems), graph
    kept = [among(problem, i, is_present) for i, problem in enumerate(problems)]
    for i in np.flatnonzero(~is_present):
        kept[i] = _at_zero(kept[i])
    return kept, graph.among(is_present)


def _at_zero(problem: LocalProblem) -> LocalProblem:
    def emptied(coupling: Coupling) -> Coupling:
        return replace(coupling, A=0 * coupling.A, b=np.zeros(coupling.b.shape))

    zeros = np.zeros(problem.program.size)
    return replace(
        problem,
        program=Program(len(zeros), lower=zeros, upper=zeros),
        coupling=problem.coupling and emptied(problem.coupling),
        couplings=problem.couplings and {name: emptied(part) for name, part in problem.couplings.items()},
        values=None if problem.values is None else {},
    )
