"""A quadratic form as a sum of squares, which can be divided among agents where the form itself cannot."""

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program.matrices import entries, positive, scaled, sparse

_ROUNDING = 1e-12  # relative to the diagonal
_SMALL = 100  # entries of a block up to which its eigenvalues are quick, and their dense rows no harm
_DENSE = 0.2  # the share of nonzeros from which a block's factor would be dense in any case


def as_squares(P: Matrix) -> tuple[Array, Matrix | None]:
    """A vector d ≥ 0 and rows R with  P = diag(d) + RᵀR,  where the rows are few and short."""
    diagonal = P.diagonal().copy()
    rows, columns, values = entries(scipy.sparse.triu((P + P.T) / 2, 1))
    if not len(values):
        return diagonal, None
    n = len(diagonal)
    spare = diagonal - np.bincount(rows, np.abs(values), n) - np.bincount(columns, np.abs(values), n)
    _, block = connected_components(P, directed=False)
    sizes = np.bincount(block)
    pairs = np.bincount(block[rows], minlength=block.max() + 1)
    is_full = pairs > np.maximum(_DENSE * sizes**2 / 2, 2 * sizes)
    is_factored = is_full | (np.bincount(block, spare < -_ROUNDING * diagonal) > 0)

    # Where the diagonal dominates, as in a Laplacian, each pair of entries has a square of its indices.
    at = np.flatnonzero(~is_factored[block[rows]])
    roots = np.sqrt(np.abs(values[at]))
    each = np.tile(np.arange(len(at)), 2)
    data = np.append(roots, np.sign(values[at]) * roots)
    ends = np.append(rows[at], columns[at])
    parts = [scipy.sparse.csr_array((data, (each, ends)), (len(at), n))]
    rest = np.maximum(spare, 0)
    members = np.split(np.argsort(block, kind="stable"), sizes.cumsum()[:-1])
    for k in np.flatnonzero(is_factored):
        indices = members[k]
        method = _by_eigenvalues if is_full[k] or len(indices) <= _SMALL else _by_elimination
        rest[indices], root = method((P[indices][:, indices] + P[indices][:, indices].T) / 2)
        parts.append(
            scipy.sparse.csr_array((root.data, indices[root.indices], root.indptr), (root.shape[0], n))
        )
    return rest, sparse(scipy.sparse.vstack(parts))


def _by_eigenvalues(P: Matrix) -> tuple[Array, Matrix]:
    """The least eigenvalue goes to the diagonal, which leaves a ridge plus a low rank with few rows."""
    values, vectors = np.linalg.eigh(P.toarray())
    if values[0] > _ROUNDING * values[-1]:
        kept = values - values[0] > _ROUNDING * values[0]
        return np.full(len(values), values[0]), sparse((vectors * np.sqrt(values - values[0])).T[kept])
    lengths = np.sqrt(positive(P.diagonal()))  # or entries in small units would be taken for rounding
    values, vectors = np.linalg.eigh(P.toarray() / np.outer(lengths, lengths))
    kept = values > _ROUNDING
    return np.zeros(len(values)), sparse((vectors[:, kept] * np.sqrt(values[kept])).T * lengths)


def _by_elimination(P: Matrix) -> tuple[Array, Matrix]:
    """Cholesky's factor, with a trace of a ridge in case P is singular."""
    shifted = scipy.sparse.csc_matrix(P + scipy.sparse.diags_array(_ROUNDING * positive(P.diagonal())))
    factors = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    pivots = factors.U.diagonal()
    if (pivots <= 0).any() or (factors.perm_r != factors.perm_c).any():
        return _by_eigenvalues(P)
    return np.zeros(len(pivots)), scaled(sparse(factors.U)[:, factors.perm_c], 1 / np.sqrt(pivots))
