"""A small QP's solution while its active set stands still: an affine map of the target, exact to rounding."""

from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program.matrices import norms, positive
from dadmm_mpi.solvers.numerics.subspace import Subspace, pseudo_inverse

_SLACK = 1e-11  # in sizes, by which a bound may be passed
_SIGN_SLACK = 1e-13  # of the terms of a multiplier, by which it may have the wrong sign


class Rows(NamedTuple):
    """lower ≤ matrix @ y + aims @ target ≤ upper.  A row with some give is soft."""

    matrix: Array
    aims: Array
    lower: Array
    upper: Array
    give: Array
    most_force: Array
    """The multiplier beyond which the row yields, as a kink does."""
    signs: Array
    """Of the multipliers: 1 at the upper bound, −1 at the lower one, and 0 for an idle row."""


class AffineMap:
    """Minimizes yᵀHy/2 + (linear − target @ pull)ᵀy on a subspace, with these rows active.

    Affine functions of (target, the last y's part along the flat directions, 1) are matrices here.
    """

    def __init__(self, H: Array, linear: Array, pull: Array, rows: Rows, subspace: Subspace) -> None:
        start, basis, _ = subspace
        is_active, is_soft = rows.signs != 0, rows.give > 0
        held, bent = is_active & ~is_soft, is_active & is_soft
        stiff = rows.matrix[bent].T / rows.give[bent]
        H, pull = H + stiff @ rows.matrix[bent], pull - (stiff @ rows.aims[bent]).T

        B = rows.matrix[held] @ basis
        lengths = positive(norms(B, 1))
        Q, R = np.linalg.qr(B.T / lengths, mode="complete")  # DAQP's active rows are independent
        mover = basis @ Q[:, : len(B)] @ np.linalg.inv(R[: len(B)].T) / lengths
        bounds = np.where(rows.signs > 0, rows.upper, rows.lower)[held]
        start = start + mover @ (bounds - rows.matrix[held] @ start)
        free = basis @ Q[:, len(B) :]
        scale = H.diagonal().max() or 1.0
        inverse, flat = pseudo_inverse(free.T @ H @ free / scale)
        self._flat = free @ flat

        count, width = self._flat.shape[1], len(start)
        force = np.column_stack([-pull.T, np.zeros((width, count)), linear])
        y = np.column_stack([np.zeros((width, len(pull))), self._flat, start])
        for _ in range(2):  # the second pass removes the inverse's rounding
            y -= free @ (inverse @ (free.T @ (H @ y + force))) / scale
        gradient = H @ y + force
        multipliers = -(mover * rows.signs[held]).T @ gradient
        values = rows.matrix @ y
        values[:, : len(pull)] += rows.aims

        rounding = _SIGN_SLACK * (np.abs(linear) + np.abs(H) @ np.abs(start))
        allowed, drift = rounding @ np.abs(mover), self._flat.T @ gradient
        above, below = ~is_active & (rows.lower > -np.inf), ~is_active & (rows.upper < np.inf)
        yields, has_sign = rows.most_force[held] < np.inf, (rows.lower < rows.upper)[held]
        margins = [  # each is nonnegative while the active set is right
            (values[above], _SLACK - rows.lower[above]),
            (-values[below], _SLACK + rows.upper[below]),
            (values[bent], np.zeros(bent.sum())),
            (multipliers[has_sign], allowed[has_sign]),
            (-multipliers[yields], (allowed + rows.most_force[held])[yields]),
            (drift, np.full(count, rounding.max())),
            (-drift, np.full(count, rounding.max())),
        ]
        whole = np.vstack([y, *(part for part, _ in margins)])
        self._gain = np.ascontiguousarray(whole[:, :-1])
        self._base = whole[:, -1] + np.concatenate([np.zeros(width), *(constant for _, constant in margins)])

    def solve(self, target: Array, last: Array) -> Array | None:
        """The minimizer nearest to `last`, or None if this target needs another active set."""
        found = self._gain.dot(np.concatenate([target, last.dot(self._flat)]) if self._flat.size else target)
        found += self._base
        margins = found[len(last) :]
        return found[: len(last)] if not len(margins) or margins[margins.argmin()] >= 0 else None
