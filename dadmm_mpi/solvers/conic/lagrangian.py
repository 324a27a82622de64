"""A composite program from afar, by the augmented Lagrangian method. Newton's method then finishes.

    y ← the least of the cost, with each term that has a multiplier replaced by its Moreau envelope
    z ← f, and σ grows

Li, Sun and Toh, "A highly efficient semismooth Newton augmented Lagrangian method for solving lasso
problems".
"""

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.solvers.base import check_stop
from dadmm_mpi.solvers.conic.newton import CompositeNewton, Iterate
from dadmm_mpi.solvers.numerics.line_search import line_search

_FIRST_FACTOR = 1.0  # on σ
_GROWTH = 5.0
_MOST_FACTOR = 1e6  # a larger one costs Newton's system its digits
_MOST_STEPS = 120  # Newton steps; more would cost several times what Clarabel does
_STEPS_PER_VARIABLE = 4  # more for a tall program, in which a step may find just one of the active rows
_ROWS_PER_STEP = 20  # but only as far as its rows make Clarabel slow
_RIDGE = 1e-2  # times the error: it shortens the moves along which the cost is linear
_LEAST_RIDGE = 1e-8  # keeps the Hessian definite
_STEPS_PER_ROUND = 12  # after them z moves, but σ does not grow
_INNER = 0.1  # a round ends once y is this much nearer to stationary than to feasible
_FIRST_TRY = 1e-3  # the error at which the active set is likely right, so that full Newton steps are tried
_NEXT_TRY = 1e-2  # the error's fall until they are tried again
_WINDOW = -0.3, 0.1  # of slopes that end a line search: the strong Wolfe condition, loosely
_SHORTEST = 0.1  # an exponential's slope at the far end would make a secant step vanish


def descend(newton: CompositeNewton, y: Array, z: Array, is_brief: bool = False) -> Iterate:
    """The best point of a bounded attempt. A brief one is for a start next to the solution."""
    factor = _FIRST_FACTOR
    wanted = _FIRST_TRY
    steps = 0
    best = newton.at(y, z, newton.sigma)
    most_steps = _MOST_STEPS + min(_STEPS_PER_VARIABLE * len(y), len(z) // _ROWS_PER_STEP)
    while steps < (_STEPS_PER_ROUND if is_brief else most_steps) and best.error > newton.acceptable:
        sigma = factor * newton.sigma
        point = newton.at(y, z, sigma)
        for count in range(_STEPS_PER_ROUND):
            check_stop()
            if count and point.dual_error <= max(_INNER * min(point.primal_error, _INNER), newton.accuracy):
                factor = min(factor * _GROWTH, _MOST_FACTOR)
                break
            steps += 1
            try:
                ridge = max(_LEAST_RIDGE, _RIDGE * point.dual_error / factor)
                newton.factor(point, sigma, np.positive, ridge)
                move = newton.hessian.solve(-point.gradient, float(np.linalg.norm(point.gradient)))
                point = newton.at(point.y + _line_search(newton, point, move, sigma) * move, z, sigma)
            except np.linalg.LinAlgError:
                return best
            if not point.error < np.inf:
                return best
        y = point.y
        z = point.f[: len(z)]
        if point.error <= wanted:
            wanted = _NEXT_TRY * point.error
            point = newton.solve(y, z)
        best = min(best, point, key=lambda point: point.error)
    return best


def _line_search(newton: CompositeNewton, point: Iterate, move: Array, sigma: Array) -> float:
    """The share of the move at which the objective is about least."""
    change = newton.matrix.dot(move)
    P = newton.composite.P
    first = point.gradient.dot(move)
    curvature = 0.0 if P is None else move.dot(P.dot(move))

    def slope(share: float) -> float:
        f = newton.respond(point.t + share * change, point.z, sigma)[0]
        return first + share * curvature + (f - point.f).dot(change)

    return line_search(slope, first, slope(1.0), _WINDOW, _SHORTEST) if first < 0 else 0.0
