"""The table of local solvers, and the ways to get the one that suits a program."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.errors import InputError, suggest
from dadmm_mpi.program.compose import box, fix_head, tidy, without_cost, without_rows
from dadmm_mpi.program.matrices import selection
from dadmm_mpi.program.numbers.near_misses import without_near_misses
from dadmm_mpi.program.numbers.scale import curvatures, has_cost
from dadmm_mpi.program.program import Program
from dadmm_mpi.program.recession import separates_classes
from dadmm_mpi.program.stacks import part_of
from dadmm_mpi.solvers import suitability, thresholds
from dadmm_mpi.solvers.active_set.solver import DenseActiveSet
from dadmm_mpi.solvers.adapters import OneByOne, Opaque, WithDiagonalWeight
from dadmm_mpi.solvers.base import Infeasible, Solver, SolverError, Subproblem, Unbounded
from dadmm_mpi.solvers.closed_form.box_and_sum import BoxAndSum, has_box_and_sum, is_box_and_sum
from dadmm_mpi.solvers.closed_form.linear_system import LinearSystem
from dadmm_mpi.solvers.closed_form.separable import Separable, is_diagonal, is_separable
from dadmm_mpi.solvers.conic.solver import ConicSolver
from dadmm_mpi.solvers.prepared import PreparedSolver
from dadmm_mpi.solvers.projected_newton.multipliers import MethodOfMultipliers
from dadmm_mpi.solvers.projected_newton.solver import ProjectedNewton
from dadmm_mpi.solvers.published_inner.bsum import Bsum
from dadmm_mpi.solvers.published_inner.inner_admm import InnerAdmm
from dadmm_mpi.solvers.published_inner.method import InnerMethod
from dadmm_mpi.solvers.renewal import renewed
from dadmm_mpi.solvers.semismooth_qp.solver import SemismoothQp
from dadmm_mpi.solvers.smooth_newton import SmoothNewton

_INNER_SOLVERS = ("bsum", "fista", "admm")
_NOTHING = np.empty(0)
_STALLED = 1e-4  # an error that a given function leaves only where it has no minimum


class Method(NamedTuple):
    """A row of `METHODS`."""

    accepts: Callable[[Subproblem], bool]
    """It need not exclude what the rows above have taken."""
    make: Callable[[Subproblem], Solver]


class _Separable(WithDiagonalWeight, Separable):
    _closed_form = Separable.step


class _BoxAndSum(WithDiagonalWeight, BoxAndSum):
    _closed_form = BoxAndSum.step


METHODS = (
    Method(suitability.has_given_function, lambda subproblem: SmoothNewton(subproblem, _choose)),
    Method(is_separable, lambda subproblem: _Separable(subproblem, _choose_for_dense_weight)),
    Method(is_box_and_sum, lambda subproblem: _BoxAndSum(subproblem, _choose_for_dense_weight)),
    Method(suitability.is_smooth_with_simple_prox, ProjectedNewton),
    Method(suitability.is_dense_with_norms, MethodOfMultipliers),
    Method(suitability.is_large_sparse_qp, SemismoothQp),
    Method(suitability.is_equality_qp, LinearSystem),
    Method(suitability.is_qp_with_few_kinks, DenseActiveSet),
    Method(lambda subproblem: True, ConicSolver),
)
"""A subproblem gets the first solver that accepts it. A new solver needs a row here, and nothing else."""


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
    flags = [is_diagonal(program.P), has_box_and_sum(program), (lower <= upper).all(axis=1)]
    flags += [] if program.l1 is None else [program.l1.any(axis=1)]
    flags += [] if program.h is None else [program.h < np.inf]
    flags += [curvatures(program) > 0, lower > -np.inf, upper < np.inf, lower < np.inf, upper > -np.inf]
    return np.column_stack(
        [np.broadcast_to(flag, program.batch) if flag.ndim < 2 else flag for flag in flags]
    )


def may_take_stacks(program: Program) -> bool:
    """A quick test that most programs fail whose solver takes no stacks: at most a box and a sum limit x."""
    rows = sum(len(side) for side in (program.h, program.e) if side is not None)
    return not rows or (rows <= 2 and program.lower is not None and program.upper is not None)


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


def _method_for(subproblem: Subproblem) -> Method:
    return next(method for method in METHODS if method.accepts(subproblem))


def _make(method: Method, subproblem: Subproblem) -> PreparedSolver:
    solver = method.make(subproblem)
    return solver if isinstance(solver, PreparedSolver) else Opaque(subproblem, solver, method.make)


def _choose(subproblem: Subproblem) -> PreparedSolver:
    return _make(_method_for(subproblem), subproblem)


def _choose_for_dense_weight(subproblem: Subproblem) -> PreparedSolver:
    solvers = (_make(method, subproblem) for method in METHODS if method.accepts(subproblem))
    return next(solver for solver in solvers if not isinstance(solver, WithDiagonalWeight))


def _for_stack(subproblem: Subproblem) -> Solver:
    """Each program gets the method that it would get alone."""

    def alone(k: int) -> Subproblem:
        return subproblem._replace(program=_checked(part_of(subproblem.program, k)))

    first = alone(0)
    method = _method_for(first)
    flags = patterns(subproblem.program)
    if (flags == flags[0]).all() and method.make(first).takes_stacks:
        solver = _make(method, subproblem._replace(program=tidy(subproblem.program)))
        if solver.takes_stacks:
            return solver
    return OneByOne(lambda k: _choose(alone(k)))


def _by_name(chosen: InnerMethod | str, subproblem: Subproblem) -> PreparedSolver:
    """One of the paper's inner solvers. Each takes thousands of proximal steps, so these must be cheap."""
    chosen = InnerMethod(chosen) if isinstance(chosen, str) else chosen
    if (method := chosen.solver) not in _INNER_SOLVERS:
        raise InputError(f"unknown inner solver '{method}'; {suggest(method, _INNER_SOLVERS)}")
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
