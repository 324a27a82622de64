"""The normal equations of Anderson's method, which are kept up to date from sums over the tree."""

import numpy as np

from dadmm_mpi.arrays import Array

_RIDGE = 1e-12  # on a unit diagonal, about the rounding error of the inner products


def extended(gram: Array, rows: Array) -> Array:
    """The Gram matrix, or a stack of them, with these as the last rows and columns. The oldest go."""
    *stack, new, size = rows.shape
    kept = size - new
    oldest = gram.shape[-1] - kept
    extended = np.empty((*stack, size, size))
    extended[..., :kept, :kept] = gram[..., oldest:, oldest:]
    extended[..., kept:, :] = rows
    extended[..., kept:] = rows.mT
    return extended


def solve_scaled(matrix: Array, right: Array) -> Array:
    """Solves with a Gram matrix, whose columns differ greatly in length and may depend on each other."""
    lengths = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0))
    system = matrix / lengths / lengths[:, None] + _RIDGE * np.eye(len(right))
    try:
        return np.linalg.solve(system, right / lengths) / lengths
    except np.linalg.LinAlgError:
        return np.zeros(len(right))
