"""Factors of a saddle problem's Newton system, for any choice of its active rows:

    (P + ridge)·dx + Σ over the active rows of Cᵀ·dy = f,      C·dx − give·dy = g  on all rows.

The factors are a function of the ridge, the give and the active rows alone, whatever was factored before.
"""

from typing import Protocol

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.solvers.linear import factor
from dadmm_mpi.solvers.matrices import by_columns
from dadmm_mpi.solvers.saddle import Saddle

_IDLE = 1e100  # an idle row stays in the pattern, with so much give that it exerts no force
_FILLED = 0.25  # the share of nonzeros from which a matrix is best treated as dense
_WIDTHS = range(20, 2001)  # variables for which dense factors can pay


class Factors(Protocol):
    def update(self, ridge: float, give: Array, active: Array) -> None:
        """May raise LinAlgError."""

    def solve(self, side: Array) -> Array:
        """(dx, dy) for the side (f, g)."""


def make_factors(saddle: Saddle) -> Factors:
    n, per_row = saddle.width, np.bincount(saddle.C[0])
    is_filled = len(saddle.P[0]) + per_row[per_row > _FILLED * n].sum() > _FILLED * n * n
    return _Dense(saddle) if is_filled and n in _WIDTHS else _Sparse(saddle)


class _Sparse:
    """QDLDL. Only the diagonal ever changes, so the ordering and the factors' pattern are found once."""

    def __init__(self, saddle: Saddle) -> None:
        import qdldl

        self._width, size = saddle.width, saddle.system.shape[0]
        (i, j, squares), (rows, columns, values), every = saddle.P, saddle.C, np.arange(size)
        self._curvatures = np.bincount(i, squares * (i == j), self._width)
        diagonal = every, every, np.full(size, _IDLE)  # any values without a zero pivot do for the ordering
        pieces = [(i[i < j], j[i < j], squares[i < j]), (columns, self._width + rows, values), diagonal]
        self._upper = by_columns(pieces, (size, size))
        self._diagonal = self._upper.indptr[1:] - 1
        self._solver = qdldl.Solver(self._upper, upper=True)
        self._gains = np.ones(size)

    def update(self, ridge: float, give: Array, active: Array) -> None:
        self._gains[self._width :] = gains = np.where(active, 1.0, _IDLE)
        self._upper.data[self._diagonal] = np.concatenate([self._curvatures + ridge, -give * gains])
        self._solver.update(self._upper, upper=True)

    def solve(self, side: Array) -> Array:
        return self._solver.solve(side) * self._gains


class _Dense:
    """Cholesky's factors of the system without dy. Idle rows cost nothing, however many they are."""

    def __init__(self, saddle: Saddle) -> None:
        n = saddle.width
        self._P, C = saddle.system[:n, :n].toarray(), saddle.system[n:, :n]
        is_wide = np.diff(C.indptr) > 1
        self._wide, self._single = np.flatnonzero(is_wide), np.flatnonzero(~is_wide)
        self._rows, self._squares = C[self._wide].toarray(), C[self._single].power(2).T
        self._C, self._transposed = C, C.T

    def update(self, ridge: float, give: Array, active: Array) -> None:
        self._give, self._stiffness = give, active / give
        chosen = active[self._wide]
        root = self._rows[chosen] * np.sqrt(self._stiffness[self._wide[chosen], None])
        H = self._P + root.T @ root
        H.flat[:: len(H) + 1] += ridge + self._squares @ self._stiffness[self._single]
        self._solve = factor(H)

    def solve(self, side: Array) -> Array:
        f, g = side[: len(self._P)], side[len(self._P) :]
        dx = self._solve(f + self._transposed @ (self._stiffness * g))
        return np.concatenate([dx, (self._C @ dx - g) / self._give])
