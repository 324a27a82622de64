"""A small QP's solution while its active set stands still: an affine map of the target, exact to rounding."""

from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program.matrices import norms, positive
from dadmm_mpi.solvers.numerics.subspace import Subspace, pseudo_inverse

_SLACK = 1e-11  # in sizes, by which a bound may be passed
_SIGN_SLACK = 1e-13  # of the terms of a multiplier, by which it may have the wrong sign


class Rows(NamedTuple):
    """lower ≤ matrix @ y + shifts @ target ≤ upper.  A row whose softness is 0 is a hard constraint."""

    matrix: Array
    shifts: Array
    lower: Array
    upper: Array
    softness: Array
    most_multiplier: Array
    """The multiplier beyond which the row is no longer active. It is finite only for a kink."""
    signs: Array
    """The multipliers' signs: 1 at the upper bound, −1 at the lower one, and 0 for an inactive row."""


class AffineMap:
    """Minimizes yᵀHy/2 + (linear − target @ target_map)ᵀy on a subspace, with these rows active.

    Affine functions of (target, the last y's part along the flat directions, 1) are matrices here.
    """

    def __init__(
        self,
        H: Array,
        linear: Array,
        target_map: Array,
        rows: Rows,
        subspace: Subspace,
        may_move: bool = False,
    ) -> None:
        """Only a map that `may_move` keeps the factors that `move` needs."""
        face = _Face(H, rows, subspace.basis)
        self._flat = face.flat
        self._face = face if may_move else None
        target_map = target_map - (face.weighted_soft_rows @ rows.shifts[face.is_soft_active]).T
        count = self._flat.shape[1]
        width = len(H)
        linear_terms = np.column_stack([-target_map.T, np.zeros((width, count)), linear])
        start = face.onto(subspace.start, rows.lower, rows.upper)
        shifts = np.column_stack([rows.shifts, np.zeros((len(rows.shifts), count + 1))])
        whole = face.respond(
            np.column_stack([np.zeros((width, len(target_map))), self._flat, start]), linear_terms, shifts
        )
        self._gain = np.ascontiguousarray(whole[:, :-1])
        self._base = whole[:, -1] + face.allowances(linear, start, rows.lower, rows.upper)

    def move(self, linear: Array, lower: Array, upper: Array, start: Array) -> None:
        """Takes a new linear cost, new bounds and a new start of the subspace. The active rows stay."""
        face = self._face
        assert face is not None
        start = face.onto(start, lower, upper)
        self._base = face.respond(start, linear, 0.0) + face.allowances(linear, start, lower, upper)

    def solve(self, target: Array, last: Array) -> Array | None:
        """The minimizer nearest to `last`, or None if this target needs another active set."""
        found = self._gain.dot(np.concatenate([target, last.dot(self._flat)]) if self._flat.size else target)
        found += self._base
        margins = found[len(last) :]
        return found[: len(last)] if not len(margins) or margins[margins.argmin()] >= 0 else None


class _Face:
    """The factors for one active set, which depend on no vector of the problem."""

    def __init__(self, H: Array, rows: Rows, basis: Array) -> None:
        is_active = rows.signs != 0
        is_soft = rows.softness > 0
        is_hard_active = is_active & ~is_soft
        self.is_soft_active = is_active & is_soft
        self.weighted_soft_rows = rows.matrix[self.is_soft_active].T / rows.softness[self.is_soft_active]
        self._H = H = H + self.weighted_soft_rows @ rows.matrix[self.is_soft_active]

        B = rows.matrix[is_hard_active] @ basis
        lengths = positive(norms(B, 1))
        Q, R = np.linalg.qr(B.T / lengths, mode="complete")  # DAQP's active rows are independent
        self._right_inverse = basis @ Q[:, : len(B)] @ np.linalg.inv(R[: len(B)].T) / lengths
        self._free = free = basis @ Q[:, len(B) :]
        self._scale = H.diagonal().max() or 1.0
        self._inverse, flat = pseudo_inverse(free.T @ H @ free / self._scale)
        self.flat = free @ flat

        self._rows = rows
        self._is_hard_active = is_hard_active
        self._above = ~is_active & (rows.lower > -np.inf)
        self._below = ~is_active & (rows.upper < np.inf)
        self._is_kink = rows.most_multiplier[is_hard_active] < np.inf
        self._has_sign = (rows.lower < rows.upper)[is_hard_active]

    def onto(self, start: Array, lower: Array, upper: Array) -> Array:
        """A point of the subspace at which the held rows are at their bounds."""
        bounds = np.where(self._rows.signs > 0, upper, lower)[self._is_hard_active]
        return start + self._right_inverse @ (bounds - self._rows.matrix[self._is_hard_active] @ start)

    def respond(self, y: Array, linear_terms: Array, shifts: Array | float) -> Array:
        """The minimizer from this y, above its margins. With their allowances, none may be negative."""
        H = self._H
        free = self._free
        rows = self._rows
        for _ in range(2):  # the second pass removes the inverse's rounding
            y = y - free @ (self._inverse @ (free.T @ (H @ y + linear_terms))) / self._scale
        gradient = H @ y + linear_terms
        values = rows.matrix @ y + shifts
        multipliers = -(self._right_inverse * rows.signs[self._is_hard_active]).T @ gradient
        drift = self.flat.T @ gradient
        of_rows = values[self._above], -values[self._below], values[self.is_soft_active]
        return np.concatenate(
            [y, *of_rows, multipliers[self._has_sign], -multipliers[self._is_kink], drift, -drift]
        )

    def allowances(self, linear: Array, start: Array, lower: Array, upper: Array) -> Array:
        """The constant terms, in the order of `respond`."""
        rounding = _SIGN_SLACK * (np.abs(linear) + np.abs(self._H) @ np.abs(start))
        allowed = rounding @ np.abs(self._right_inverse)
        parts = [
            np.zeros(len(start)),
            _SLACK - lower[self._above],
            _SLACK + upper[self._below],
            np.zeros(self.is_soft_active.sum()),
            allowed[self._has_sign],
            (allowed + self._rows.most_multiplier[self._is_hard_active])[self._is_kink],
            np.full(2 * self.flat.shape[1], rounding.max()),
        ]
        return np.concatenate(parts)
