"""Large or degenerate LPs and QPs: Newton steps from the last solution, or else from Clarabel's."""

from functools import cached_property

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program.compose import box
from dadmm_mpi.program.matrices import median
from dadmm_mpi.program.program import Program
from dadmm_mpi.solvers.backoff import Backoff
from dadmm_mpi.solvers.base import Infeasible, SolverError
from dadmm_mpi.solvers.conic.solver import Interior
from dadmm_mpi.solvers.prepared import InUnits
from dadmm_mpi.solvers.sparse_active_set.cold_start import cold_start
from dadmm_mpi.solvers.sparse_active_set.saddle import Saddle
from dadmm_mpi.solvers.sparse_active_set.semismooth import Attempt, Semismooth

_EXACT = 1e-10  # the error at which a warm attempt counts as a success
_GOOD_ENOUGH = 1e-8  # from Clarabel's point; another run of it would do no better
_FEWEST_STEPS, _MOST_STEPS, _ROWS_PER_STEP = 40, 120, 25  # Newton steps that cost about as much as Clarabel
_COLD = "interior point"


class SparseActiveSet(InUnits):
    """A step costs a few solves with cached factors once the active set has settled."""

    method = last_method = "sparse active set"

    def __init__(self, program: Program, A: Matrix | None, one_sided: Array | None) -> None:
        super().__init__(program, A, one_sided)
        self._box = box(program)
        self._point = np.empty(0)  # (x, y) in the program's units; or x alone, from another method
        self._balance = 0.0
        self._general_memory = np.empty(0)  # while the general method takes all steps
        self._backoff = Backoff()
        self._built_for: tuple[Matrix, Array | None] = None, None

    def know_point(self, x: Array) -> None:
        """Tells it of a point of the set that another method has found."""
        if not len(self._point):
            self._point = x

    def build(self) -> None:
        rows, sizes = self._built_for
        if rows is not self.rows or sizes is not self.sizes:
            self._saddle = Saddle(self.program, self.rows, self.one_sided, self.sizes)
            self._newton, self._built_for = Semismooth(self._saddle), (self.rows, self.sizes)
            self._most_steps = min(_FEWEST_STEPS + len(self._saddle.low) // _ROWS_PER_STEP, _MOST_STEPS)
        self._saddle.set_weights(self.row_weights)
        self._level = median(self.cost_levels())
        self._newton.set_cost_level(self._level)
        self._is_faint = self.has_faint_variable()

    def step_in_units(self, target: Array) -> Array:
        if self._is_faint:  # the general method measures and regularizes each variable by its own cost
            self.last_method = Interior.method
            self.credit(Interior.method)
            x = self._general_step(target, self._general_memory)
            self._general_memory = self._interior[0].memory()
            return x
        saddle = self._saddle
        side = saddle.aim(self.turned(target), self.tilt)
        self.last_method = self.method
        is_warm = len(self._point) == len(side)
        if is_warm and self._backoff.is_due():
            attempt = self._attempt(side, self._point / saddle.units, self._balance)
            self._backoff.record(attempt.error <= _EXACT)
            if attempt.error <= _EXACT:
                return self._accept(attempt)
        self.last_method = _COLD
        self.credit(_COLD, fell_back=is_warm)
        start = cold_start(saddle, side, self._level if self.tilt is None else self._tilted_level(side))
        if start is None and len(self._point):
            start = np.pad(self._point, (0, len(side) - len(self._point))) / saddle.units
        if start is not None:
            without_y = start * (np.arange(len(start)) < saddle.width)  # redundant rows can have any y
            for point in start, without_y:
                if (attempt := self._attempt(side, point, 0.0)).error <= _GOOD_ENOUGH:
                    return self._accept(attempt)
        return self._general_step(target, np.empty(0))

    def _tilted_level(self, side: Array) -> float:
        return median(np.abs(side[: self.program.size]), self._level)

    def _attempt(self, side: Array, start: Array, balance: float) -> Attempt:
        return self._newton.solve(side, start, balance, self._most_steps)

    def _accept(self, attempt: Attempt) -> Array:
        self._point, self._balance = attempt.point * self._saddle.units, attempt.balance
        self.error = attempt.error
        return np.minimum(np.maximum(self._saddle.solution(attempt.point), self._box[0]), self._box[1])

    def _general_step(self, target: Array, memory: Array) -> Array:
        """The general method has the last word, but cannot undo what earlier steps have shown.

        No target empties the set, or takes the floor from under the cost. Only a tilt can do the latter.
        """
        solver, blank = self._interior
        solver.restart(memory if len(memory) else blank)
        solver.tilt = self.tilt
        try:
            x = solver.solve(self.weight, target)
        except SolverError as error:
            if not len(self._point) or (self.tilt is not None and not isinstance(error, Infeasible)):
                raise
            self.error = 1.0
            return self._point[: self.program.size].copy()
        self._point, self.error = x.copy(), solver.error
        return x

    @cached_property
    def _interior(self) -> tuple[Interior, Array]:
        solver = Interior(self.program, self.A, self.one_sided)
        return solver, solver.memory()

    def warm_start(self) -> Array:
        counts = [self._backoff.failures, self._backoff.pause, len(self._point)]
        return np.concatenate([counts, [self._balance], self._point, self._general_memory])

    def resume(self, warm_start: Array) -> None:
        failures, pause, length = map(int, warm_start[:3].tolist())
        self._backoff, self._balance = Backoff(failures, pause), float(warm_start[3])
        self._point, self._general_memory = warm_start[4 : 4 + length], warm_start[4 + length :]
