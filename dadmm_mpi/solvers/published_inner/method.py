"""What the inner solvers share: the settings of the config's `algorithm.inner`, and a quick norm."""

from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array


class InnerMethod(NamedTuple):
    """An inner solver by name, with the settings that the paper gives it."""

    solver: str
    stop: str = "residual"
    """`residual` is our relative one. `published` is the paper's ε, in the problem's own units."""
    penalty: float | None = None
    """The inner ADMM's c₁. Without one, it adapts."""
    curvature: float | None = None
    """The β of BSUM and FISTA, as a share of the largest eigenvalue. Without one, β is just above that."""


def norm(vector: Array) -> float:
    """The Euclidean length, without the checks that would cost as much as an inner step."""
    return float(np.sqrt(vector.dot(vector)))
