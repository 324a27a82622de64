"""Convex functions of t, written for Clarabel: a quadratic cost on further variables, and cones."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program.matrices import entries, joined

ONE = np.array(-1)
"""The column that stands for the constant 1."""


class Block(NamedTuple):
    """The rows of one cone."""

    kind: str  # "zero", "nonnegative", or the kind of a Cone
    rows: slice
    exponent: float = 0.0


class ConicForm:
    """Minimize  costsᵀu + Σ squares·u²/2  with  matrix @ (t, u, 1)  in the product of the `blocks`' cones."""

    def __init__(self, arguments: int) -> None:
        self.arguments = self._width = arguments
        self.blocks: list[Block] = []
        self.costs = np.empty(0)
        self.squares = np.empty(0)
        self._height = 0
        self._entries: list[Sequence[Array]] = [entries(None)]

    def variables(self, costs: Array, squares: float | Array = 0.0) -> Array:
        """The columns of new variables, in the shape of their costs."""
        self.costs = np.append(self.costs, costs)
        self.squares = np.append(self.squares, np.broadcast_to(squares, costs.shape))
        self._width += costs.size
        return np.arange(self._width - costs.size, self._width).reshape(costs.shape)

    def rows(self, kind: str, count: int, length: int, exponent: float | Array = 0.0) -> Array:
        """The rows of `count` new cones, in the shape (count, length)."""
        first = self._height
        self._height = self._height + count * length
        if length:
            cones = zip(range(first, self._height, length), np.full(count, exponent).tolist(), strict=True)
            self.blocks += [Block(kind, slice(start, start + length), power) for start, power in cones]
        return np.arange(first, self._height).reshape(count, length)

    def put(self, rows: Array, columns: Array, values: float | Array = 1.0) -> None:
        """Adds entries to the matrix. The three arguments broadcast."""
        self._entries.append([array.ravel() for array in np.broadcast_arrays(rows, columns, values)])

    def triples(self, kind: str, *columns: Array, exponent: float = 0.0, first_sign: float = 1.0) -> Array:
        """A cone of three entries for each place in the `columns`, which broadcast. Gives its first row."""
        stacked = np.stack(np.broadcast_arrays(*columns), axis=-1)
        rows = self.rows(kind, stacked.size // 3, 3, exponent).reshape(stacked.shape)
        self.put(rows, stacked, np.array([first_sign, 1.0, 1.0]))
        return rows[..., 0]

    def matrices(self) -> tuple[Matrix, Matrix, Array]:
        """The matrix's columns for t, for u, and for the constant."""
        import scipy.sparse

        rows, columns, values = joined(self._entries)
        width = self._width + 1
        matrix = scipy.sparse.csc_array((values, (rows, columns % width)), shape=(self._height, width))
        matrix.eliminate_zeros()
        return matrix[:, : self.arguments], matrix[:, self.arguments : -1], matrix[:, [-1]].toarray().ravel()
