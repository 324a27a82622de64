"""Any program: by Newton's method from the last step's solution, and where that fails by Clarabel."""

from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program.compose import without_cost
from dadmm_mpi.program.matrices import median, positive, selection
from dadmm_mpi.program.numbers.roundoff import ROUNDOFF
from dadmm_mpi.program.numbers.scale import curvatures, has_cost, slopes
from dadmm_mpi.program.program import Program
from dadmm_mpi.solvers.backoff import Backoff
from dadmm_mpi.solvers.base import Infeasible, SolverError, Subproblem
from dadmm_mpi.solvers.conic.presolve import merge_copies
from dadmm_mpi.solvers.prepared import PreparedSolver
from dadmm_mpi.solvers.scaled import OUTGROWN, ScaledSolver
from dadmm_mpi.solvers.thresholds import ROUNDING

if TYPE_CHECKING:
    from dadmm_mpi.solvers.conic.newton import Iterate
    from dadmm_mpi.solvers.conic.step import ConicStep

_DIVERGING = 1e4  # in sizes: a point this far may be following an unbounded cost, so Clarabel is asked


class ConicSolver(ScaledSolver):
    """Tries the methods of a `ConicStep` from the cheapest on, and pauses those that keep failing."""

    method = "semismooth Newton"
    _is_inherited = False  # whether the solution is still that of an earlier program

    def __init__(self, subproblem: Subproblem, is_last_resort: bool = False) -> None:
        """A last resort follows other methods' failures, so that only Clarabel is worth starting cold."""
        program, self._places = merge_copies(subproblem.program)
        A = subproblem.A
        if len(self._places) > program.size:
            spread = selection(self._places, program.size)
            A = spread if A is None else A @ spread
        super().__init__(Subproblem(program, A, subproblem.one_sided))
        self._is_last_resort = is_last_resort
        self._solution = np.empty(0)  # the last x and its multipliers
        self._warm = Backoff()
        self._descent = Backoff()
        self._step: ConicStep | None = None

    def resize(self, sizes: Array) -> None:
        self._step = None
        super().resize(sizes)

    def take_warm_start(self, earlier: Self) -> None:
        if np.array_equal(earlier._places, self._places):
            super().take_warm_start(earlier)
            self._solution = earlier._solution
            self._is_inherited = True

    def build(self) -> None:
        from dadmm_mpi.solvers.conic.step import ConicStep

        if self._step is None or self.rows is not self._step.rows:
            self._step = ConicStep(self.program, self.sizes, self.rows, self.one_sided)
        if len(self._solution) != self._step.length:  # as where other bounds are implied by the cones now
            self._solution = np.empty(0)
        self._step.set_penalty(self.cost_levels(), self.row_weights)

    def cost_levels(self) -> Array:
        slope = slopes(self.program)
        curvature = curvatures(self.program, self.sizes)
        levels = (slope + curvature * self.sizes) * self.sizes
        levels[(np.maximum(slope, curvature) < ROUNDOFF) & (levels < ROUNDING * levels.max())] = 0
        return positive(levels, median(levels)) if levels.any() else super().cost_levels()

    def step_in_units(self, target: Array) -> Array:
        step = self._step
        assert step is not None
        extra_q = None if self.extra_q is None else np.bincount(self._places, self.extra_q)
        step.set_target(self.row_target(target), extra_q, self.tolerance)
        with np.errstate(all="ignore"):
            try:
                point = self._attempt(step)
            except SolverError as error:
                if self._is_inherited:
                    self._solution = np.empty(0)
                    self._is_inherited = False
                if len(self._solution) and extra_q is None:  # no target empties the set or unbounds the cost
                    self.error = 1.0
                    return self._solution[self._places]
                if (self.sizes < self._program_sizes).any():  # a tiny target made the bounds look infinite
                    self.resize(np.fmax(self.sizes, self._program_sizes))
                    return self.step(target)
                has_objective = has_cost(self.program) or len(target) or extra_q is not None
                if has_objective and not isinstance(error, Infeasible):
                    # Without an objective, an empty set shows plainly.
                    plain = Subproblem(without_cost(self.program), np.empty((0, self.program.size)))
                    ConicSolver(plain, is_last_resort=True).solve(1.0, np.empty(0))
                raise
        self._solution = step.solution_at(point)
        self.error = point.error
        self._is_inherited = False
        x = self._solution[: self.program.size]
        if np.abs(point.y).max() > OUTGROWN:
            self.resize(np.maximum(self.sizes, np.abs(x)))
            if not step.accepts(point):
                return self.step(target)
        return x[self._places]

    def _attempt(self, step: "ConicStep") -> "Iterate":
        def succeeds(point: "Iterate", backoff: Backoff) -> bool:
            success = step.accepts(point) and bool(np.abs(point.y).max() < _DIVERGING)
            backoff.record(success)
            return success

        is_warm = len(self._solution) > 0
        if is_warm and self._warm.is_due() and succeeds(point := step.start_warm(self._solution), self._warm):
            return point
        if step.prefers_lagrangian and not self._is_last_resort and (step.is_huge or self._descent.is_due()):
            point = step.descend(self._solution)
            if succeeds(point, self._descent) or step.is_usable(point):
                self.credit("augmented Lagrangian", fell_back=is_warm)
                return point
        point = step.start_cold()
        self.credit("interior point", fell_back=is_warm)
        return point

    def warm_start(self) -> Array:
        counts = [self._warm.failures, self._warm.pause, self._descent.failures, self._descent.pause]
        return np.concatenate([counts, self._solution])

    def resume(self, warm_start: Array) -> None:
        counts = warm_start[:4].astype(int).tolist()
        self._solution = warm_start[4:]
        self._warm = Backoff(*counts[:2])
        self._descent = Backoff(*counts[2:])
        if self._step is not None:
            self._step.newton.forget()


class WithFallback(PreparedSolver):
    """Clarabel has the last word on programs that are infeasible, unbounded or too degenerate for others."""

    is_last_resort = True

    @cached_property
    def _conic(self) -> tuple[ConicSolver, Array]:
        solver = ConicSolver(self.subproblem, self.is_last_resort)
        return solver, solver.memory()

    def set_program(self, program: Program) -> None:
        super().set_program(program)
        vars(self).pop("_conic", None)

    def conic_step(self, target: Array, memory: Array) -> Array:
        """The conic solver's step from this memory of its own; from a cold start if that is empty."""
        solver, blank = self._conic
        solver.restart(memory if len(memory) else blank)
        return self.delegate(solver, target)

    def fall_back(self, target: Array) -> Array:
        """The step from a cold start, whatever came before."""
        x = self.conic_step(target, np.empty(0))
        self.credit("interior point", fell_back=True)
        return x
