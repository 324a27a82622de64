"""What a solver can pass on to the solver of the same agent's next program."""

from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program.compose import box, or_zeros
from dadmm_mpi.program.losses import all_losses
from dadmm_mpi.program.matrices import is_dense
from dadmm_mpi.program.program import Program
from dadmm_mpi.solvers.prepared import Subproblem


def has_same_matrices(new: Subproblem, old: Subproblem) -> bool:
    """Whether they differ at most in q, the constant, the sides and offsets, and where finite bounds lie."""
    if new.program.smooth or old.program.smooth:  # the data inside a function may have changed unseen
        return False
    return has_same_layout(new, old) and _are_equal(
        [new.A, *_fixed(new.program)], [old.A, *_fixed(old.program)]
    )


def has_same_vectors(new: Program, old: Program) -> bool:
    """For programs with the same matrices: whether they are the same."""
    return _are_equal(_vectors(new), _vectors(old))


def has_same_layout(new: Subproblem, old: Subproblem) -> bool:
    """Whether their variables, rows and kinks correspond one to one, so that a warm start fits both."""
    return _layout(new) == _layout(old)


def _layout(subproblem: Subproblem) -> list[Any]:
    program, A, one_sided = subproblem
    (lower, upper), has_kink = box(program), or_zeros(program.l1, program.size) > 0
    kinds = [lower == upper, lower > -np.inf, upper < np.inf, has_kink & (lower < 0) & (upper > 0), has_kink]
    return [
        np.array(kinds).tobytes(),
        None if one_sided is None else one_sided.tobytes(),
        [None if matrix is None else matrix.shape for matrix in (A, program.P, program.G, program.E)],
        [(term.kind, term.matrix.shape) for term in (*all_losses(program), *program.cones)],
        [term.indices.tobytes() for term in (*program.groups, *program.balls)],
    ]


def _fixed(program: Program) -> list[Any]:
    return [
        *(program.P, program.G, program.E, program.l1),
        *(part for loss in program.losses for part in (loss.matrix, loss.weight, loss.exponent)),
        *(part for loss in program.block_losses for part in (loss.matrix, loss.weight, loss.shape)),
        *(part for cone in program.cones for part in (cone.matrix, cone.exponent)),
        *(group.weight for group in program.groups),
        *(part for ball in program.balls for part in (ball.center, ball.radius)),
    ]


def _vectors(program: Program) -> list[Array | None]:
    offsets = [term.offset for term in (*all_losses(program), *program.cones)]
    return [program.q, program.lower, program.upper, program.h, program.e, *offsets]


def _are_equal(these: list[Any], those: list[Any]) -> bool:
    return len(these) == len(those) and all(map(_is_equal, these, those))


def _is_equal(a: Matrix | None, b: Matrix | None) -> bool:
    if a is b or a is None or b is None:
        return a is b
    if hasattr(a, "nnz") or hasattr(b, "nnz"):
        return not (is_dense(a) or is_dense(b)) and a.shape == b.shape and not (a != b).nnz
    return np.array_equal(a, b)
