"""The few operations that differ between dense and sparse matrices. Dense data never loads SciPy."""

from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import TypeAlias

import numpy as np

from dadmm_mpi.arrays import Array, Matrix

_SMALL = 20_000  # entries up to which a dense product beats SciPy's overhead
_SPARSE_COST = 5  # of a nonzero in a sparse product, in entries of a dense one
_WORTH_SCIPY = 500 * 500  # entries from which a matrix repays SciPy's import
_WIDE = 1000  # columns from which sparse methods follow in any case
_WIDEST_GRAM = 500  # columns; beyond them the normal equations' factors cost too much
_FILL = 5  # times a matrix's nonzeros, which its normal equations may have

Entries: TypeAlias = tuple[Array, Array, Array]
"""The rows, columns and values of some entries of a matrix."""
Block: TypeAlias = tuple[Matrix, ...]
"""Some rows: their matrix, and then vectors or numbers that describe them."""


def is_dense(matrix: Matrix) -> bool:
    """Whether it is a NumPy array, and not one of SciPy's sparse ones."""
    return isinstance(matrix, np.ndarray)


def dense(matrix: Matrix) -> Array:
    """The matrix as a float array, which may share its memory."""
    return np.asarray(matrix if is_dense(matrix) else matrix.toarray(), dtype=float)


def sparse(matrix: Matrix) -> Matrix:
    """The matrix as compressed rows of floats."""
    import scipy.sparse

    return scipy.sparse.csr_array(matrix, dtype=float)


def compact(matrix: Matrix) -> Matrix:
    """The storage in which products are quickest: sparse only for a large matrix that is mostly zeros."""
    if is_dense(matrix) or matrix.shape[0] * matrix.shape[1] <= max(_SMALL, _SPARSE_COST * matrix.nnz):
        return dense(matrix)
    return sparse(matrix)


def thinned(matrix: Matrix) -> Matrix:
    """As `compact`, but a large dense matrix that is mostly zeros becomes sparse too."""
    is_thin = is_dense(matrix) and matrix.size > max(_SMALL, _SPARSE_COST * nonzeros(matrix))
    return compact(sparse(matrix) if is_thin else matrix)


def nonzeros(matrix: Matrix) -> int:
    """How many entries are nonzero, or stored."""
    return int(np.count_nonzero(matrix) if is_dense(matrix) else matrix.nnz)


def entries(matrix: Matrix | None) -> Entries:
    """The rows, columns and values of the nonzeros. An absent matrix has none."""
    if matrix is None:
        return selected(np.arange(0))
    if matrix.ndim == 3:  # a stack counts as block diagonal
        blocks, rows, columns = at = matrix.nonzero()
        return blocks * matrix.shape[1] + rows, blocks * matrix.shape[2] + columns, matrix[at]
    if is_dense(matrix):
        rows, columns = np.divmod(np.flatnonzero(matrix != 0), matrix.shape[1] or 1)  # quicker than nonzero
        return rows, columns, matrix[rows, columns]
    triplets = matrix.tocoo(copy=True)
    triplets.sum_duplicates()
    triplets.eliminate_zeros()
    return triplets.row.astype(np.intp), triplets.col.astype(np.intp), triplets.data


def joined(pieces: Iterable[Sequence[Array]]) -> Entries:
    """Several lists of entries as one."""
    rows, columns, values = map(np.concatenate, zip(*pieces, strict=True))
    return rows, columns, values


def stack_entries(pieces: Sequence[Entries], heights: Iterable[int]) -> Entries:
    """The entries of matrices with these heights, one below the other."""
    tops = accumulate(heights, initial=0)
    return joined((top + i, j, values) for (i, j, values), top in zip(pieces, tops, strict=False))


def split_blocks(blocks: Iterable[Block]) -> tuple[list[Matrix], list[Array]]:
    """From blocks (matrix, a, b, ...): the matrices, and each of a, b, ... as one vector over all blocks.

    A number stands for all rows of its block. A block whose matrix is None is left out.
    """
    present = [block for block in blocks if block[0] is not None]
    heights = [np.broadcast(*block[1:]).size for block in present]
    columns = zip(*(block[1:] for block in present), strict=True)
    vectors = []
    for column in columns:
        parts = [np.full(height, value, float) for height, value in zip(heights, column, strict=True)]
        vectors.append(np.concatenate(parts))
    return [block[0] for block in present], vectors


