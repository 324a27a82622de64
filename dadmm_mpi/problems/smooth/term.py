"""Adds a user's function to a program: finds points of the set at which it is finite, and checks it there."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.errors import InputError
from dadmm_mpi.problems.smooth.checks import brief, check_convexity, check_gradient
from dadmm_mpi.problems.smooth.function import GivenFunction
from dadmm_mpi.problems.smooth.precision import check_repeatable, precision_of
from dadmm_mpi.program.compose import add, box, has_set, without_cost
from dadmm_mpi.program.matrices import positive, scaled, selection, stack
from dadmm_mpi.program.numbers.huge_bounds import without_bounds_from
from dadmm_mpi.program.numbers.roundoff import without_roundoff, zeroed
from dadmm_mpi.program.numbers.scale import sizes_as_given
from dadmm_mpi.program.program import Loss, Program, Smooth
from dadmm_mpi.program.smooth import diagonal_hessian
from dadmm_mpi.solvers.base import SolverError
from dadmm_mpi.solvers.choose import make_solver, minimize

_IDLE = 1e6  # a bound from here on says nothing of where the function will be asked
_DISTANCES = 0.3, -0.3, 1.0, -1.0, 0.01, 10.0, -10.0, 1000.0, -1000.0  # of the trial points, in sizes
_INWARDS = 0.1  # of the way from a trial point to the center, which takes it off the set's edge
_BARRIER_SLACK = 1e-6  # of a row's terms: lets the barrier pass rows that hold with equality on the whole set
_CHECKED_POINTS = 2


def with_smooth(
    program: Program,
    function: Callable[[Array], Any],
    variable: Any,
    ties: Sequence[tuple[Matrix, Array]],
    is_checked: bool = False,
) -> Program:
    """The program with the cost `function` of the CVXPY `variable`, which is the first entries of its x.

    `ties` are affine maps of x that are to be near zero, and only help to guess the variable's size.
    """
    if not callable(function):
        kind = type(function).__name__
        raise InputError(f"smooth must be a function that returns the value and the gradient, not {kind}")
    count = variable.size
    region = without_cost(program)
    lower, upper = (bound[:count] for bound in box(program))
    is_symmetric = variable.ndim == 2 and variable.is_symmetric()
    given = GivenFunction(function, variable.shape, lower, upper, is_symmetric)
    rows = (stack([A for A, _ in ties]), np.concatenate([b for _, b in ties])) if ties else (None, None)
    all_sizes = _sizes(without_bounds_from(_IDLE, region), *rows)
    sizes = all_sizes[:count]
    try:
        nearest = _projection(region, sizes)
        middle = nearest(_middle(region, all_sizes)[:count])
    except SolverError:  # the run reports an empty set as infeasible, as for any other model
        return program

    spread = sizes * np.random.default_rng(0).uniform(0.5, 1.5, (len(_DISTANCES), count))
    spread[2:4] *= np.where(np.arange(count) % 2, -1, 1)
    trials = [nearest(middle + distance * move) for distance, move in zip(_DISTANCES, spread, strict=True)]
    center = _first_inside(given, [middle, *map(nearest, _guesses(variable, sizes)), *trials])
    points = np.array([center, *(x + _INWARDS * (center - x) for x in trials)])
    points = points[[given(x)[0] < np.inf for x in points]]
    if not is_checked:
        check_repeatable(given, points)
        for x in points[1 : 1 + _CHECKED_POINTS] if len(points) > 1 else points:
            check_gradient(given, x, sizes)
        check_convexity(given, points)

    near = [x for x, distance in zip(trials, _DISTANCES, strict=True) if abs(distance) <= 10]
    is_total = all(given(x)[0] < np.inf for x in (nearest(np.zeros(count)), *near))
    given.center = center if has_set(region) else None
    term = Smooth(
        np.arange(count), given, lower, upper, sizes, points, np.zeros(count), np.zeros(count), is_total
    )
    term = replace(term, precision=precision_of(given, points, sizes))
    curvature = diagonal_hessian(term, center)
    term = replace(term, curvature=curvature, linear=given(center)[1] - curvature * center)
    return replace(program, smooth=(*program.smooth, term))


def _sizes(region: Program, A: Matrix | None, b: Array | None) -> Array:
    """Tiny numbers count only as the ends of a box: the function may lead far from any other."""
    lower, upper = box(region)
    firm = sizes_as_given(without_roundoff(region), zeroed(A), zeroed(b))
    return positive(firm, np.minimum(positive(upper - lower), 1.0))


def _projection(region: Program, sizes: Array) -> Callable[[Array], Array]:
    """The projection of the first entries of x on the set."""
    rows = scaled(selection(np.arange(len(sizes)), region.size), 1 / sizes)
    solver = make_solver(region, rows)
    return lambda x: solver.solve(1.0, x / sizes)[: len(sizes)]


def _middle(region: Program, sizes: Array) -> Array:
    """A point that keeps away from the set's edges: in a polyhedron, the analytic center near zero."""
    lower, upper = box(region)
    margin = np.minimum(sizes, (upper - lower) / 2)
    middle = np.clip(0.0, lower + margin, upper - margin)
    if region.G is None and region.E is None:
        return middle
    below, above = (
        np.flatnonzero((np.abs(bound) < _IDLE * sizes) & (lower < upper)) for bound in (lower, upper)
    )
    rows = [(selection(below, region.size), -lower[below]), (-selection(above, region.size), upper[above])]
    if region.G is not None and region.h is not None:
        rows.append((-region.G, region.h))
    matrix = stack([matrix for matrix, _ in rows])
    offset = np.concatenate([offset for _, offset in rows])
    units = positive(abs(matrix) @ sizes)
    barrier = Loss("log", scaled(matrix, 1 / units), offset / units + _BARRIER_SLACK)
    proximal = Loss(
        "squared", scaled(selection(np.arange(region.size), region.size), 1 / sizes), -middle / sizes
    )
    with suppress(SolverError):
        return minimize(add(region, Program(region.size, losses=(barrier, proximal))))
    return middle


def _guesses(variable: Any, sizes: Array) -> list[Array]:
    """Points to try where no constraint states the domain: the variable's value, and the usual ones."""
    guesses = [] if variable.value is None else [np.asarray(variable.value, dtype=float).ravel()]
    if variable.ndim == 2 and variable.shape[0] == variable.shape[1]:
        guesses += [share * sizes * np.eye(variable.shape[0]).ravel() for share in (0.5, 0.01)]
    return [*guesses, sizes / 2, sizes / (2 * len(sizes))]


def _first_inside(given: GivenFunction, candidates: list[Array]) -> Array:
    for x in candidates:
        if given(x)[0] < np.inf:
            return x
    given(candidates[0])
    raise InputError(
        f"smooth is not finite at any point that was tried. State its domain by constraints, or set the "
        f"variable's value to a point inside it. At {brief(candidates[0])} it {given.complaint}"
    )
