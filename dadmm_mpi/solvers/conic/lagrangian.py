"""A composite program from afar, by the augmented Lagrangian method. Newton's method then finishes.

    y ← the least of the cost, with each term that has a multiplier replaced by its Moreau envelope
    z ← f, and σ grows

Li, Sun and Toh, "A highly efficient semismooth Newton augmented Lagrangian method for solving lasso
problems".
"""

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.solvers.base import check_stop
from dadmm_mpi.solvers.conic.newton import Point, Semismooth

_FIRST_FIRMNESS, _GROWTH, _MOST_FIRMNESS = 1.0, 5.0, 1e6  # factors on σ
_MOST_STEPS = 120
_RIDGE = 1e-2  # times the error: it shortens the moves along which the cost is linear
_LEAST_RIDGE = 1e-8
_STEPS_PER_ROUND = 12
_FIRST_TRY, _NEXT_TRY = (
    1e-3,
    1e-2,
)  # the error at which Newton's method is first tried, and its fall until the next
_MOST_TRIALS = 30


def descend(newton: Semismooth, y: Array, z: Array) -> Point:
    """The best point of a bounded attempt."""
    firmness, wanted, steps = _FIRST_FIRMNESS, _FIRST_TRY, 0
    best = newton.at(y, z, newton.sigma)
    while steps < _MOST_STEPS and best.error > newton.acceptable:
        sigma = firmness * newton.sigma
        point = newton.at(y, z, sigma)
        for count in range(_STEPS_PER_ROUND):
            check_stop()
            if count and point.dual_error <= max(0.1 * min(point.primal_error, 0.1), newton.accuracy):
                firmness = min(firmness * _GROWTH, _MOST_FIRMNESS)
                break
            steps += 1
            try:
                newton.factor(
                    point, sigma, np.positive, max(_LEAST_RIDGE, _RIDGE * point.dual_error / firmness)
                )
                move = newton.hessian.solve(-point.gradient, float(np.linalg.norm(point.gradient)))
                point = newton.at(point.y + _line_search(newton, point, move, sigma) * move, z, sigma)
            except np.linalg.LinAlgError:
                return best
            if not point.error < np.inf:
                return best
        y, z = point.y, point.f[: len(z)]
        if point.error <= wanted:
            wanted, point = _NEXT_TRY * point.error, newton.solve(y, z)
        best = min(best, point, key=lambda point: point.error)
    return best


def _line_search(newton: Semismooth, point: Point, move: Array, sigma: Array) -> float:
    """The share of the move at which the objective is about least."""
    change, P = newton.matrix.dot(move), newton.composite.P
    first, bend = point.gradient.dot(move), 0.0 if P is None else move.dot(P.dot(move))

    def slope(share: float) -> float:
        f = newton.respond(point.t + share * change, point.z, sigma)[0]
        return first + share * bend + (f - point.f).dot(change)

    low, falling, high, rising = 0.0, first, 1.0, slope(1.0)
    if rising <= -0.1 * first:
        return 1.0
    for count in range(_MOST_TRIALS):  # the secant rule, and halving where that is slow
        share = (
            low + (high - low) * max(falling / (falling - rising), 0.1)
            if count % 2 == 0
            else (low + high) / 2
        )
        value = slope(share)
        if 0.3 * first <= value <= -0.1 * first:
            return share
        low, falling, high, rising = (
            (share, value, high, rising) if value < 0 else (low, falling, share, value)
        )
    return low
