"""A saddle problem from a nearby point: the method of multipliers, with semismooth Newton steps inside.

The augmented Lagrangian is piecewise quadratic, and its multipliers are y = clip(v), with v affine in x. A
Newton step that moves no v across a limit minimizes it. Otherwise an exact line search follows, as in QPALM.
The penalty is so stiff that this acts as an active-set method, and on a settled active set as iterative
refinement with one set of factors. Rows may be redundant, and the Hessian singular.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.solvers.base import check_stop
from dadmm_mpi.solvers.numerics.anderson import Anderson
from dadmm_mpi.solvers.semismooth_qp.kkt import make_factors
from dadmm_mpi.solvers.semismooth_qp.saddle import Saddle
from dadmm_mpi.solvers.thresholds import FLOOR

_REGULARIZATION = 2e-8  # on both sides; factors without pivoting break down as its square nears rounding
_ACCURACY = 1e-12  # of the residuals; extrapolation between iterations amplifies what is left
_ACCEPTED = 1e-11  # an error below this is accepted once it stops falling fast
_LEAST_SIZE = 1e-7  # in sizes: added to the mean of |x|, so that it can divide
_MOST_MULTIPLIER = 1e3  # times the cost's terms: larger ones cancel each other, and must not hide an error
_SLOW = 0.01  # a round that cuts the error by less is extrapolated
_HISTORY = 7  # points to extrapolate from; older ones add rounding rather than directions
_STALLED = 0.3  # one that cuts it by less than this moves the balance
_SHIFT = 8.0  # by this factor
_GROWN = 4.0  # a point that has grown this much is measured against new terms
_LEEWAY = 1e4  # how far the balance may be from |y| / |x|
_SMALL = 1e-3  # in sizes: less than this tells nothing of the balance
_LONGEST = 1e4  # in Newton steps: a longer move could be made of rounding errors
_DIVERGED = 1e6  # times all that is given: an x that only an unbounded cost leads to
_MANY = 8  # rows that cross at once, from which full steps are taken while their number falls
_CURVED = 1e-4  # the most that the ridge may add to the curvature along such a step


class Attempt(NamedTuple):
    """The best point (x, y) of a bounded attempt."""

    point: Array
    error: float
    """The largest residual of the optimality conditions, relative to its terms."""
    balance: float
    """About |y| / |x|. It splits the regularization between the two, and leans to whichever lags."""


class SaddleNewton:
    """Solves a `Saddle` from a given point. It keeps its factors while the active set and balance stay."""

    def __init__(self, saddle: Saddle) -> None:
        self._saddle = saddle
        self._factors = make_factors(saddle)
        self.set_cost_level(1.0)

    def set_cost_level(self, level: float) -> None:
        """Call it whenever the saddle's softness has changed."""
        self._level = level
        self._factored = (0.0, b"")

    def solve(self, side: Array, start: Array, balance: float, most_steps: int) -> Attempt:
        """The best point within this many Newton steps, whatever came before. A balance of 0 is unknown."""
        saddle = self._saddle
        n = self._saddle.width
        self._side = side
        self._balance = balance
        self._steps_left = most_steps
        self._point = start.copy()
        self._x = self._point[:n]
        self._y = self._point[n:]
        self._limit(self._y, out=self._y)
        self._active = self._is_inside(self._y)
        self._crossings = np.inf
        given = n + self._x.dot(self._x) + np.square(side[n:] * (saddle.softness > 0)).sum()
        self._most_squared_norm = _DIVERGED**2 * given
        self._best = Attempt(start, np.inf, balance)
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError, _GivenUp):
            self._iterate()
        return self._best

    def _iterate(self) -> None:
        is_flat: bool | None = False
        while is_flat is not None:
            self._keep_balance()
            self._minimize(self._residual(), is_flat)
            is_flat = self._refine()

    def _refine(self) -> bool | None:
        """Rounds of the method of multipliers, while the active set and the point's size stand still.

        Gives None if it is done, or else whether it has stalled along a flat direction.
        """
        terms = self._terms()
        sizes = self._sizes()
        last_error = np.inf
        history = Anderson(_HISTORY)
        while True:
            residual = self._residual()
            misses = self._misses(residual) / terms
            worst = int(np.abs(misses).argmax())
            error = abs(float(misses[worst]))
            if last_error < np.inf and not (sizes < _GROWN * self._sizes()).all():
                return False
            point = self._point.copy()
            if error < self._best.error:
                self._best = Attempt(point, error, self._balance)
            is_slow = not error < _SLOW * last_error
            if error <= _ACCURACY or (is_slow and self._best.error <= _ACCEPTED) or not error < np.inf:
                return None
            if history.has_extrapolated and error > _STALLED * last_error:
                is_flat = worst < self._saddle.width
                self._balance *= 1 / _SHIFT if is_flat else _SHIFT
                return is_flat
            history.add(point, misses)
            if is_slow:
                self._point[:] = history.extrapolate()
                self._limit(self._y, out=self._y)
                residual = self._residual()
            last_error = error
            if not self._minimize(residual, False):
                terms = self._terms()
                sizes = self._sizes()
                last_error = np.inf
                history = Anderson(_HISTORY)

    def _minimize(self, residual: Array, is_flat: bool) -> bool:
        """Minimizes the augmented Lagrangian about the present y. Tells whether the active set stood still.

        `is_flat` asks for a line search in any case, as the ridge may hold the step back.
        """
        n = self._saddle.width
        x = self._x
        y = self._y
        before = self._active
        softness = self._saddle.softness + _REGULARIZATION / self._balance
        v = y - residual[n:] / softness
        active = self._is_inside(v)
        limited = np.where(active, y, self._limit(v))
        has_moved = bool((limited != y).any())
        while True:
            if has_moved:
                y[:] = limited
                residual = self._residual()
                residual[n:] = softness * (y - v)
            move = self._newton_step(residual, softness, active)
            dx = move[:n]
            goal = y + move[n:]
            limited = self._limit(goal)
            crossings = int(np.count_nonzero(limited != np.where(active, goal, y)))
            if not (crossings or is_flat):
                x += dx
                y[:] = limited
                self._active = active
                return not has_moved and active.tobytes() == before.tobytes()
            length = self._length(dx, v, goal - v, softness, active, crossings)
            x += length * dx
            v += length * (goal - v)
            if not x.dot(x) < self._most_squared_norm:
                raise _GivenUp
            was_active = active
            active = self._is_inside(v)
            limited = self._limit(v)
            if not is_flat and not length > 0 and (was_active == active).all():  # rounding holds it
                y[:] = limited
                self._active = active
                return False
            has_moved = True
            is_flat = False

    def _newton_step(self, residual: Array, softness: Array, active: Array) -> Array:
        check_stop()
        if not self._steps_left:
            raise _GivenUp
        self._steps_left -= 1
        key = self._balance, active.tobytes()
        if key != self._factored:
            self._factored = (0.0, b"")  # in case the update fails
            self._factors.update(_REGULARIZATION * self._balance, softness, active)
            self._factored = key
        return self._factors.solve(residual)

    def _length(
        self, dx: Array, v: Array, dv: Array, softness: Array, active: Array, crossings: int
    ) -> float:
        """Where the augmented Lagrangian is least along the step. It has a knot where a v meets a limit."""
        saddle = self._saddle
        row_curvatures = softness * dv * dv
        curvature = saddle.curvature(dx) + row_curvatures.dot(active)
        ridge = _REGULARIZATION * self._balance * dx.dot(dx)
        if _MANY <= crossings < self._crossings and ridge < _CURVED * curvature:
            self._crossings = crossings
            return 1.0
        self._crossings = 0
        to_low = (saddle.low - v) / dv
        to_high = (saddle.high - v) / dv
        enter = np.minimum(to_low, to_high)
        leave = np.maximum(to_low, to_high)
        entering = ~active & (enter >= 0) & (enter < _LONGEST)
        leaving = (active | entering) & (leave < _LONGEST)
        knots = np.concatenate([[0], enter[entering], leave[leaving], [_LONGEST]])
        changes = np.concatenate([[curvature], row_curvatures[entering], -row_curvatures[leaving], [0]])
        order = knots.argsort(kind="stable")
        knots = knots[order]
        curvatures = changes[order].cumsum()
        slopes = (curvatures[:-1] * (knots[1:] - knots[:-1])).cumsum() - (curvature + ridge)
        piece = (slopes >= 0).argmax()
        return float(knots[piece + 1] - slopes[piece] / curvatures[piece]) if slopes[piece] >= 0 else _LONGEST

    def _residual(self) -> Array:
        residual = self._side - self._saddle.system @ self._point
        residual[self._saddle.width :] += self._saddle.softness * self._y
        return residual

    def _misses(self, residual: Array) -> Array:
        """The residual without the slack of the rows whose y rightly rests on a limit."""
        saddle = self._saddle
        misses = residual.copy()
        slack = misses[saddle.width :]
        slack *= self._y != np.where(slack > 0, saddle.low, saddle.high)
        return misses

    def _terms(self) -> Array:
        """What each residual is measured against. All of x, or all of y, may be zero but for rounding."""
        n = self._saddle.width
        sizes = np.abs(self._point)
        terms = self._saddle.magnitudes @ sizes + np.abs(self._side)
        largest_cost_term = max(np.abs(self._side[:n]).max(), (sizes * self._saddle.cost_factors).max())
        terms[:n] = np.minimum(terms[:n], _MOST_MULTIPLIER * largest_cost_term)
        dual_size = terms[:n].sum() / n
        size = sizes[:n].sum() / n + _LEAST_SIZE
        terms[:n] += FLOOR * (dual_size + _LEAST_SIZE * size * min(self._balance, self._level))
        terms[n:] += FLOOR * size
        return terms

    def _sizes(self) -> Array:
        return np.array([_mean_size(self._x) + _SMALL, _mean_size(self._y) + _SMALL * self._level])

    def _keep_balance(self) -> None:
        size, dual_size = self._sizes().tolist()
        ratio = dual_size / size
        self._balance = min(max(self._balance or ratio, ratio / _LEEWAY), ratio * _LEEWAY)

    def _limit(self, v: Array, out: Array | None = None) -> Array:
        return np.minimum(np.maximum(v, self._saddle.low), self._saddle.high, out=out)

    def _is_inside(self, v: Array) -> Array:
        return (self._saddle.low < v) & (v < self._saddle.high)


class _GivenUp(Exception):
    """The attempt has run out of steps, or has run off."""


def _mean_size(vector: Array) -> float:
    return float(vector.dot(vector) / max(len(vector), 1)) ** 0.5
