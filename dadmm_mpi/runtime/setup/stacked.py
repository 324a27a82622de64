"""Like agents' problems as one, so that they can take their steps as a batch."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.links import DifferenceCost, Link
from dadmm_mpi.problems.local import LocalProblem
from dadmm_mpi.program.matrices import is_dense
from dadmm_mpi.program.stacks import part_of, stack_key, stacked


def problem_key(problem: LocalProblem, links: Sequence[Link]) -> Hashable | None:
    """The same for problems that can be stacked. None for one that cannot."""
    if problem.shared is not None or problem.is_named or (key := stack_key(problem.program)) is None:
        return None
    if (coupling := problem.coupling) is not None:
        if not is_dense(coupling.A):
            return None
        return (
            key,
            problem.shape,
            coupling.A.tobytes(),
            np.asarray(coupling.inequality).tobytes(),
            coupling.is_equal_share,
        )
    if not links:
        return key, problem.shape, problem.form
    is_one_cost = isinstance(links[0], DifferenceCost) and links.count(links[0]) == len(links)
    return (key, problem.shape, links[0]) if is_one_cost else None


def stacked_problems(problems: Sequence[LocalProblem]) -> LocalProblem:
    """Of problems with one `problem_key`. It leaves out their links, and what leads back to a model."""
    first = problems[0]
    coupling = problems[0].coupling
    if coupling is not None:
        coupling = replace(coupling, b=np.array([own.coupling.b for own in problems if own.coupling]))
    program = stacked([own.program for own in problems])
    return LocalProblem(
        program, first.shape, coupling, None if first.links is None else {}, maximize=first.maximize
    )


def problem_of(stack: LocalProblem, which: int | Array) -> LocalProblem:
    """One problem of a stack, or the stack of several."""
    coupling = stack.coupling and replace(stack.coupling, b=stack.coupling.b[which])
    return replace(stack, program=part_of(stack.program, which), coupling=coupling)
