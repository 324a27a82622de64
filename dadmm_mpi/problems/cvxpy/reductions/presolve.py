"""Rows on a single variable become bounds."""

from dataclasses import replace
from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.errors import InputError
from dadmm_mpi.program.compose import box, or_zeros, tidy
from dadmm_mpi.program.matrices import entries
from dadmm_mpi.program.program import BlockLoss, Cone, Loss, Program


class _Rows:
    """The rows of G or of E, sorted by how many variables they have."""

    def __init__(self, matrix: Matrix | None, are_equal: bool, free: int) -> None:
        rows, columns, values = entries(matrix)
        self._matrix = matrix
        self._are_equal = are_equal
        height = 0 if matrix is None else matrix.shape[0]
        counts = np.bincount(rows, 1 + (columns >= free), minlength=height)
        alone = counts[rows] == 1
        self._is_empty = counts == 0
        self._is_left = counts != 1
        self._limits = [
            (rows[chosen], columns[chosen], values[chosen])
            for chosen in (alone & ((values < 0) | are_equal), alone & ((values > 0) | are_equal))
        ]
        self._kept: tuple[bytes | None, Matrix | None] = None, None

    def without_bounds(self, side: Array, lower: Array, upper: Array) -> tuple[Matrix | None, Array | None]:
        """Tightens `lower` and `upper`, and gives the rows that remain."""
        if self._matrix is None:
            return None, None
        for (rows, columns, values), merge, bound in zip(
            self._limits, (np.maximum, np.minimum), (lower, upper), strict=True
        ):
            merge.at(bound, columns, side[rows] / values)
        kept = np.flatnonzero(
            self._is_left & ~(self._is_empty & (side == 0 if self._are_equal else side >= 0))
        )
        if self._kept[0] != kept.tobytes():
            self._kept = kept.tobytes(), self._matrix[kept]
        return self._kept[1], side[kept]


class Presolve:
    """For programs with this one's G and E. Rows with a variable past the first `free` stay rows."""

    def __init__(self, program: Program, free: int) -> None:
        self._below = _Rows(program.G, False, free)
        self._equal = _Rows(program.E, True, free)

    def __call__(self, program: Program) -> Program:
        lower, upper = (bound.copy() for bound in box(program))
        G, h = self._below.without_bounds(or_zeros(program.h, 0), lower, upper)
        E, e = self._equal.without_bounds(or_zeros(program.e, 0), lower, upper)
        return tidy(replace(program, lower=lower, upper=upper, G=G, h=h, E=E, e=e))


def presolved(program: Program, free: int) -> Program:
    """The program after `Presolve`, and checked."""
    changes: dict[str, Any] = {} if len(entries(program.P)[0]) else {"P": None}
    program = Presolve(program, free)(replace(program, **changes))
    require_finite(program)
    return program


def require_finite(program: Program) -> None:
    """Raises InputError if a number other than a bound is infinite."""
    terms: list[Loss | BlockLoss | Cone] = [*program.all_losses, *program.cones]
    matrices = (program.P, program.G, program.E, *(term.matrix for term in terms))
    vectors = (program.q, program.l1, program.h, program.e, *(term.offset for term in terms))
    numbers: list[Array] = [*(entries(M)[2] for M in matrices), *(v for v in vectors if v is not None)]
    numbers += [loss.row_weights for loss in program.all_losses]
    if not all(np.isfinite(values).all() for values in [np.array(program.constant), *numbers]):
        raise InputError("the model has an infinite number where only a bound may have one")
