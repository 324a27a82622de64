"""Chang's inner solver for PDC-ADMM: block successive upper-bound minimization.

    x ← argmin over the set of  cost(x) + ∇g(x̂)ᵀ(x − x̂) + (β/2) ‖x − x̂‖²
    r ← max(h − τz − Gx, 0)

g is the step's penalty and β the largest eigenvalue of its Hessian. The slack r has a closed form, so it
appears here only as the one-sidedness of the polyhedron's rows. Equations 33 and 44 of Chang, "A Proximal
Dual Consensus ADMM Method for Multi-Agent Constrained Optimization", which stops on a small step instead.
"""

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program.evaluate import largest_eigenvalue
from dadmm_mpi.program.scale import slopes
from dadmm_mpi.solvers.base import check_stop
from dadmm_mpi.solvers.prepared import PreparedSolver, Subproblem, require_finite
from dadmm_mpi.solvers.thresholds import CANCELLING

_MOST_STEPS = 20_000  # then the step ends, and `error` tells how rough it is
_MARGIN = 1.01  # Lanczos' estimate lies below the largest eigenvalue


class Bsum(PreparedSolver):
    """Proximal gradient steps on the penalty, from the last x, until the tolerance is met."""

    method = "BSUM"

    def __init__(self, subproblem: Subproblem, prox: PreparedSolver) -> None:
        """`prox` solves the step of the program with A = I."""
        super().__init__(subproblem)
        self._prox, self._x = prox, np.zeros(self.program.size)
        self._steepness = float(np.linalg.norm(slopes(self.program)))

    def prepare(self) -> None:
        rows, weights = self.rows, self.row_weights
        largest = largest_eigenvalue(lambda x: rows.T @ (weights * (rows @ x)), self.program.size)
        self._beta = _MARGIN * largest or 1.0

    def step(self, target: Array) -> Array:
        require_finite(target.dot(target))
        rows, columns, weights, beta = self.rows, self.rows.T, self.row_weights, self._beta
        aim, floor = self.row_target(target), np.where(self.one_sided, 0, -np.inf)
        x = self._x
        gradient = columns @ (weights * np.maximum(rows @ x - aim, floor))
        for _ in range(_MOST_STEPS):
            check_stop()
            point = x - gradient / beta
            x = self._prox.solve(beta, point)
            gradient = columns @ (weights * np.maximum(rows @ x - aim, floor))
            miss = gradient + beta * (point - x)  # a subgradient of the whole step at the new x
            terms = self._steepness + np.sqrt(gradient.dot(gradient)) + CANCELLING * beta * np.sqrt(x.dot(x))
            self.error = np.sqrt(miss.dot(miss)) / (terms or 1.0)
            if not self.error > self.tolerance:
                break
        self._x = x
        return x.copy()

    def memory(self) -> Array:
        return np.concatenate([self._x, self._prox.memory()])

    def restart(self, memory: Array) -> None:
        self._x = memory[: len(self._x)].copy()
        self._prox.restart(memory[len(self._x) :])
