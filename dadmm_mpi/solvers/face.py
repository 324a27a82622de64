"""A sparse quadratic program whose active constraints are nearly known: exact, and far cheaper than a new solve."""

import numpy as np

from dadmm_mpi.arrays import Array, Matrix

_REGULARIZATION = 1e-8  # keeps the system solvable on degenerate faces; refinement removes its effect
_ACCURACY = 1e-11
_MOST_GUESSES = 6
_MOST_REFINEMENTS = 12


class Face:
    """Minimizes yᵀPy/2 + qᵀy with matrix @ y ≤ offset, or = on the `equal` rows, by a primal-dual active set."""

    def __init__(self, P: Matrix, matrix: Matrix, equal: Array) -> None:
        import scipy.sparse

        self._system = scipy.sparse.block_array([[P, matrix.T], [matrix, None]], format="csr")
        self._magnitudes = abs(self._system)
        self._width = P.shape[0]
        self._fixed = np.concatenate([np.ones(self._width, dtype=bool), equal])
        self._factored = np.empty(0, dtype=bool)

    def solve(self, q: Array, offset: Array, start: Array) -> Array | None:
        """y and the multipliers, from a guess that has multipliers on its active rows only. None if it is too far."""
        side = np.concatenate([-q, offset])
        used = self._fixed | (start > 0)
        for _ in range(_MOST_GUESSES):
            point = start * used
            residual = side - self._system @ point
            for _ in range(_MOST_REFINEMENTS):
                if not self._factor(used):
                    return None
                point[used] += self._factors.solve(residual[used])
                residual = side - self._system @ point
                slack = _ACCURACY * (self._magnitudes @ np.abs(point) + np.abs(side) + 1e-3)
                if settled := (np.abs(residual) <= 0.1 * slack)[used].all():
                    break
            wrong = ~self._fixed & np.where(used, point < -_ACCURACY, residual < -slack)
            if not wrong.any():
                return point if settled else None
            used = used ^ wrong
        return None

    def _factor(self, used: Array) -> bool:
        if not np.array_equal(used, self._factored):
            import scipy.sparse.linalg

            at = np.flatnonzero(used)
            shift = scipy.sparse.diags_array(np.where(at < self._width, _REGULARIZATION, -_REGULARIZATION))
            try:
                self._factors = scipy.sparse.linalg.splu((self._system[at][:, at] + shift).tocsc())
            except RuntimeError:
                return False
            self._factored = used
        return True
