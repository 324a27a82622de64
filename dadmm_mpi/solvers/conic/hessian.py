"""Newton's system for a composite program:  (P + ridge + matrixᵀ W matrix) d = b,  with a W for each term."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program.matrices import dense, entries
from dadmm_mpi.solvers.conic.composite import Composite
from dadmm_mpi.solvers.conic.terms.base import Jacobian
from dadmm_mpi.solvers.numerics.positive_definite import factor, lapack_factor
from dadmm_mpi.solvers.numerics.quasi_definite import QuasiDefinite
from dadmm_mpi.solvers.thresholds import ROUNDING

_SMALL = 3600  # entries up to which a plain product is quickest
_REFINEMENTS = 2  # of a solve with factors that were found without pivoting
_REGULARIZATION = 1e-8  # half the digits, which leaves the other half to the factors
_SHORT_DENSE = 16  # a row with more entries, or more than one in so many, is quicker in a dense product
_SHORT_SPARSE = 3  # entries of a row, above which its square fills in more than a further unknown


class Hessian(ABC):
    """A way to factor and solve Newton's system."""

    regularization = _REGULARIZATION
    """Keeps the system solvable with redundant constraints. Newton's next steps remove its effect."""

    @abstractmethod
    def factor(self, weights: Sequence[Jacobian], curvatures: Array, ridge: float) -> None:
        """Factors the system with ridge·curvatures on its diagonal. Raises LinAlgError if it is singular."""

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
        peers = counts[rows[short]]
        firsts = (np.cumsum(counts) - counts)[rows[short]]
        left = short.repeat(peers)
        right = np.arange(len(left)) + (firsts - np.cumsum(peers) + peers).repeat(peers)
        self._sources = rows[left]
        self._products = values[left] * values[right]
        self._places = columns[left], columns[right]


def _diagonals(weights: Sequence[Jacobian]) -> Array:
    return np.concatenate([[], *(weight.diagonal.ravel() for weight in weights)])


class DenseHessian(_Assembled):
    """Its size is that of y, however many rows there are."""

    def __init__(self, composite: Composite) -> None:
        n = composite.size
        super().__init__(composite, min(n // _SHORT_DENSE + 1, _SHORT_DENSE))
        self._flat_places = self._places[0] * n + self._places[1]
        self._rows = dense(composite.matrix[self._long])
        # A smooth program is seldom factored again, so it need not pay for SciPy's import.
        self._factor = lapack_factor if composite.dual else factor
        self._P = np.zeros((n, n)) if composite.P is None else dense(composite.P)
        self._blocks = [
            (k, dense(composite.matrix[at]).reshape(-1, term.length, n))
            for k, (term, at) in enumerate(composite.terms)
            if term.rank
        ]

    def factor(self, weights: Sequence[Jacobian], curvatures: Array, ridge: float) -> None:
        n = len(curvatures)
        diagonal = _diagonals(weights)
        short = np.bincount(self._flat_places, diagonal[self._sources] * self._products, n * n)
        H = self._P + short.reshape(n, n)
        if len(self._long):
            H += _gram(self._rows, diagonal[self._long])
        shift = ridge * curvatures + ROUNDING * H.diagonal()  # so that rounding leaves H definite
        for k, blocks in self._blocks:
            H += _gram(weights[k].along(blocks).reshape(-1, n), weights[k].strengths.ravel())
        H.flat[:: n + 1] += shift + ROUNDING * H.diagonal()
        self._solve = self._factor(H)

    def solve(self, b: Array, size: float) -> Array:
        return self._solve(b)


def _gram(rows: Array, weights: Array) -> Array:
    if rows.size > _SMALL:  # then it pays to drop idle rows, and to use the symmetry
        used = weights.nonzero()[0]
        rows = rows[used]
        weights = weights[used]
        if weights.min(initial=0) >= 0:
            rows *= np.sqrt(weights)[:, None]
            return rows.T @ rows
    return (rows.T * weights) @ rows


class SparseHessian(_Assembled):
    """Each long row and each direction is a further unknown. The pattern is fixed, so it is ordered once."""

    def __init__(self, composite: Composite) -> None:
        import scipy.sparse

        super().__init__(composite, _SHORT_SPARSE)
        n = composite.size
        rows, columns, values = self._entries
        is_long = np.isin(rows, self._long)
        self._long_entries = np.searchsorted(self._long, rows[is_long]), values[is_long]
        *squares, self._squares = entries(composite.P)
        places = [tuple(squares), self._places, (columns[is_long], n + self._long_entries[0])]
        size = n + len(self._long)
        self._blocks = []
        for k, (term, at) in enumerate(composite.terms):
            if term.rank:
                is_in_term = (rows >= at.start) & (rows < at.stop)
                block, place = np.divmod(rows[is_in_term] - at.start, term.length)
                self._blocks.append((k, block, place, values[is_in_term, None]))
                unknowns = size + term.rank * block[:, None] + np.arange(term.rank)
                places.append((columns[is_in_term].repeat(term.rank), unknowns.ravel()))
                size += (at.stop - at.start) // term.length * term.rank
        places.append((np.arange(size), np.arange(size)))
        i, j = (np.concatenate(side) for side in zip(*places, strict=True))
        keys, self._slots = np.unique(np.where(i <= j, j * size + i, size * size), return_inverse=True)
        keys = keys[keys < size * size]  # the last slot takes what lies below the diagonal
        starts = np.searchsorted(keys, size * np.arange(size + 1))
        self._upper = scipy.sparse.csc_matrix((np.zeros(len(keys)), keys % size, starts), shape=(size, size))
        self._lower = self._upper.T
        self._pivots = starts[1:] - 1
        self._factors: QuasiDefinite | None = None

    def factor(self, weights: Sequence[Jacobian], curvatures: Array, ridge: float) -> None:
        diagonal = _diagonals(weights)
        long_rows, long_values = self._long_entries
        short = diagonal[self._sources] * self._products
        long = np.sqrt(diagonal[self._long])[long_rows]
        values = [self._squares, short, long * long_values]
        pivots = [ridge * curvatures, -np.ones(len(self._long))]
        for k, block, place, entry in self._blocks:
            strengths = weights[k].strengths
            directions = weights[k].directions() * np.sqrt(np.abs(strengths))[:, :, None]
            values.append((directions[block, :, place] * entry).ravel())
            pivots.append(np.where(strengths < 0, 1.0, -1.0).ravel())
        data = self._upper.data
        data[:] = np.bincount(self._slots, np.concatenate(values + pivots))[: len(data)]
        data[self._pivots] *= 1 + ROUNDING
        self._lower.data = data
        if self._factors is None:
            self._factors = QuasiDefinite(self._upper)
        else:
            self._factors.update(self._upper)

    def solve(self, b: Array, size: float) -> Array:
        assert self._factors is not None
        side = np.zeros(len(self._pivots))
        pivots = self._upper.data[self._pivots]
        side[: len(b)] = b
        x = self._factors.solve(side)
        for _ in range(_REFINEMENTS):
            x += self._factors.solve(side - self._upper @ x - self._lower @ x + pivots * x)
        return x[: len(b)]
