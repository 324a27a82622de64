"""Which entries each unit sees. A unit is what one agent must hold whole: a row, or the rows of a block."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program.terms.base import Family
from dadmm_mpi.program.terms.kinds import LINEAR
from dadmm_mpi.splitting.terms import Terms

NORMS = ("norm", "group", "ball", "second-order")
"""The blocks that come apart, as the norm of their parts' norms."""
_MATRICES = ("nuclear", "log-det", "semidefinite")
_FEW_ROWS = 8  # a block of no more rows is never worth taking apart


def is_divisible(family: Family, terms: Terms, count: int) -> bool:
    """Whether its blocks could come apart, and are each too large for one of `count` agents."""
    if family.kind not in (*NORMS, "log-sum-exp") or family.block <= _FEW_ROWS:
        return False
    share = family.matrix.nnz / len(family.weight)
    return share > terms.matrix.nnz / (2 * count) or family.block > 2 * terms.size / count


@dataclass(frozen=True)
class Incidence:
    """Of one program's terms, for a number of agents."""

    terms: Terms
    count: int

    @cached_property
    def unit(self) -> Array:
        """The number of each row's unit."""
        starts = [np.arange(len(f.offset)) % self._height(f) == 0 for f in self.terms.families]
        return np.concatenate([np.zeros(0, bool), *starts]).cumsum() - 1

    @cached_property
    def first_row(self) -> Array:
        """The first row of each unit."""
        return np.flatnonzero(np.diff(self.unit, prepend=-1))

    @cached_property
    def pattern(self) -> Matrix:
        """A row for each unit, with ones at its entries."""
        rows = self.terms.matrix
        starts = np.append(rows.indptr[self.first_row], rows.nnz)
        shape = len(self.first_row), self.terms.size
        pattern = scipy.sparse.csr_array((np.ones(rows.nnz), rows.indices.copy(), starts), shape)
        if len(self.first_row) < len(self.unit):
            pattern.sum_duplicates()
            pattern.data[:] = 1
        return pattern

    @cached_property
    def degree(self) -> Array:
        """The number of units that see each entry."""
        return np.bincount(self.pattern.indices, minlength=self.terms.size)

    @cached_property
    def is_linear(self) -> Array:
        """For each row, whether it is a linear constraint, which can be a coupling as it is."""
        return self.terms.per_row([f.kind in LINEAR for f in self.terms.families]).astype(bool)

    @cached_property
    def effort(self) -> Array:
        """The work that each row takes beyond its nonzeros. A matrix block costs the cube of its side."""
        efforts = [f.block**0.5 if f.kind in _MATRICES else 1.0 for f in self.terms.families]
        return self.terms.per_row(efforts)

    def _height(self, family: Family) -> int:
        return 1 if is_divisible(family, self.terms, self.count) else family.block


def row_of(matrix: Matrix) -> Array:
    """The row of each stored entry of compressed rows."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def masked(matrix: Matrix, is_kept: Array) -> Matrix:
    """Compressed rows with only these of their stored entries."""
    starts = np.append(0, is_kept.cumsum())[matrix.indptr]
    return scipy.sparse.csr_array((matrix.data[is_kept], matrix.indices[is_kept], starts), matrix.shape)


def pattern_of(rows: Array, agents: Array, shape: tuple[int, int]) -> Matrix:
    """The set of agents of each row, as compressed rows of ones, from pairs that may repeat."""
    found = scipy.sparse.csr_array((np.ones(len(rows)), (rows, agents)), shape)
    found.data[:] = 1
    return found
