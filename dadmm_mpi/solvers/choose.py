"""Picks the quickest method that solves a program exactly."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.errors import InputError, suggest
from dadmm_mpi.program.compose import box, fix_head, has_set, tidy, without_cost, without_rows
from dadmm_mpi.program.losses import all_losses
from dadmm_mpi.program.matrices import selection
from dadmm_mpi.program.metric import Metric, Weight
from dadmm_mpi.program.program import Program
from dadmm_mpi.program.scale import has_cost
from dadmm_mpi.solvers.active_set.choose import LARGE, SMALL, fits_dense, polyhedral_solver
from dadmm_mpi.solvers.base import Infeasible, Solver, SolverError, Unbounded
from dadmm_mpi.solvers.chang.bsum import Bsum
from dadmm_mpi.solvers.chang.inner_admm import InnerAdmm
from dadmm_mpi.solvers.closed_form.separable import Separable, has_simple_prox, is_separable
from dadmm_mpi.solvers.conic.solver import Interior
from dadmm_mpi.solvers.prepared import Prepared
from dadmm_mpi.solvers.projected_newton.multipliers import Multipliers
from dadmm_mpi.solvers.projected_newton.solver import ProjectedNewton
from dadmm_mpi.solvers.proximal_newton import STALLED, Newton

_SMALL_LOGISTIC = 40  # as SMALL, with a logistic loss, where each new Hessian sets the method up again
_SMALL_SMOOTH = 1000  # variables up to which a whole inverse is kept for a loss without kinks or bounds
_SMOOTH = {"squared", "logistic"}
_KINKED = {"hinge", "absolute"}
_METHODS = ("bsum", "admm")
_NOTHING = np.empty(0)


def make_solver(
    program: Program, A: Matrix | None, one_sided: Array | None = None, method: str | None = None
) -> Solver:
    """The solver of this program's step. A = None is the identity; `method` names an inner solver."""
    if one_sided is not None:
        one_sided = np.asarray(one_sided, dtype=bool) if np.any(one_sided) else None
    program = _checked(program)
    return _choose(program, A, one_sided) if method is None else _by_name(method, program, A, one_sided)


def minimize(program: Program) -> Array:
    """A minimizer of the program. Raises Infeasible or Unbounded where there is none."""
    return make_responder(program)(np.zeros(program.size))


def complete(program: Program, head: Array) -> Array:
    """The x that starts with `head` and has the best private variables; outside the set, those nearest."""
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
    is_costly = has_cost(program)

    def respond(c: Array) -> Array:
        solver.restart(blank)
        solver.tilt = c if is_costly or not c.any() else c / np.abs(c).max()
        x = solver.solve(1.0, _NOTHING)
        if isinstance(solver, Newton) and solver.error > STALLED:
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
    kinds, size = {loss.kind for loss in all_losses(program)}, program.size
    if not kinds <= _SMOOTH | _KINKED:
        return Interior(program, A, one_sided)
    is_dense = fits_dense(program, A)
    is_curved = bool(program.cones or program.groups or program.balls)
    has_faces = is_curved or program.l1 is not None or one_sided is not None or not kinds <= _SMOOTH
    has_faces = has_faces or has_set(replace(program, E=None, e=None))

    if kinds <= _SMOOTH and has_simple_prox(program) and not program.balls:
        small = (_SMALL_LOGISTIC if "logistic" in kinds else SMALL) if has_faces else _SMALL_SMOOTH
        if program.groups or (size > small and (kinds or (is_dense and has_faces))):
            return ProjectedNewton(program, A, one_sided)
    is_sparse_fit = size > SMALL and is_dense and (program.l1 is not None or bool(program.groups))
    if is_sparse_fit and kinds <= _SMOOTH and has_simple_prox(without_rows(program)) and not program.balls:
        return Multipliers(program, A, one_sided)
    if "logistic" in kinds:
        if size <= LARGE and not is_curved:
            return Newton(program, A, one_sided, lambda model: _general(model, A, one_sided))
    elif not is_curved:
        return polyhedral_solver(program, A, one_sided)
    return Interior(program, A, one_sided)


def _by_name(method: str, program: Program, A: Matrix | None, one_sided: Array | None) -> Prepared:
    """One of the paper's inner solvers. Each takes thousands of proximal steps, so these must be cheap."""
    if method not in _METHODS:
        raise InputError(f"unknown inner solver '{method}'; {suggest(method, _METHODS)}")
    refusal = (
        f"the inner solver '{method}' cannot take this problem: {{}}; set algorithm.inner.solver to auto"
    )
    if method == "admm" and program.size > LARGE:
        raise InputError(refusal.format(f"it inverts a dense matrix, for at most {LARGE} variables"))
    prox = _choose(program if method == "bsum" else without_rows(program), None, None)
    if isinstance(prox, Interior):
        cause = "cones" if program.cones else "norms and constraints that overlap, or a large sparse program"
        raise InputError(refusal.format(f"it needs a cheap proximal map, and there is none for {cause}"))
    if method == "bsum":
        return Bsum(program, A, one_sided, prox)
    return InnerAdmm(program, A, one_sided, prox, lambda: minimize(without_cost(program)))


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
        self.credit(self._other.method)
        return x

    def memory(self) -> Array:
        return self._kept if self._other is None else self._other.memory()

    def restart(self, memory: Array) -> None:
        self._kept = memory.copy()
        if self._other is not None and len(memory):
            self._other.restart(memory)
        elif self._other is not None:
            self._other = self.weight = None
