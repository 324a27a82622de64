"""QDLDL's sparse factors, for matrices of one pattern."""

from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array


class QuasiDefinite:
    """LDLᵀ without pivoting. Each matrix is an upper triangle by columns; a zero pivot raises LinAlgError."""

    def __init__(self, upper: Any) -> None:
        import qdldl

        try:
            self._solver = qdldl.Solver(upper, upper=True)
        except (ValueError, RuntimeError) as error:
            raise np.linalg.LinAlgError(error) from error

    def update(self, upper: Any) -> None:
        """QDLDL stops at a zero pivot without a word, and keeps the rest of the last factors."""
        self._solver.update(upper, upper=True)
        if not self._solver.factors()[1].all():
            raise np.linalg.LinAlgError("the matrix has a zero pivot")

    def solve(self, side: Array) -> Array:
        """Solves the system with the last matrix."""
        return self._solver.solve(side)

    def column_counts(self) -> Array:
        """The entries in each column of L."""
        return np.diff(self._solver.factors()[0].tocsc().indptr)
