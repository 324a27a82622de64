"""Picks the quickest method that solves a program exactly. The limits are in `thresholds.py`."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.errors import InputError, suggest
from dadmm_mpi.program.compose import box, fix_head, has_set, tidy, without_cost, without_rows
from dadmm_mpi.program.losses import all_losses
from dadmm_mpi.program.matrices import nonzeros, selection
from dadmm_mpi.program.metric import Metric, Weight
from dadmm_mpi.program.numbers.near_misses import without_near_misses
from dadmm_mpi.program.numbers.scale import curvatures, has_cost
from dadmm_mpi.program.program import Program
from dadmm_mpi.program.recession import separates_classes
from dadmm_mpi.program.stacks import part_of
from dadmm_mpi.solvers import thresholds
from dadmm_mpi.solvers.active_set.solver import DenseActiveSet
from dadmm_mpi.solvers.base import Infeasible, Solver, SolverError, Unbounded
from dadmm_mpi.solvers.closed_form.box_and_sum import BoxAndSum, has_box_and_sum, is_box_and_sum
from dadmm_mpi.solvers.closed_form.linear_system import LinearSystem
from dadmm_mpi.solvers.closed_form.separable import Separable, has_simple_prox, is_diagonal, is_separable
from dadmm_mpi.solvers.conic.solver import ConicSolver
from dadmm_mpi.solvers.one_by_one import OneByOne
from dadmm_mpi.solvers.prepared import PreparedSolver, Subproblem
from dadmm_mpi.solvers.projected_newton.multipliers import MethodOfMultipliers
from dadmm_mpi.solvers.projected_newton.solver import ProjectedNewton
from dadmm_mpi.solvers.published_inner.bsum import Bsum
from dadmm_mpi.solvers.published_inner.inner_admm import InnerAdmm
from dadmm_mpi.solvers.published_inner.method import InnerMethod
from dadmm_mpi.solvers.renewal import renewed
from dadmm_mpi.solvers.smooth_newton import SmoothNewton
from dadmm_mpi.solvers.sparse_active_set.solver import SparseActiveSet

_SMOOTH = {"squared", "logistic"}
_KINKED = {"hinge", "absolute"}
_METHODS = ("bsum", "fista", "admm")
_NOTHING = np.empty(0)
_STALLED = 1e-4  # an error that a given function leaves only where it has no minimum


def make_solver(
    program: Program,
    A: Matrix | None,
    one_sided: Array | None = None,
    method: InnerMethod | str | None = None,
    earlier: Solver | None = None,
) -> Solver:
    """The solver of this program's step. A = None is the identity; `method` names an inner solver.

    The `earlier` solver of a like program is used up: it takes the new data, or passes its warm start on.
    """
    if one_sided is not None:
        one_sided = np.asarray(one_sided, dtype=bool) if np.any(one_sided) else None
    if program.batch:
        return _for_stack(Subproblem(program, A, one_sided))
    subproblem = Subproblem(_checked(program), A, one_sided)
    if method is not None:
        return _by_name(method, subproblem)
    return renewed(earlier, subproblem, _choose)


def minimize(program: Program) -> Array:
    """A minimizer of the program. Raises Infeasible or Unbounded where there is none."""
    if not program.batch:
        return make_responder(program)(np.zeros(program.size))
    solver = _for_stack(Subproblem(program, np.empty((0, program.size))))
    if isinstance(solver, OneByOne):
        return np.array([minimize(part_of(program, k)) for k in range(*program.batch)])
    return solver.solve(1.0, np.empty((*program.batch, 0)))


def patterns(program: Program) -> Array:
    """For each program of a stack, a row of all that the choice of its method depends on."""
    lower, upper = box(program)
    count = program.batch
    flags = [is_diagonal(program.P), has_box_and_sum(program), (lower <= upper).all(axis=1)]
    flags += [] if program.l1 is None else [program.l1.any(axis=1)]
    flags += [] if program.h is None else [program.h < np.inf]
    entries = curvatures(program) > 0, lower > -np.inf, upper < np.inf, lower < np.inf, upper > -np.inf
    return np.column_stack(
        [np.broadcast_to(own, count) if own.ndim < 2 else own for own in (*flags, *entries)]
    )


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
    solver = _choose(Subproblem(_checked(program), np.empty((0, program.size))))
    blank = solver.memory()
    is_costly = has_cost(program)

    def respond(c: Array) -> Array:
        solver.restart(blank)
        solver.extra_q = c if is_costly or not c.any() else c / np.abs(c).max()
        x = solver.solve(1.0, _NOTHING)
        has_stalled = bool(program.smooth) and solver.error > _STALLED
        if has_stalled or separates_classes(program, solver.extra_q, x):
            raise Unbounded("its cost falls without end; the classes may be separable")
        return x

    return respond


def _checked(program: Program) -> Program:
    program = without_near_misses(program)
    lower, upper = box(program)
    if (crossed := (lower > upper) | (lower == np.inf) | (upper == -np.inf)).any():
        k = crossed.argmax()
        raise Infeasible(f"no value of variable {k} lies between its bounds {lower[k]:g} and {upper[k]:g}")
    return tidy(program)


def _choose(subproblem: Subproblem) -> PreparedSolver:
    if subproblem.program.smooth:
        return SmoothNewton(subproblem, lambda model: _choose(subproblem._replace(program=tidy(model))))
    if is_separable(subproblem):
        return _SeparableWherePossible(subproblem)
    return _BoxAndSumWherePossible(subproblem) if is_box_and_sum(subproblem) else _general(subproblem)


def _for_stack(subproblem: Subproblem) -> Solver:
    """Each program gets the method that it would get alone."""
    program = subproblem.program
    flags = patterns(subproblem.program)

    def alone(k: int) -> PreparedSolver:
        return _choose(subproblem._replace(program=_checked(part_of(program, k))))

    if (first := alone(0)).takes_stacks and (flags == flags[0]).all():
        return type(first)(subproblem._replace(program=tidy(program)))
    return OneByOne(alone)


def _general(subproblem: Subproblem) -> PreparedSolver:
    program = subproblem.program
    size = subproblem.program.size
    kinds = {loss.kind for loss in all_losses(program)}
    if not kinds <= _SMOOTH | _KINKED:
        return ConicSolver(subproblem)
    is_dense = _fits_dense(subproblem)
    is_curved = bool(program.cones or program.groups or program.balls)
    has_norms = program.l1 is not None or bool(program.groups)
    has_inequalities = subproblem.one_sided is not None or has_set(replace(program, E=None, e=None))
    is_nonsmooth = has_norms or has_inequalities or not kinds <= _SMOOTH

    if kinds <= _SMOOTH and not program.balls:
        small = thresholds.SMALL_LOGISTIC if "logistic" in kinds else thresholds.SMALL
        is_large = size > (small if is_nonsmooth else thresholds.SMALL_SMOOTH)
        is_worth_it = program.groups or (is_large and (kinds or (is_dense and is_nonsmooth)))
        if is_worth_it and has_simple_prox(program):
            return ProjectedNewton(subproblem)
        if size > thresholds.SMALL and is_dense and has_norms and has_simple_prox(without_rows(program)):
            return MethodOfMultipliers(subproblem)
    if is_curved or "logistic" in kinds:
        return ConicSolver(subproblem)

    # What is left is an LP or a QP, which may have l1, hinge and absolute terms.
    is_narrow = program.e is not None and size - len(program.e) <= thresholds.FEW_FREE
    if not (is_dense or (is_narrow and size <= thresholds.MEDIUM)):
        return SparseActiveSet(subproblem)
    kinks = sum(len(loss.offset) for loss in program.losses if loss.kind in _KINKED)
    if kinks > thresholds.TALL * size and kinks * size >= thresholds.MANY_KINKS:
        return ConicSolver(subproblem)
    return DenseActiveSet(subproblem) if is_nonsmooth else LinearSystem(subproblem)


def _fits_dense(subproblem: Subproblem) -> bool:
    """Whether the program is small, or full enough for dense linear algebra to pay."""
    program = subproblem.program
    size = subproblem.program.size
    if not thresholds.SMALL < size <= thresholds.LARGE:
        return size <= thresholds.SMALL
    matrices = (program.P, program.G, program.E, subproblem.A, *(loss.matrix for loss in program.losses))
    return sum(nonzeros(M) for M in matrices if M is not None) >= thresholds.DENSE * size**2


def _by_name(chosen: InnerMethod | str, subproblem: Subproblem) -> PreparedSolver:
    """One of the paper's inner solvers. Each takes thousands of proximal steps, so these must be cheap."""
    chosen = InnerMethod(chosen) if isinstance(chosen, str) else chosen
    if (method := chosen.solver) not in _METHODS:
        raise InputError(f"unknown inner solver '{method}'; {suggest(method, _METHODS)}")
    if chosen.stop == "published" and is_separable(subproblem):  # such as the step of Chang's x₀
        return _choose(subproblem)
    refusal = "the inner solver '{}' cannot take this problem: {}; set algorithm.inner.solver to auto"
    program = subproblem.program
    most = thresholds.LARGE
    if method == "admm" and program.size > most:
        raise InputError(refusal.format(method, f"it inverts a dense matrix, for at most {most} variables"))
    prox = _choose(Subproblem(program if method != "admm" else without_rows(program)))
    if isinstance(prox, ConicSolver):
        cause = "cones" if program.cones else "norms and constraints that overlap, or a large sparse program"
        reason = f"it needs a cheap proximal map, and there is none for {cause}"
        raise InputError(refusal.format(method, reason))
    if method != "admm":
        return Bsum(subproblem, prox, chosen)
    return InnerAdmm(subproblem, prox, chosen, lambda: minimize(without_cost(program)))


class _WherePossible(PreparedSolver):
    """A dense weight ties the variables together after all, and then another method steps in."""

    _closed_form: Callable[[Array], Array]
    _other: PreparedSolver | None = None
    _kept = _NOTHING  # the other method's memory, until that is made

    def set_weight(self, weight: Weight) -> None:
        if not (isinstance(weight, Metric) and weight.dense):
            self._other = None
            super().set_weight(weight)
        elif self._other is None:
            self._other = _general(Subproblem(self.program, self.A))
            if len(self._kept):
                self._other.restart(self._kept)
        self.weight = weight

    def step(self, target: Array) -> Array:
        if self._other is None:
            return self._closed_form(target)
        x = self.delegate(self._other, target)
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


class _SeparableWherePossible(_WherePossible, Separable):
    _closed_form = Separable.step


class _BoxAndSumWherePossible(_WherePossible, BoxAndSum):
    _closed_form = BoxAndSum.step
