"""Newton's system by conjugate gradients, for matrix blocks whose Jacobian is too large to be written out."""

from collections.abc import Sequence

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program.matrices import entries, sparse
from dadmm_mpi.solvers.conic.composite import Composite
from dadmm_mpi.solvers.conic.hessian import Hessian
from dadmm_mpi.solvers.conic.terms.base import Jacobian
from dadmm_mpi.solvers.conic.terms.spectral import Rotated
from dadmm_mpi.solvers.numerics.positive_definite import conjugate_gradients
from dadmm_mpi.solvers.thresholds import FORCING

_STIFF = 3.0  # only entries this much stiffer than usual are scaled, as scaling distorts the rotations
_REGULARIZATION = 1e-4  # with less, conjugate gradients need too many steps


class MatrixFreeHessian(Hessian):
    """Where the largest block acts on variables of its own, its closed form is the preconditioner.

    That is exact where the penalty is one number, and needs more steps as the penalty's entries spread.
    """

    regularization = _REGULARIZATION

    def __init__(self, composite: Composite) -> None:
        self._composite = composite
        self._matrix = sparse(composite.matrix)
        self._transposed = sparse(self._matrix.T)
        self._squares = self._transposed * self._transposed
        self._largest = max(range(len(composite.terms)), key=lambda k: composite.terms[k][0].rank)
        term, at = composite.terms[self._largest]
        rows, self._columns, self._factors = entries(self._matrix[at])
        has_one_per_row = np.array_equal(rows, np.arange(at.stop - at.start))
        self._has_private_variables = has_one_per_row and np.bincount(self._columns).max() == 1

    def factor(self, weights: Sequence[Jacobian], curvatures: Array, ridge: float) -> None:
        self._weights = weights
        self._ridge = ridge * curvatures
        P = self._composite.P
        means = [weight.diagonal for weight in weights]
        for k, weight in enumerate(weights):
            if isinstance(weight, Rotated) and not (self._has_private_variables and k == self._largest):
                means[k] = weight.diagonal + weight.strengths.mean(axis=1, keepdims=True)
        self._diagonal = self._squares @ np.concatenate(means, axis=None) + self._ridge
        if P is not None:
            self._diagonal += P.diagonal()
        if self._has_private_variables:
            weight = weights[self._largest]
            diagonal_of_block = self._diagonal[self._columns]
            assert isinstance(weight, Rotated)
            soft = np.minimum(diagonal_of_block, curvatures[self._columns]) / self._factors**2
            soft = soft.reshape(weight.diagonal.shape)
            level = np.exp(np.log(soft).mean(axis=1, keepdims=True))
            self._closed_form = Rotated(level / (level + weight.strengths), weight.into, weight.back)
            even = level.repeat(soft.shape[1]) * self._factors**2
            is_stiff = diagonal_of_block > _STIFF * np.maximum(even, curvatures[self._columns])
            self._roots = np.sign(self._factors) / np.sqrt(np.where(is_stiff, diagonal_of_block, even))

    def _times(self, d: Array) -> Array:
        t = self._matrix @ d
        P = self._composite.P
        for weight, (term, at) in zip(self._weights, self._composite.terms, strict=True):
            t[at] = weight.times(t[at].reshape(-1, term.length)).ravel()
        return self._transposed @ t + self._ridge * d + (0 if P is None else P @ d)

    def _precondition(self, residual: Array) -> Array:
        result = residual / self._diagonal
        if self._has_private_variables:
            blocks = (self._roots * residual[self._columns]).reshape(self._closed_form.diagonal.shape)
            result[self._columns] = self._roots * self._closed_form.times(blocks).ravel()
        return result

    def solve(self, b: Array, size: float) -> Array:
        enough = (FORCING * size) ** 2
        return conjugate_gradients(self._times, self._precondition, b, lambda r: not r.dot(r) > enough)
