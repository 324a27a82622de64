"""Factors of a saddle problem's Newton system, for any choice of its active rows:

    (P + ridge)·dx + Σ over the active rows of Cᵀ·dy = f,      C·dx − softness·dy = g  on all rows.

The factors are a function of the ridge, the softness and the active rows alone, whatever came before.
"""

from typing import Protocol

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program.matrices import by_columns, compact, dense, gram
from dadmm_mpi.solvers.numerics.positive_definite import factor
from dadmm_mpi.solvers.numerics.quasi_definite import QuasiDefinite
from dadmm_mpi.solvers.semismooth_qp.saddle import Saddle
from dadmm_mpi.solvers.thresholds import LAST_BITS

_INACTIVE = 1e100  # the softness of an inactive row, which stays in the pattern but has no effect
_FILLED = 0.25  # the share of nonzeros from which a matrix is best treated as dense
_ORDERS = range(20, 3001)  # of a matrix whose dense factors can pay
_BLOCKED = 10  # how many times more operations a second LAPACK's blocked Cholesky does than QDLDL
_QUICK = 2e6  # operations of QDLDL that cost as much as assembling a dense matrix through SciPy


class Factors(Protocol):
    """A way to factor and solve that system."""

    def update(self, ridge: float, softness: Array, active: Array) -> None:
        """May raise LinAlgError."""

    def solve(self, side: Array) -> Array:
        """(dx, dy) for the side (f, g)."""


def make_factors(saddle: Saddle) -> Factors:
    """The kind of factors that takes the fewest operations, counted from the pattern alone."""
    n = saddle.width
    per_row = np.bincount(saddle.C[0])
    is_filled = len(saddle.P[0]) + per_row[per_row > _FILLED * n].sum() > _FILLED * n * n
    if is_filled and n in _ORDERS:
        return _OnVariables(saddle)
    sparse = _Sparse(saddle)
    orders = {_OnVariables: n}
    if np.array_equal(*saddle.P[:2]):
        orders[_OnRows] = int((per_row > 1).sum())
    kind, order = min(orders.items(), key=lambda pair: pair[1])
    return kind(saddle) if order in _ORDERS and sparse.work() > _QUICK + order**3 / 3 / _BLOCKED else sparse


class _Sparse:
    """QDLDL. Only the diagonal ever changes, so the ordering and the factors' pattern are found once."""

    def __init__(self, saddle: Saddle) -> None:
        self._width = saddle.width
        size = saddle.system.shape[0]
        i, j, squares = saddle.P
        rows, columns, values = saddle.C
        every = np.arange(size)
        self._curvatures = np.bincount(i, squares * (i == j), self._width)
        diagonal = every, every, np.full(size, _INACTIVE)  # the ordering only needs nonzero pivots
        pieces = [(i[i < j], j[i < j], squares[i < j]), (columns, self._width + rows, values), diagonal]
        self._upper = by_columns(pieces, (size, size))
        self._diagonal = self._upper.indptr[1:] - 1
        self._solver = QuasiDefinite(self._upper)
        self._gains = np.ones(size)

    def work(self) -> float:
        """The operations of one factorization."""
        counts = self._solver.column_counts().astype(float)
        return counts.dot(counts)

    def update(self, ridge: float, softness: Array, active: Array) -> None:
        self._gains[self._width :] = gains = np.where(active, 1.0, _INACTIVE)
        self._upper.data[self._diagonal] = np.concatenate([self._curvatures + ridge, -softness * gains])
        self._solver.update(self._upper)

    def solve(self, side: Array) -> Array:
        return self._solver.solve(side) * self._gains


class _OnVariables:
    """Cholesky's factors of the system without dy. Idle rows cost nothing, however many they are."""

    def __init__(self, saddle: Saddle) -> None:
        n = saddle.width
        self._P = self._hessian(saddle)
        C = saddle.system[n:, :n]
        is_wide = np.diff(C.indptr) > 1
        self._wide = np.flatnonzero(is_wide)
        self._single = np.flatnonzero(~is_wide)
        self._rows = compact(C[self._wide])
        self._squares = C[self._single].power(2).T
        self._C = C
        self._transposed = C.T

    def _hessian(self, saddle: Saddle) -> Array:
        return saddle.system[: saddle.width, : saddle.width].toarray()

    def update(self, ridge: float, softness: Array, active: Array) -> None:
        self._softness = softness
        self._row_penalties = active / softness
        chosen = np.flatnonzero(active[self._wide])
        H = self._P + dense(gram(self._rows[chosen], self._row_penalties[self._wide[chosen]]))
        H.flat[:: len(H) + 1] += ridge + self._squares @ self._row_penalties[self._single]
        self._solve = factor(H)

    def solve(self, side: Array) -> Array:
        f = side[: len(self._P)]
        g = side[len(self._P) :]
        dx = self._solve(f + self._transposed @ (self._row_penalties * g))
        return np.concatenate([dx, (self._C @ dx - g) / self._softness])


class _OnRows(_OnVariables):
    """For a diagonal P: Cholesky's factors of the Schur complement, on the active rows of several entries."""

    def _hessian(self, saddle: Saddle) -> Array:
        return saddle.system.diagonal()[: saddle.width]

    def update(self, ridge: float, softness: Array, active: Array) -> None:
        self._softness = softness
        self._row_penalties = active / softness
        chosen = np.flatnonzero(active[self._wide])
        self._active_wide = self._wide[chosen]
        self._block = self._rows[chosen]
        self._diagonal = self._P + ridge + self._squares @ self._row_penalties[self._single]
        self._row_penalties[self._wide] = 0
        S = dense(gram(self._block.T, 1 / self._diagonal))
        shift = LAST_BITS * S.diagonal()  # rows may be redundant
        S.flat[:: len(S) + 1] += softness[self._active_wide] + shift
        self._solve = factor(S)

    def solve(self, side: Array) -> Array:
        f = side[: len(self._P)]
        g = side[len(self._P) :]
        free = (f + self._transposed @ (self._row_penalties * g)) / self._diagonal
        multipliers = self._solve(self._block @ free - g[self._active_wide])
        dx = free - multipliers @ self._block / self._diagonal
        dy = (self._C @ dx - g) / self._softness
        dy[self._active_wide] = multipliers
        return np.concatenate([dx, dy])
