"""Picks the quickest method that solves a program exactly."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.errors import InputError, suggest
from dadmm_mpi.solvers.active_set import ActiveSet
from dadmm_mpi.solvers.base import Infeasible, Solver, SolverError, Unbounded
from dadmm_mpi.solvers.compose import box, fix_head, has_set, tidy, without_cost
from dadmm_mpi.solvers.factored import Factored
from dadmm_mpi.solvers.interior import Interior
from dadmm_mpi.solvers.matrices import is_dense, selection
from dadmm_mpi.solvers.metric import Metric, Weight
from dadmm_mpi.solvers.newton import Newton
from dadmm_mpi.solvers.prepared import Prepared
from dadmm_mpi.solvers.program import Program
from dadmm_mpi.solvers.scale import curvatures, slopes
from dadmm_mpi.solvers.separable import Separable, is_separable

_SMALL = 200  # variables up to which dense methods win, even on sparse data
_NOTHING = np.empty(0)


def make_solver(
    program: Program, A: Matrix | None, one_sided: Array | None = None, method: str | None = None
) -> Solver:
    """The solver of this program's step. A = None is the identity."""
    if one_sided is not None:
        one_sided = np.asarray(one_sided, dtype=bool) if np.any(one_sided) else None
    return _choose(_checked(program), A, one_sided)


def minimize(program: Program) -> Array:
    """A minimizer of the program. Raises Infeasible or Unbounded where there is none."""
    return make_responder(program)(np.zeros(program.size))


def complete(program: Program, head: Array) -> Array:
    """The x that starts with `head` and has the best private variables. Outside the set, the nearest point's."""
    count = len(head)
    if count == program.size:
        return head
    try:
        x = minimize(fix_head(program, head))
    except SolverError:
        x = make_solver(without_cost(program), selection(np.arange(count), program.size)).solve(1.0, head)
        with suppress(SolverError):  # on the set's boundary, rounding can leave no choice at all
            x = minimize(fix_head(program, x[:count]))
    return np.concatenate([head, x[count:]])


def make_responder(program: Program) -> Callable[[Array], Array]:
    """The function that maps c to a minimizer of cost + cᵀx. Its answer depends on c alone."""
    solver = _choose(_checked(program), np.empty((0, program.size)), None)
    blank = solver.memory()
    has_cost = slopes(program).any() or curvatures(program).any()

    def respond(c: Array) -> Array:
        solver.restart(blank)
        solver.tilt = c if has_cost or not c.any() else c / np.abs(c).max()
        x = solver.solve(1.0, _NOTHING)
        if isinstance(solver, Newton) and solver.error > 1e-4:
            raise Unbounded("its cost falls without end; the classes may be separable")
        return x

    return respond


def _checked(program: Program) -> Program:
    lower, upper = box(program)
    if (crossed := (lower > upper) | (lower == np.inf) | (upper == -np.inf)).any():
        k = crossed.argmax()
        raise Infeasible(f"no value of variable {k} lies between its bounds {lower[k]:g} and {upper[k]:g}")
    return tidy(program)


def _choose(program: Program, A: Matrix | None, one_sided: Array | None) -> Prepared:
    if is_separable(program, A, one_sided):
        return _ClosedFormWherePossible(program, A, one_sided)
    return _general(program, A, one_sided)


def _general(program: Program, A: Matrix | None, one_sided: Array | None) -> Prepared:
    kinds = {loss.kind for loss in program.losses}
    matrices = (program.P, program.G, program.E, *(loss.matrix for loss in program.losses))
    given = [matrix for matrix in (*matrices, A) if matrix is not None]
    fits_dense = program.size <= _SMALL or (program.size <= 2000 and all(map(is_dense, given)))
    if "logistic" in kinds and not program.cones and program.size <= 2000:
        return Newton(program, A, one_sided, lambda model: _general(model, A, one_sided))
    if program.cones or program.groups or program.balls or "logistic" in kinds or not fits_dense:
        return Interior(program, A, one_sided)
    if kinds <= {"squared"} and program.l1 is None and one_sided is None:
        if not has_set(replace(program, E=None, e=None)):
            return Factored(program, A, one_sided)
    return ActiveSet(program, A, one_sided)


class _ClosedFormWherePossible(Separable):
    """A dense weight ties the variables together after all, and then another method steps in."""

    _other: Prepared | None = None

    def set_weight(self, weight: Weight) -> None:
        if not (isinstance(weight, Metric) and weight.dense):
            self._other = None
            return super().set_weight(weight)
        if self._other is None:
            self._other = _general(self.program, self.A, None)
            if len(self._kept):
                self._other.restart(self._kept)
        self.weight = weight
        return None

    _kept = _NOTHING

    def step(self, target: Array) -> Array:
        if self._other is None:
            return Separable.step(self, target)
        x = self._other.solve(self.weight, target)
        self.error = self._other.error
        return x

    def memory(self) -> Array:
        return self._kept if self._other is None else self._other.memory()

    def restart(self, memory: Array) -> None:
        self._kept = memory.copy()
        if self._other is not None and len(memory):
            self._other.restart(memory)
        elif self._other is not None:
            self._other = self.weight = None