def from_entries(rows: Array, columns: Array, values: Array, shape: tuple[int, int]) -> Matrix:
    """A matrix from its entries, which add up where they repeat. It is dense unless it is large."""
    if shape[0] * shape[1] <= max(_WORTH_SCIPY if shape[1] <= _WIDE else 0, _SPARSE_COST * len(values)):
        matrix = np.zeros(shape)
        np.add.at(matrix, (rows, columns), values)
        return matrix
    import scipy.sparse

    return scipy.sparse.csr_array((values, (rows, columns)), shape=shape, dtype=float)


def by_columns(pieces: Sequence[Entries], shape: tuple[int, int]) -> Matrix:
    """A sparse matrix from lists of entries, as the libraries want it. SciPy's stacking is far slower."""
    import scipy.sparse

    rows, columns, values = joined(pieces)
    return scipy.sparse.csc_matrix((values, (rows, columns)), shape=shape, dtype=float)


def from_pieces(pieces: Sequence[Entries], shape: tuple[int, int]) -> Matrix:
    """`from_entries` of several lists of entries."""
    return from_entries(*joined(pieces or [entries(None)]), shape)


def all_but(count: int, indices: Array) -> Array:
    """The other indices below `count`. NumPy's `setdiff1d` takes a hundred times as long."""
    return np.delete(np.arange(count), indices)


def selected(indices: Array) -> Entries:
    """The entries of the matrix that picks x[indices]."""
    return np.arange(len(indices)), indices, np.ones(len(indices))


def selection(indices: Array, size: int) -> Matrix:
    """The matrix that picks x[indices]."""
    return from_entries(*selected(indices), (len(indices), size))


def identity(size: int) -> Matrix:
    """The identity matrix, which is dense unless it is large."""
    return selection(np.arange(size), size)


def stack(matrices: Sequence[Matrix]) -> Matrix:
    """The matrices one below the other; dense if all of them are."""
    if all(map(is_dense, matrices)):
        return np.vstack(matrices)
    import scipy.sparse

    return scipy.sparse.vstack([sparse(matrix) for matrix in matrices], format="csr")


def scaled(matrix: Matrix, rows: float | Array = 1.0, columns: float | Array = 1.0) -> Matrix:
    """diag(rows) @ matrix @ diag(columns); either may be a number."""
    rows = np.atleast_1d(rows)[..., None]
    if is_dense(matrix):
        return rows * matrix * columns
    return sparse(sparse(matrix).multiply(rows).multiply(np.reshape(columns, (1, -1))))


def times(matrix: Matrix, vector: Array) -> Array:
    """matrix @ vector. In a stack that is agent by agent, and the matrix may be common to all."""
    if vector.ndim == 1 and matrix.ndim == 2:
        return matrix.dot(vector)
    return (matrix @ vector[..., None])[..., 0]


def gram(matrix: Matrix, weights: float | Array = 1.0) -> Matrix:
    """matrixᵀ diag(weights) matrix."""
    root = scaled(matrix, np.sqrt(weights))
    return (root.T if root.ndim == 2 else root.mT) @ root


def is_gram_smaller(matrix: Matrix) -> bool:
    """Whether a least-squares term is cheaper as its normal equations than as its rows."""
    height, width = matrix.shape
    if width > min(height, _WIDEST_GRAM):
        return False
    counts = np.asarray((matrix != 0).sum(axis=1), dtype=float).ravel()
    return min(width**2, counts.dot(counts)) <= max(_FILL * counts.sum(), _SMALL)


def norms(matrix: Matrix, axis: int) -> Array:
    """The Euclidean norms of the columns (axis 0) or of the rows (axis 1)."""
    squares = matrix * matrix if is_dense(matrix) else matrix.multiply(matrix)
    return np.sqrt(np.asarray(squares.sum(axis=axis - 2)).reshape(*matrix.shape[:-2], -1))


def median_by_row(values: Array) -> Array:
    """As `median`, along the last axis, which is kept. NaN where no value is positive."""
    middle = np.maximum((values > 0).sum(axis=-1, keepdims=True) - 1, 0) // 2
    return np.take_along_axis(np.sort(positive(values, np.nan)), middle, -1) if values.size else values


def median(values: Array, otherwise: float = 1.0) -> float:
    """The lower median of the positive values. NumPy's own would load its masked arrays, on every rank."""
    known = np.sort(values[values > 0])
    return float(known[(len(known) - 1) // 2]) if len(known) else otherwise


def positive(values: Array, otherwise: float | Array = 1.0) -> Array:
    """`values`, with `otherwise` in place of zeros and NaN, so that they can divide."""
    return np.where(values > 0, values, otherwise)
