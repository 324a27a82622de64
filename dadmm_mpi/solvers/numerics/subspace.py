"""Dense linear equations that may be redundant or singular."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program.matrices import norms, positive
from dadmm_mpi.solvers.thresholds import ROUNDING

_RANK = 10 * ROUNDING  # below this, relative to the largest, a singular value counts as 0
_CONSISTENT = 1e-9  # a larger residual of the least-squares solution is no rounding error
_WELL_POSED = 1e10  # an inverse with larger entries may stand for a singular matrix


class Subspace(NamedTuple):
    """The solutions  start + basis @ w  of some equations. The basis is orthonormal."""

    start: Array
    basis: Array
    noise: float
    """How far rounding may have turned the basis."""


def solutions(E: Array, e: Array) -> Subspace | None:
    """The solutions of Ex = e, for an x whose entries have like sizes. None if there are none."""
    lengths = positive(norms(E, 1))
    E = E / lengths[:, None]
    e = e / lengths
    left, values, right = np.linalg.svd(E)
    rank = int((values > _RANK * values[0]).sum())
    start = (e @ left[:, :rank] / values[:rank]) @ right[:rank]
    if np.abs(E @ start - e).max() > _CONSISTENT * max(np.abs(e).max(), np.abs(start).max()):
        return None
    return Subspace(start, right[rank:].T, ROUNDING * values[0] / values[rank - 1] if rank else 0.0)


def solving_map(E: Array) -> Array:
    """The matrix that takes any e to the `start` of `solutions(E, e)`."""
    lengths = positive(norms(E, 1))
    return np.linalg.pinv(E / lengths[:, None], _RANK) / lengths


def pseudo_inverse(H: Array) -> tuple[Array, Array]:
    """The pseudo-inverse of a well-scaled semidefinite matrix, and a basis of its null space.

    In a stack, columns of zeros make the bases equally wide.
    """
    with suppress(np.linalg.LinAlgError):
        inverse = np.linalg.inv(H)
        if np.abs(inverse).max(initial=0) < _WELL_POSED:
            return inverse, H[..., :0]
    if H.ndim == 3:
        inverses, bases = zip(*map(pseudo_inverse, H), strict=True)
        return np.array(inverses), np.array([np.pad(b, [(0, 0), (0, len(b) - b.shape[1])]) for b in bases])
    values, vectors = np.linalg.eigh(H)
    kept = values > ROUNDING * max(values[-1], 1.0)
    return (vectors[:, kept] / values[kept]) @ vectors[:, kept].T, vectors[:, ~kept]
