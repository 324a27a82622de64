"""Like agents' problems as one, so that they can take their steps as a batch."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from enum import StrEnum

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.problems.digest import digest
from dadmm_mpi.problems.links import DifferenceCost, Equal, EqualTail, Link, OwnCost
from dadmm_mpi.problems.local import Coupling, LocalProblem, Origin, Scale
from dadmm_mpi.program.matrices import is_dense
from dadmm_mpi.program.stacks import has_stackable_terms, part_of, stack_key, stacked
from dadmm_mpi.solvers.choose import may_take_stacks


class Unbatched(StrEnum):
    """Why agents step one by one, in the words of the run's note."""

    UNLIKE = "they differ in their sizes, their bounds, their ties or their number of neighbours"
    LARGE = "their data are large or sparse"
    NO_CLOSED_FORM = "their local steps have no closed form that a batch can take"
    OWN_COSTS = "their links have costs of your own, and a batch takes only the built-in ones"
    SEVERAL_COSTS = "the links of each have different costs"
    ASYMMETRIC = "their links have sets that are given by a function, or that tell the two ends apart"
    BLOCKS = "their ties come in blocks"
    L2_COSTS = "the step of an l2 cost on their links has no closed form"
    NO_CURVATURE = "some of their variables have no quadratic cost, so that their links decide their units"
    MATRIX_PENALTY = "their automatic penalty is a matrix, for which their local steps have no closed form"


def problem_key(
    problem: LocalProblem, neighbors: Sequence[int], links: Sequence[Link]
) -> Hashable | Unbatched:
    """Returns a key that problems of a plain form share if they can be stacked, or why this one cannot be."""
    program = problem.origin.program if problem.origin and problem.has_flows else problem.program
    if keeps_originals(problem) and not may_take_stacks(program):
        return Unbatched.NO_CLOSED_FORM  # and a stack would save no memory either
    program_key = stack_key(program)
    if program_key is None:
        return Unbatched.LARGE if has_stackable_terms(program) else Unbatched.NO_CLOSED_FORM
    ties_key: Hashable
    if problem.coupling is not None:
        ties_key = _coupling_key(problem.coupling)
    elif problem.shared is not None:
        ties_key = _shared_key(problem, neighbors, links)
    else:
        ties_key = _costs_key(links) if links else problem.form
    return ties_key if isinstance(ties_key, Unbatched) else (program_key, problem.shape, ties_key)


def keeps_originals(problem: LocalProblem) -> bool:
    """Whether it has more than a stack holds, and so is kept beside its stack."""
    return problem.shared is not None or not problem.is_plain


def stacked_problems(problems: Sequence[LocalProblem], neighbors: Sequence[Sequence[int]]) -> LocalProblem:
    """Stacks problems that have one `problem_key`. Nothing in the stack leads back to a model.

    In the shared form, the first agent's neighbours stand for those of all, position by position.
    """
    first = problems[0]
    program = stacked([problem.program for problem in problems])
    stack = LocalProblem(program, first.shape, maximize=first.maximize)
    if first.coupling is not None:
        couplings = [problem.coupling for problem in problems if problem.coupling]
        return replace(stack, coupling=_stacked_sides(couplings))
    if first.shared is None:
        return replace(stack, links=None if first.links is None else {})
    origin = None
    if first.has_flows:
        origin = _stacked_origins([problem.origin for problem in problems if problem.origin])
    return replace(stack, shared=first.shared, scales=_stacked_scales(problems, neighbors), origin=origin)


def problem_of(stack: LocalProblem, which: int | Array) -> LocalProblem:
    """One problem of a stack that is not in the shared form, or the stack of several."""
    coupling = stack.coupling and replace(stack.coupling, b=stack.coupling.b[which])
    return replace(stack, program=part_of(stack.program, which), coupling=coupling)


def _coupling_key(coupling: Coupling) -> Hashable | Unbatched:
    if not _is_stackable(coupling.A):
        return Unbatched.LARGE
    return coupling.A.tobytes(), np.asarray(coupling.inequality).tobytes(), coupling.is_equal_share


def _costs_key(links: Sequence[Link]) -> Hashable | Unbatched:
    if isinstance(links[0], DifferenceCost) and links.count(links[0]) == len(links):
        return links[0]
    return (
        Unbatched.OWN_COSTS if any(isinstance(link, OwnCost) for link in links) else Unbatched.SEVERAL_COSTS
    )


def _shared_key(
    problem: LocalProblem, neighbors: Sequence[int], links: Sequence[Link]
) -> Hashable | Unbatched:
    """Like agents share the same rows of x, if any, with their first neighbour, their second, and so on."""
    shared = problem.shared or {}
    if problem.block is not None or not shared.keys() <= set(neighbors):
        return Unbatched.BLOCKS
    if not all((link.head if isinstance(link, EqualTail) else link).is_symmetric for link in links):
        return Unbatched.ASYMMETRIC
    if not all(map(_is_stackable, shared.values())):
        return Unbatched.LARGE
    key: list[Hashable] = [shared[j].tobytes() if j in shared else None for j in neighbors]
    key += [None if type(link) is Equal else digest(link) for link in links]
    key += [None if problem.scales is None else j in problem.scales for j in neighbors]
    if problem.has_flows:
        origin, program = problem.origin, problem.program
        assert origin is not None and origin.entries is not None
        matrices = [program.P, program.G, program.E, *(loss.matrix for loss in program.losses)]
        if not all(matrix is None or _is_stackable(matrix) for matrix in (origin.ties.A, *matrices)):
            return Unbatched.LARGE
        directionless = origin.entries._replace(sign=origin.entries.sign != 0)
        key += [_coupling_key(origin.ties), *(part.tobytes() for part in directionless)]
        key += [None if matrix is None else matrix.shape for matrix in matrices]
    return tuple(key)


def _is_stackable(matrix: Matrix) -> bool:
    """Whether it is dense and in C order. BLAS would treat any other differently alone, with other bits."""
    return is_dense(matrix) and matrix.flags.c_contiguous


def _stacked_sides(couplings: Sequence[Coupling]) -> Coupling:
    return replace(couplings[0], b=np.array([coupling.b for coupling in couplings]))


def _stacked_origins(origins: Sequence[Origin]) -> Origin:
    entries = [origin.entries for origin in origins if origin.entries is not None]
    return origins[0]._replace(
        program=stacked([origin.program for origin in origins]),
        ties=_stacked_sides([origin.ties for origin in origins]),
        entries=entries[0]._replace(sign=np.array([part.sign for part in entries])),
        terms=np.array([origin.terms for origin in origins]),
    )


def _stacked_scales(
    problems: Sequence[LocalProblem], neighbors: Sequence[Sequence[int]]
) -> dict[int, Scale] | None:
    scales = [problem.scales for problem in problems if problem.scales is not None]
    if not scales:
        return None
    return {
        column[0]: Scale(
            *np.stack([by_neighbor[j] for by_neighbor, j in zip(scales, column, strict=True)], axis=1)
        )
        for column in zip(*neighbors, strict=True)
        if column[0] in scales[0]
    }
