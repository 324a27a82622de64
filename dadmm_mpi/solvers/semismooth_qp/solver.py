"""Large or degenerate LPs and QPs: Newton steps from the last solution, or else from Clarabel's."""

from typing import Self

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program.compose import box
from dadmm_mpi.program.matrices import median
from dadmm_mpi.program.program import Program
from dadmm_mpi.solvers.backoff import Backoff
from dadmm_mpi.solvers.base import Infeasible, SolverError, Subproblem
from dadmm_mpi.solvers.conic.solver import ConicSolver, WithFallback
from dadmm_mpi.solvers.scaled import ScaledSolver
from dadmm_mpi.solvers.semismooth_qp.cold_start import cold_start
from dadmm_mpi.solvers.semismooth_qp.newton import Attempt, SaddleNewton
from dadmm_mpi.solvers.semismooth_qp.saddle import Saddle

_EXACT = 1e-10  # the error at which a warm attempt counts as a success
_GOOD_ENOUGH = 1e-8  # from Clarabel's point; another run of it would do no better
# A warm attempt gets about as many Newton steps as cost one run of Clarabel.
_FEWEST_STEPS = 40
_MOST_STEPS = 120
_ROWS_PER_STEP = 25
_COLD = "interior point"


class SemismoothQp(ScaledSolver, WithFallback):
    """A step costs a few solves with cached factors once the active set has settled."""

    method = last_method = "sparse active set"  # released summaries have this word for it
    is_last_resort = False
    _is_inherited = False  # whether the point is still that of an earlier program

    def __init__(self, subproblem: Subproblem) -> None:
        super().__init__(subproblem)
        self._box = box(self.program)
        self._point = np.empty(0)  # (x, y) in the program's units; or x alone, from another method
        self._balance = 0.0
        self._conic_memory = np.empty(0)  # while the conic solver takes all steps
        self._backoff = Backoff()
        self._built_for: tuple[Matrix, Array | None] = None, None

    def set_feasible_point(self, x: Array) -> None:
        """Tells it of a point of the set that another method has found."""
        if not len(self._point):
            self._point = x

    def take_warm_start(self, earlier: Self) -> None:
        super().take_warm_start(earlier)
        self._point = earlier._point
        self._balance = earlier._balance
        self._is_inherited = True

    def update_vectors(self, program: Program) -> bool:
        if not self._built:
            return False
        self.set_program(program)
        self._saddle.update_vectors(program, self.rows, self.one_sided)
        self._box = box(program)
        self._backoff = Backoff()
        self._conic_memory = np.empty(0)
        self._is_inherited = True
        return True

    def build(self) -> None:
        rows, sizes = self._built_for
        if rows is not self.rows or sizes is not self.sizes:
            self._saddle = Saddle(self.program, self.rows, self.one_sided, self.sizes)
            self._newton = SaddleNewton(self._saddle)
            self._built_for = self.rows, self.sizes
            self._most_steps = min(_FEWEST_STEPS + len(self._saddle.low) // _ROWS_PER_STEP, _MOST_STEPS)
        self._saddle.set_weights(self.row_weights)
        self._level = median(self.cost_levels())
        self._newton.set_cost_level(self._level)
        self._is_badly_scaled = self.has_negligible_variable()

    def step_in_units(self, target: Array) -> Array:
        if self._is_badly_scaled:  # the conic solver measures and regularizes each variable by its own cost
            self.last_method = ConicSolver.method
            self.credit(ConicSolver.method)
            x = self._conic_or_last_point(target, self._conic_memory)
            self._conic_memory = self._conic[0].memory()
            return x
        saddle = self._saddle
        side = saddle.side_for(self.row_target(target), self.extra_q)
        self.last_method = self.method
        is_warm = len(self._point) == len(side)
        if is_warm and self._backoff.is_due():
            last = saddle.scaling.apply(self._point)
            attempt = self._newton.solve(side, last, self._balance, self._most_steps)
            self._backoff.record(attempt.error <= _EXACT)
            if attempt.error <= _EXACT:
                return self._accept(attempt)
        self.last_method = _COLD
        self.credit(_COLD, fell_back=is_warm)
        level = self._level if self.extra_q is None else median(np.abs(side[: saddle.width]), self._level)
        start = cold_start(saddle, side, level)
        if start is None and 0 < len(self._point) <= len(side):
            start = saddle.scaling.apply(np.pad(self._point, (0, len(side) - len(self._point))))
        if start is not None:
            without_y = start * (np.arange(len(start)) < saddle.width)  # redundant rows can have any y
            for point in start, without_y:
                attempt = self._newton.solve(side, point, 0.0, self._most_steps)
                if attempt.error <= _GOOD_ENOUGH:
                    return self._accept(attempt)
        return self._conic_or_last_point(target, np.empty(0))

    def _accept(self, attempt: Attempt) -> Array:
        self._point = self._saddle.scaling.invert(attempt.point)
        self._balance = attempt.balance
        self.error = attempt.error
        self._is_inherited = False
        return np.minimum(np.maximum(self._saddle.solution(attempt.point), self._box[0]), self._box[1])

    def _conic_or_last_point(self, target: Array, memory: Array) -> Array:
        """The conic solver has the last word, but cannot undo what earlier steps have shown.

        No target empties the set, or makes the cost unbounded. Only `extra_q` can do the latter.
        """
        if self._is_inherited:
            self._point = np.empty(0)
            self._is_inherited = False
        try:
            x = self.conic_step(target, memory)
        except SolverError as error:
            if not len(self._point) or (self.extra_q is not None and not isinstance(error, Infeasible)):
                raise
            self.error = 1.0
            return self._point[: self.program.size].copy()
        self._point = x.copy()
        return x

    def warm_start(self) -> Array:
        counts = [self._backoff.failures, self._backoff.pause, len(self._point)]
        return np.concatenate([counts, [self._balance], self._point, self._conic_memory])

    def resume(self, warm_start: Array) -> None:
        failures, pause, length = map(int, warm_start[:3].tolist())
        self._backoff = Backoff(failures, pause)
        self._balance = float(warm_start[3])
        self._point = warm_start[4 : 4 + length]
        self._conic_memory = warm_start[4 + length :]
