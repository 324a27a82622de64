"""Like agents' problems as one, so that they can take their steps as a batch."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.problems.digest import digest
from dadmm_mpi.problems.links import DifferenceCost, Equal, Link, Projection
from dadmm_mpi.problems.local import Coupling, LocalProblem, Origin, Scale
from dadmm_mpi.program.matrices import is_dense
from dadmm_mpi.program.stacks import part_of, stack_key, stacked


def problem_key(problem: LocalProblem, neighbors: Sequence[int], links: Sequence[Link]) -> Hashable | None:
    """Returns a key that problems share if they can be stacked, or None if this one cannot be."""
    origin = problem.origin if problem.has_flows else None
    program_key = stack_key(problem.program if origin is None else origin.program)
    if program_key is None or problem.is_named:
        return None
    ties_key: Hashable | None
    if problem.coupling is not None:
        ties_key = _coupling_key(problem.coupling)
    elif problem.shared is not None:
        ties_key = _shared_key(problem, neighbors, links)
    elif links:
        is_one_cost = isinstance(links[0], DifferenceCost) and links.count(links[0]) == len(links)
        ties_key = links[0] if is_one_cost else None
    else:
        ties_key = problem.form
    return None if ties_key is None else (program_key, problem.shape, ties_key)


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


def _coupling_key(coupling: Coupling) -> Hashable | None:
    if not _is_stackable(coupling.A):
        return None
    return coupling.A.tobytes(), np.asarray(coupling.inequality).tobytes(), coupling.is_equal_share


def _shared_key(problem: LocalProblem, neighbors: Sequence[int], links: Sequence[Link]) -> Hashable | None:
    """Like agents share the same rows of x with their first neighbour, with their second, and so on."""
    shared = problem.shared or {}
    has_projection = any(isinstance(link, Projection) for link in links)
    if problem.block is not None or has_projection or not shared or not shared.keys() <= set(neighbors):
        return None
    if not all(map(_is_stackable, shared.values())):
        return None
    key: list[Hashable] = [shared[j].tobytes() if j in shared else None for j in neighbors]
    key += [None if type(link) is Equal else digest(link) for link in links]
    key += [problem.scales and j in problem.scales for j in neighbors]
    if problem.has_flows:
        origin, program = problem.origin, problem.program
        assert origin is not None and origin.entries is not None
        matrices = [program.P, program.G, program.E, *(loss.matrix for loss in program.losses)]
        ties_key = _coupling_key(origin.ties)
        if ties_key is None or not all(matrix is None or _is_stackable(matrix) for matrix in matrices):
            return None
        directionless = origin.entries._replace(sign=origin.entries.sign != 0)
        key += [ties_key, *(part.tobytes() for part in directionless)]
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
