"""Presolve: rows on a single variable become bounds, and rows that say nothing are dropped."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.errors import InputError
from dadmm_mpi.problems.cvxpy.reductions.multipliers import Inverse, Multipliers, scattered
from dadmm_mpi.program.compose import box, or_zeros, tidy
from dadmm_mpi.program.matrices import entries
from dadmm_mpi.program.numbers.near_misses import without_near_misses
from dadmm_mpi.program.program import BlockLoss, Cone, Loss, Program


class _Singletons(NamedTuple):
    """Rows with one variable each, which all limit it from the same side."""

    rows: Array
    columns: Array
    values: Array

    def limits(self, side: Array) -> Array:
        """The bound that each row gives, for this right-hand side."""
        return side[self.rows] / self.values


class _Rows:
    """The rows of G or of E, sorted by how many variables they have."""

    def __init__(self, matrix: Matrix | None, are_equal: bool, free: int) -> None:
        rows, columns, values = entries(matrix)
        self._matrix = matrix
        self._are_equal = are_equal
        height = 0 if matrix is None else matrix.shape[0]
        counts = np.bincount(rows, 1 + (columns >= free), minlength=height)  # a later variable counts twice
        self._is_empty = counts == 0
        self._is_singleton = counts == 1
        is_lower = self._is_singleton[rows] & ((values < 0) | are_equal)
        is_upper = self._is_singleton[rows] & ((values > 0) | are_equal)
        self._lower = _Singletons(rows[is_lower], columns[is_lower], values[is_lower])
        self._upper = _Singletons(rows[is_upper], columns[is_upper], values[is_upper])
        self._last_kept: bytes | None = None
        self._last_matrix: Matrix | None = None

    def apply(self, side: Array, lower: Array, upper: Array) -> tuple[Matrix | None, Array | None]:
        """Tightens `lower` and `upper` in place, and gives the rows that remain with their sides."""
        if self._matrix is None:
            return None, None
        np.maximum.at(lower, self._lower.columns, self._lower.limits(side))
        np.minimum.at(upper, self._upper.columns, self._upper.limits(side))
        kept = self._kept(side)
        if (
            self._last_kept != kept.tobytes()
        ):  # otherwise the solvers see the same matrix, and keep its factors
            self._last_kept = kept.tobytes()
            self._last_matrix = self._matrix[kept]
        return self._last_matrix, side[kept]

    def invert(self, of_kept: Array, bounds: Array, side: Array, lower: Array, upper: Array) -> Array:
        """The multipliers of all rows. Those that gave a bound take its multiplier out of `bounds`."""
        kept = self._kept(side)
        kept = kept if self._are_equal else kept[side[kept] != np.inf]  # `tidy` has dropped those
        multipliers = scattered(of_kept, kept, len(side))
        for singletons, bound, sign in (self._lower, lower, -1), (self._upper, upper, 1):
            is_tightest = singletons.limits(side) == bound[singletons.columns]
            is_binding = is_tightest & (sign * bounds[singletons.columns] > 0)
            rows, columns, values = (array[is_binding] for array in singletons)
            multipliers[rows] = bounds[columns] / np.bincount(columns)[columns] / values
            bounds[columns] = 0
        return multipliers

    def _kept(self, side: Array) -> Array:
        holds_at_zero = side == 0 if self._are_equal else side >= 0
        return np.flatnonzero(~self._is_singleton & ~(self._is_empty & holds_at_zero))


class _PresolveInverse(NamedTuple):
    equal: _Rows
    below: _Rows
    e: Array
    h: Array
    lower: Array
    upper: Array

    def invert(self, multipliers: Multipliers) -> Multipliers:
        bounds = multipliers.bounds.copy()
        equal = self.equal.invert(multipliers.equal, bounds, self.e, self.lower, self.upper)
        below = self.below.invert(multipliers.below, bounds, self.h, self.lower, self.upper)
        return multipliers._replace(equal=equal, below=below, bounds=bounds)


class Presolve:
    """For programs with this one's G and E. Rows with a variable past the first `free` stay rows."""

    def __init__(self, program: Program, free: int) -> None:
        self._below = _Rows(program.G, False, free)
        self._equal = _Rows(program.E, True, free)

    def apply(self, program: Program) -> tuple[Program, Inverse]:
        """The program's vectors may differ from those of the first one."""
        lower, upper = (bound.copy() for bound in box(program))
        h = or_zeros(program.h, 0)
        e = or_zeros(program.e, 0)
        G, kept_h = self._below.apply(h, lower, upper)
        E, kept_e = self._equal.apply(e, lower, upper)
        reduced = tidy(replace(program, lower=lower, upper=upper, G=G, h=kept_h, E=E, e=kept_e))
        return reduced, _PresolveInverse(self._equal, self._below, e, h, lower, upper)


def presolve(program: Program, free: int) -> tuple[Program, Inverse]:
    """Applies `Presolve` once, and checks the numbers of the result."""
    if not len(entries(program.P)[0]):
        program = replace(program, P=None)
    program, inverse = Presolve(program, free).apply(program)
    require_finite(program)
    return program, inverse


class _ConstantRowsInverse(NamedTuple):
    """A row without a variable has the multiplier 0. The other rows keep their order."""

    before: Program
    after: Program

    def invert(self, multipliers: Multipliers) -> Multipliers:
        def restored(values: Array, before: Matrix | None, after: Matrix | None) -> Array:
            if before is None or before is after:
                return values
            return scattered(values[_filled_rows(after)], _filled_rows(before), before.shape[0])

        equal = restored(multipliers.equal, self.before.E, self.after.E)
        below = restored(multipliers.below, self.before.G, self.after.G)
        return multipliers._replace(equal=equal, below=below)


def _filled_rows(matrix: Matrix | None) -> Array:
    return np.unique(entries(matrix)[0])


def forgive_roundoff(program: Program) -> tuple[Program, Inverse]:
    """Bounds that cross by round-off are made to meet, and constant rows that miss by it are dropped."""
    reduced = without_near_misses(program)
    return reduced, _ConstantRowsInverse(program, reduced)


def require_finite(program: Program) -> None:
    """Raises InputError if a number other than a bound is infinite."""
    terms: list[Loss | BlockLoss | Cone] = [*program.all_losses, *program.cones]
    matrices = (program.P, program.G, program.E, *(term.matrix for term in terms))
    vectors = (program.q, program.l1, program.h, program.e, *(term.offset for term in terms))
    numbers: list[Array] = [*(entries(M)[2] for M in matrices), *(v for v in vectors if v is not None)]
    numbers += [loss.row_weights for loss in program.all_losses]
    if not all(np.isfinite(values).all() for values in [np.array(program.constant), *numbers]):
        raise InputError("the model has an infinite number where only a bound may have one")
