"""A program as rows t = matrix @ x + offset, in families of like terms, and its terms on single entries."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program.compose import box, or_zeros, tidy
from dadmm_mpi.program.families import families, terms_of_families
from dadmm_mpi.program.matrices import compact, sparse
from dadmm_mpi.program.program import Program
from dadmm_mpi.program.terms.base import Family
from dadmm_mpi.splitting.squares import as_squares


class Singles(NamedTuple):
    """For each entry, the cost  curvature·x²/2 + slope·x + l1·|x|,  and the bounds."""

    curvature: Array
    slope: Array
    l1: Array
    lower: Array
    upper: Array

    def padded(self, count: int) -> "Singles":
        """With further entries that are free and cost nothing."""
        fills = 0.0, 0.0, 0.0, -np.inf, np.inf
        return Singles(*(np.append(own, np.full(count, fill)) for own, fill in zip(self, fills, strict=True)))


@dataclass(frozen=True)
class Terms:
    """A whole program. Its rows are those of the families in turn."""

    singles: Singles
    families: list[Family]
    constant: float

    @property
    def size(self) -> int:
        """The number of entries of x."""
        return len(self.singles.slope)

    @cached_property
    def matrix(self) -> Matrix:
        """All rows."""
        return stacked([own.matrix for own in self.families], self.size)

    @cached_property
    def spans(self) -> list[slice]:
        """The rows of each family."""
        ends = np.cumsum([0, *(len(own.offset) for own in self.families)]).tolist()
        return list(map(slice, ends, ends[1:]))

    @property
    def layout(self) -> tuple[object, ...]:
        """The same for programs whose entries and rows correspond."""
        return self.size, *((own.kind, own.block, len(own.offset)) for own in self.families)

    def per_row(self, values: list[Any]) -> Array:
        """From one value for each family."""
        return np.repeat(values, [len(own.offset) for own in self.families])


def stacked(matrices: list[Matrix], width: int) -> Matrix:
    """Compressed rows one below the other, each widened to `width`."""
    lengths = np.concatenate([[0], *(np.diff(own.indptr) for own in matrices)])
    data = np.concatenate([np.zeros(0), *(own.data for own in matrices)])
    indices = np.concatenate([np.zeros(0, np.int32), *(own.indices for own in matrices)])
    return scipy.sparse.csr_array((data, indices, lengths.cumsum()), (len(lengths) - 1, width))


def picking(columns: Array, width: int) -> Matrix:
    """The rows x[columns], always sparse."""
    count = len(columns)
    return scipy.sparse.csr_array((np.ones(count), columns, np.arange(count + 1)), (count, width))


def terms_of(program: Program) -> Terms:
    """Off its diagonal, the quadratic cost becomes squares of rows."""
    n = program.size
    curvature, roots = (np.zeros(n), None) if program.P is None else as_squares(sparse(program.P))
    found = [family._replace(matrix=sparse(family.matrix).copy()) for family in families(program.terms, n)]
    if roots is not None:
        found.insert(0, Family("squared", roots, np.zeros(roots.shape[0]), np.ones(roots.shape[0])))
    for family in found:
        family.matrix.sum_duplicates()
        family.matrix.eliminate_zeros()
    singles = Singles(curvature, or_zeros(program.q, n), or_zeros(program.l1, n), *box(program))
    return Terms(singles, found, program.constant)


def program_of(singles: Singles, given: list[Family], constant: float) -> Program:
    """The way back from `terms_of`."""
    P = compact(sparse(scipy.sparse.diags_array(singles.curvature))) if singles.curvature.any() else None
    size = len(singles.slope)
    program = Program(size, P, singles.slope, constant, singles.l1, lower=singles.lower, upper=singles.upper)
    program = program.with_terms(terms_of_families(given))
    G, E = (None if matrix is None else compact(matrix) for matrix in (program.G, program.E))
    return tidy(replace(program, G=G, E=E))
