"""Logistic losses, by a proximal Newton method: another solver takes each quadratic model, with all else."""

from collections.abc import Callable
from dataclasses import replace
from typing import Self

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program.evaluate import cost
from dadmm_mpi.program.losses import row_weights, sigmoid
from dadmm_mpi.program.matrices import compact, dense, gram, norms, positive, stack
from dadmm_mpi.program.program import Program
from dadmm_mpi.solvers.base import Unbounded, check_stop
from dadmm_mpi.solvers.prepared import PreparedSolver, Subproblem, require_finite
from dadmm_mpi.solvers.thresholds import HALF_DIGITS, ROUNDING, TINIEST

_ACCURACY = 1e-12  # of the gradient; the last digits cost one step with the old Hessian
STALLED = 1e-4  # an error that is left only on a cost without a floor
_MOST_STEPS = 100  # separable classes use them all
_LEAST_SHARE, _LEAST_CURVATURE = 1e-10, 1e-30  # of the largest, and at all: the tails may underflow
_MOST_HALVINGS = 200  # a step with a nearly singular Hessian can be astronomically long
_ENDLESS = 1e9  # a margin that only a cost without a floor leads to
_SAFE_CHANGE = 0.3  # while no margin moves further, the Hessian changes too little for a full step to fail
_SLOW = 0.02  # a Hessian is kept while each step with it cuts the error by this factor


class ProximalNewton(PreparedSolver):
    """Keeps a Hessian across steps while it serves, and backtracks only after a long move."""

    method = "proximal Newton"

    def __init__(self, subproblem: Subproblem, solver_for: Callable[[Program], PreparedSolver]) -> None:
        super().__init__(subproblem)
        program = self.program
        logistic = [loss for loss in program.losses if loss.kind == "logistic"]
        self._matrix = compact(stack([loss.matrix for loss in logistic]))
        self._transposed = self._matrix.T
        self._offset = np.concatenate([loss.offset for loss in logistic])
        self._counts = np.concatenate(list(map(row_weights, logistic)))
        self._units = 1 / positive(norms(self._matrix, 0))
        self._rest = replace(program, losses=tuple(t for t in program.losses if t.kind != "logistic"))
        self._solver_for = solver_for
        self._is_feasible = False
        self._model: PreparedSolver | None = None
        self._model_memory = np.empty(0)
        self._move_to(np.zeros(program.size))

    def take_warm_start(self, earlier: Self) -> None:
        self._move_to(earlier._x)

    def _move_to(self, x: Array) -> None:
        self._x = x
        self._margins = self._matrix.dot(x) + self._offset
        self._chances = self._counts * sigmoid(self._margins)
        self._gradient = self._transposed.dot(self._chances)

    def _fit_model(self) -> PreparedSolver:
        if self._model is not None:
            self._model_memory = self._model.memory()
        tail = sigmoid(-np.abs(self._margins))
        self._fitted_margins = self._margins
        curvatures = np.maximum(tail * (1 - tail), _LEAST_SHARE * tail.max() + _LEAST_CURVATURE)
        self._H = dense(gram(self._matrix, self._counts * curvatures))
        P = self._H if self._rest.P is None else self._H + dense(self._rest.P)
        self._model = self._solver_for(replace(self._rest, P=P))
        if len(self._model_memory):
            self._model.restart(self._model_memory)
        return self._model

    def step(self, target: Array) -> Array:
        require_finite(target.dot(target))
        model = self._model or self._fit_model()
        last_error = np.inf
        for _ in range(_MOST_STEPS):
            check_stop()
            x = self._x
            margins = self._margins
            gradient = self._gradient
            is_fresh = margins is self._fitted_margins
            extra_q = gradient - self._H.dot(x)
            model.extra_q = extra_q if self.extra_q is None else extra_q + self.extra_q
            self._move_to(model.solve(self.weight, target))
            residual = (self._gradient - gradient - self._H.dot(self._x - x)) * self._units
            error = np.sqrt(residual.dot(residual) / self._chances.dot(self._chances).clip(TINIEST))
            self.error = max(error, model.error)
            was_feasible = self._is_feasible
            self._is_feasible = True
            if error <= _ACCURACY or (is_fresh and last_error <= error < HALF_DIGITS):
                break
            is_safe = np.abs(self._margins - self._fitted_margins).max() <= _SAFE_CHANGE
            if not is_safe and was_feasible:
                self._backtrack(x, target)
            if not is_safe or error > _SLOW * last_error:
                model = self._fit_model()
            last_error = error
        if error > STALLED and np.abs(self._margins).max() > _ENDLESS:
            raise Unbounded("its cost falls without end")
        return self._x.copy()

    def _backtrack(self, start: Array, target: Array) -> None:
        """Halves the step from `start` for as long as that lowers the objective."""

        def objective(x: Array) -> float:
            extra = 0.0 if self.extra_q is None else self.extra_q @ x
            return cost(self.program, x) + extra + self.row_weights @ self.excess(x, target) ** 2 / 2

        x, value = self._x, objective(self._x)
        for _ in range(_MOST_HALVINGS):
            nearer = (start + x) / 2
            if not (lower := objective(nearer)) < value - ROUNDING * abs(value):
                break
            x = nearer
            value = lower
        if x is not self._x:
            self._move_to(x)

    def memory(self) -> Array:
        inner = self._model_memory if self._model is None else self._model.memory()
        return np.concatenate([[self._is_feasible], self._x, inner])

    def restart(self, memory: Array) -> None:
        end = 1 + self.program.size
        self._is_feasible = bool(memory[0])
        self._model = None
        self._model_memory = memory[end:].copy()
        self._move_to(memory[1:end].copy())
