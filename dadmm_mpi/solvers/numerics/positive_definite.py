"""Positive definite linear systems."""

from collections.abc import Callable

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.solvers.base import check_stop

_WORTH_SCIPY = 64  # below this size, a faster factorization would not repay SciPy's import
_MOST_CG_STEPS = 400  # a rough Newton step still descends, and the next one mends it

Map = Callable[[Array], Array]


def factor(H: Array) -> Map:
    """The function b → H⁻¹b. It may overwrite H, and raises LinAlgError if H is singular."""
    if len(H) <= _WORTH_SCIPY:
        units = H.diagonal() ** -0.5
        half = np.linalg.inv(np.linalg.cholesky(H * units * units[:, None])) * units
        return lambda b: half.dot(b).dot(half)  # a plain inverse of a nearly singular H would not be definite
    return lapack_factor(H)


def lapack_factor(H: Array) -> Map:
    """As `factor`, but by SciPy at any size."""
    from scipy.linalg.blas import dtrsv
    from scipy.linalg.lapack import dpotrf

    root, failed = dpotrf(H.T, lower=True, clean=False, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return lambda b: dtrsv(root, dtrsv(root, b, lower=True), lower=True, trans=1, overwrite_x=True)


def conjugate_gradients(times: Map, precondition: Map, b: Array, is_done: Callable[[Array], bool]) -> Array:
    """An x with times(x) ≈ b. `is_done` judges the residual."""
    x = np.zeros(len(b))
    residual = b.copy()
    direction = np.zeros(len(b))
    before = np.inf
    for _ in range(_MOST_CG_STEPS):
        check_stop()
        if is_done(residual):
            break
        scaled = precondition(residual)
        now = residual.dot(scaled)
        direction = scaled + now / before * direction
        before = now
        image = times(direction)
        length = now / direction.dot(image)
        x += length * direction
        residual -= length * image
    return x
