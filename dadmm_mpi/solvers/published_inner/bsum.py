"""Chang's inner solver for PDC-ADMM: block successive upper-bound minimization.

    x ← argmin over the set of  cost(x) + ∇g(x̂)ᵀ(x − x̂) + (β/2) ‖x − x̂‖²
    r ← max(h − τz − Gx, 0)

g is the step's penalty and β the largest eigenvalue of its Hessian. The slack r has a closed form, so it
appears here only as the one-sidedness of the polyhedron's rows. Equations 33 and 44 of Chang, "A Proximal
Dual Consensus ADMM Method for Multi-Agent Constrained Optimization".

The paper stops once ‖(Δx, Δr)‖ over the number of their entries is small. With `fista`, its Remark 2, x̂ runs
ahead of x by Nesterov's momentum, which starts again whenever it points uphill.
"""

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program.evaluate import largest_eigenvalue
from dadmm_mpi.program.numbers.scale import slopes
from dadmm_mpi.solvers.base import SolverError, Subproblem, check_stop
from dadmm_mpi.solvers.prepared import PreparedSolver, require_finite
from dadmm_mpi.solvers.published_inner.method import InnerMethod, norm
from dadmm_mpi.solvers.thresholds import CANCELLING

_MOST_STEPS = 20_000  # then the step ends, and `error` tells how rough it is
_MARGIN = 1.01  # Lanczos' estimate lies below the largest eigenvalue


class Bsum(PreparedSolver):
    """Proximal gradient steps on the penalty, from the last x, until the tolerance is met."""

    def __init__(self, subproblem: Subproblem, prox: PreparedSolver, chosen: InnerMethod) -> None:
        """`prox` solves the step of the program with A = I."""
        super().__init__(subproblem)
        self.method = chosen.solver.upper()
        self._chosen = chosen
        self._prox = prox
        self._x = np.zeros(self.program.size)
        self._cost_slope = float(np.linalg.norm(slopes(self.program)))

    def prepare(self) -> None:
        rows = self.rows
        weights = self.row_weights
        largest = largest_eigenvalue(lambda x: rows.T @ (weights * (rows @ x)), self.program.size)
        self._beta = (self._chosen.curvature or _MARGIN) * largest or 1.0

    def step(self, target: Array) -> Array:
        require_finite(target.dot(target))
        rows = self.rows
        columns = self.rows.T
        weights = self.row_weights
        beta = self._beta
        row_target = self.row_target(target)
        floor = np.where(self.one_sided, 0, -np.inf)
        is_published = self._chosen.stop == "published"
        has_momentum = self.method == "FISTA"
        entries = len(self._x) + np.count_nonzero(self.one_sided)

        def penalty_at(x: Array) -> tuple[Array, Array]:
            """Its gradient, and the slack r with the opposite sign."""
            gap = rows @ x - row_target
            excess = np.maximum(gap, floor)
            return columns @ (weights * excess), gap - excess

        x = self._x
        earlier = self._x
        momentum_steps = 0
        gradient, slack = penalty_at(x)
        for _ in range(_MOST_STEPS):
            check_stop()
            ahead = x + momentum_steps / (momentum_steps + 3) * (x - earlier) if momentum_steps else x
            point = ahead - (penalty_at(ahead)[0] if momentum_steps else gradient) / beta
            earlier = x
            earlier_slack = slack
            x = self._prox.solve(beta, point)
            gradient, slack = penalty_at(x)
            momentum_steps = momentum_steps + 1 if has_momentum and (ahead - x).dot(x - earlier) <= 0 else 0
            if is_published:
                moved = np.hypot(norm(x - earlier), norm(slack - earlier_slack))
                is_done = not moved > self.tolerance * entries
            else:
                is_done = not self._error_at(x, point, gradient) > self.tolerance
            if is_done:
                break
        self.error = self._error_at(x, point, gradient)
        if self._chosen.curvature and not norm(gradient) + self.error < np.inf:
            raise SolverError(f"{self.method} diverged; raise algorithm.inner.curvature")
        self._x = x
        return x.copy()

    def _error_at(self, x: Array, point: Array, gradient: Array) -> float:
        miss = gradient + self._beta * (point - x)  # a subgradient of the whole step at x
        terms = self._cost_slope + norm(gradient) + CANCELLING * self._beta * norm(x)
        return norm(miss) / (terms or 1.0)

    def memory(self) -> Array:
        return np.concatenate([self._x, self._prox.memory()])

    def restart(self, memory: Array) -> None:
        self._x = memory[: len(self._x)].copy()
        self._prox.restart(memory[len(self._x) :])
