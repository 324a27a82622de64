"""Newton's system for a composite program:  (P + ridge + matrixᵀ W matrix) d = b,  with a W for each term."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import qdldl
import scipy.linalg.lapack
import scipy.sparse

from dadmm_mpi.arrays import Array
from dadmm_mpi.program.matrices import dense, entries
from dadmm_mpi.solvers.conic.composite import Composite
from dadmm_mpi.solvers.conic.terms.base import Jacobian

_SMALL = 3600  # entries up to which a plain product is quickest
_ROUNDING = 1e-14  # of a diagonal entry: added to it, so that rounding leaves the matrix definite
_REFINEMENTS = 2  # of a solve with factors that were found without pivoting


class Hessian(ABC):
    """A way to factor and solve Newton's system."""

    regularization = 1e-8
    """Keeps the system solvable on degenerate faces. Newton's next steps remove its effect."""

    @abstractmethod
    def __init__(self, composite: Composite) -> None: ...

    @abstractmethod
    def factor(self, weights: Sequence[Jacobian], stiffness: Array, ridge: float) -> None:
        """With ridge·stiffness on the diagonal. Raises LinAlgError if the matrix is singular."""

    @abstractmethod
    def solve(self, b: Array, size: float) -> Array:
        """What is left of b must be small beside `size`."""


class _Assembled(Hessian):
    """Rows with few entries are added in one by one, at these `_places`. The others are the `_long` rows."""

    def __init__(self, composite: Composite, longest_short: int) -> None:
        self._entries = rows, columns, values = entries(composite.matrix)
        counts = np.bincount(rows, minlength=len(composite.offset))
        self._long = np.flatnonzero(counts > longest_short)
        short = np.flatnonzero(counts[rows] <= longest_short)
        peers, firsts = counts[rows[short]], (np.cumsum(counts) - counts)[rows[short]]
        left = short.repeat(peers)
        right = np.arange(len(left)) + (firsts - np.cumsum(peers) + peers).repeat(peers)
        self._sources, self._products = rows[left], values[left] * values[right]
        self._places = columns[left], columns[right]


def _diagonals(weights: Sequence[Jacobian]) -> Array:
    return np.concatenate([[], *(weight.diagonal.ravel() for weight in weights)])


class Dense(_Assembled):
    """Its size is that of y, however many rows there are."""

    def __init__(self, composite: Composite) -> None:
        n = composite.size
        super().__init__(composite, min(n // 16 + 1, 16))
        self._flat_places = self._places[0] * n + self._places[1]
        self._rows = dense(composite.matrix[self._long])
        self._P = np.zeros((n, n)) if composite.P is None else dense(composite.P)
        self._blocks = [
            (k, dense(composite.matrix[at]).reshape(-1, term.length, n))
            for k, (term, at) in enumerate(composite.terms)
            if term.rank
        ]

    def factor(self, weights: Sequence[Jacobian], stiffness: Array, ridge: float) -> None:
        n, diagonal = len(stiffness), _diagonals(weights)
        H = self._P + np.bincount(self._flat_places, diagonal[self._sources] * self._products, n * n).reshape(
            n, n
        )
        if len(self._long):
            H += _gram(self._rows, diagonal[self._long])
        shift = ridge * stiffness + _ROUNDING * H.diagonal()
        for k, blocks in self._blocks:
            H += _gram(weights[k].along(blocks).reshape(-1, n), weights[k].strengths.ravel())
        H.flat[:: n + 1] += shift + _ROUNDING * H.diagonal()
        self._root, failed = scipy.linalg.lapack.dpotrf(H.T, lower=True, clean=False, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("the matrix is not positive definite")

    def solve(self, b: Array, size: float) -> Array:
        return scipy.linalg.lapack.dpotrs(self._root, b, lower=True)[0]


def _gram(rows: Array, weights: Array) -> Array:
    if rows.size > _SMALL:  # then it pays to drop idle rows, and to use the symmetry
        used = weights.nonzero()[0]
        rows, weights = rows[used], weights[used]
        if weights.min(initial=0) >= 0:
            rows *= np.sqrt(weights)[:, None]
            return rows.T @ rows
    return (rows.T * weights) @ rows


class Sparse(_Assembled):
    """Each long row and each direction is a further unknown. The pattern is fixed, so it is ordered once."""

    def __init__(self, composite: Composite) -> None:
        super().__init__(composite, longest_short=3)
        n, (rows, columns, values) = composite.size, self._entries
        is_long = np.isin(rows, self._long)
        self._long_entries = np.searchsorted(self._long, rows[is_long]), values[is_long]
        *squares, self._squares = entries(np.empty((0, 0)) if composite.P is None else composite.P)
        places = [tuple(squares), self._places, (columns[is_long], n + self._long_entries[0])]
        size, self._blocks = n + len(self._long), []
        for k, (term, at) in enumerate(composite.terms):
            if term.rank:
                own = (rows >= at.start) & (rows < at.stop)
                block, place = np.divmod(rows[own] - at.start, term.length)
                self._blocks.append((k, block, place, values[own, None]))
                places.append(
                    (
                        columns[own].repeat(term.rank),
                        (size + term.rank * block[:, None] + np.arange(term.rank)).ravel(),
                    )
                )
                size += (at.stop - at.start) // term.length * term.rank
        places.append((np.arange(size), np.arange(size)))
        i, j = (np.concatenate(side) for side in zip(*places, strict=True))
        keys, self._slots = np.unique(np.where(i <= j, j * size + i, size * size), return_inverse=True)
        keys = keys[keys < size * size]  # the last slot takes what lies below the diagonal
        starts = np.searchsorted(keys, size * np.arange(size + 1))
        self._upper = scipy.sparse.csc_matrix((np.zeros(len(keys)), keys % size, starts), shape=(size, size))
        self._lower, self._pivots = self._upper.T, starts[1:] - 1
        self._factors: Any = None

    def factor(self, weights: Sequence[Jacobian], stiffness: Array, ridge: float) -> None:
        diagonal, (long_rows, long_values) = _diagonals(weights), self._long_entries
        values = [
            self._squares,
            diagonal[self._sources] * self._products,
            np.sqrt(diagonal[self._long])[long_rows] * long_values,
        ]
        pivots = [ridge * stiffness, -np.ones(len(self._long))]
        for k, block, place, entry in self._blocks:
            strengths = weights[k].strengths
            values.append(
                (
                    (weights[k].directions() * np.sqrt(np.abs(strengths))[:, :, None])[block, :, place]
                    * entry
                ).ravel()
            )
            pivots.append(np.where(strengths < 0, 1.0, -1.0).ravel())
        data = self._upper.data
        data[:] = np.bincount(self._slots, np.concatenate(values + pivots))[: len(data)]
        data[self._pivots] *= 1 + _ROUNDING
        self._lower.data = data
        if self._factors is not None:
            return self._factors.update(self._upper, upper=True)
        try:
            self._factors = qdldl.Solver(self._upper, upper=True)
        except (ValueError, RuntimeError) as error:
            raise np.linalg.LinAlgError(error) from error

    def solve(self, b: Array, size: float) -> Array:
        side, pivots = np.zeros(len(self._pivots)), self._upper.data[self._pivots]
        side[: len(b)] = b
        x = self._factors.solve(side)
        for _ in range(_REFINEMENTS):
            x += self._factors.solve(side - self._upper @ x - self._lower @ x + pivots * x)
        return x[: len(b)]
