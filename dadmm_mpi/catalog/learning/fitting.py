"""Linear models as programs."""

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.catalog.learning.dataset import DataKeys, LossName
from dadmm_mpi.program.matrices import identity, scaled
from dadmm_mpi.program.program import Loss, Program


def fit(kind: LossName, predictions: Matrix, response: Array, l1: Array, l2: Array) -> Program:
    """The loss of `predictions @ x` against the response, plus Σ l1·|x| + Σ l2·x²/2."""
    if kind in ("squared", "absolute"):
        loss = Loss(kind, predictions, -response)
    else:
        margin = 1.0 if kind == "hinge" else 0.0
        loss = Loss(kind, scaled(predictions, -response), np.full(len(response), margin))
    P = scaled(identity(len(l2)), l2) if l2.any() else None
    return Program(len(l1), P=P, l1=l1 if l1.any() else None, losses=(loss,))


def penalized(size: int, keys: DataKeys) -> Array:
    """Which entries the regularizers act on: 1 for each weight, and 0 for the intercept."""
    mask = np.ones(size)
    if keys.intercept:
        mask[-1] = 0
    return mask
