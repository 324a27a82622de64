"""Smooth costs with a box, l1 and group norms, by Newton's method on the variables that are not held.

Its work grows with the number of free variables, so it suits large programs with sparse solutions.
"""

from typing import Self

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.solvers.base import Subproblem, check_stop
from dadmm_mpi.solvers.conic.solver import WithFallback
from dadmm_mpi.solvers.numerics.line_search import line_search
from dadmm_mpi.solvers.prepared import require_finite
from dadmm_mpi.solvers.projected_newton.quadratic_model import QuadraticModel
from dadmm_mpi.solvers.projected_newton.separable_part import SeparablePart
from dadmm_mpi.solvers.projected_newton.smooth_part import SmoothPart
from dadmm_mpi.solvers.thresholds import HALF_DIGITS, ROUNDING, SLOW

_MOST_STEPS = 200  # then Clarabel takes over
_FEW = 10  # variables that may always be freed at once, or be pinned in a model that is kept
_GROWTH = 4  # for so many free variables, one more may be freed at once
_RIDGE = 1e-9  # relative to the curvature: rounding grows as it shrinks, so it shrinks only when in the way
_RIDGE_GROWTH = 3.0  # with new free variables
_RIDGE_FALL = 1 / 30  # after a full step that gained little
_NEAR = 1e-3  # an error from which a curved cost is as good as quadratic
_WINDOW = -0.1, 0.01  # of slopes that end a line search; a trial is cheap beside a new model
_INSIDE = 1e-12  # the ends of a move may be kinks, so slopes are taken just inside


class ProjectedNewton(WithFallback):
    """Frees a few variables at a time, and searches along the Newton step within their bounds."""

    method = "projected Newton"

    def __init__(self, subproblem: Subproblem) -> None:
        super().__init__(subproblem)
        self._separable = SeparablePart(self.program)
        self._x = np.clip(0.0, self._separable.lower, self._separable.upper)
        self._model: QuadraticModel | None = None

    def take_warm_start(self, earlier: Self) -> None:
        self._x = np.clip(earlier._x, self._separable.lower, self._separable.upper)

    def prepare(self) -> None:
        self._smooth = SmoothPart(self)
        self._model = None
        self._ridge = _RIDGE
        self._is_curved = self._separable.has_groups or self._smooth.logistic_rows > 0

    def step(self, target: Array) -> Array:
        require_finite(target.dot(target))
        self._smooth.set_target(target)
        try:
            with np.errstate(all="raise", under="ignore"):
                is_solved = self._descend()
        except (np.linalg.LinAlgError, FloatingPointError):
            is_solved = False
        if not is_solved:
            self._x = np.clip(self.fall_back(target), self._separable.lower, self._separable.upper)
            self._model = None
        return self._x.copy()

    def _descend(self) -> bool:
        smooth = self._smooth
        separable = self._separable
        x = self._x
        model = self._model
        everywhere = slice(None), smooth.columns
        known = everywhere if model is None or separable.has_box else (model.free, model.block)
        t = x[known[0]] @ known[1] + smooth.offset
        last_error = np.inf
        was_plain = False
        for count in range(_MOST_STEPS):
            check_stop()
            gradient, terms = smooth.gradient(x, t, *(everywhere if count else known))
            least = separable.least_subgradient(x, gradient)
            errors = np.maximum(np.abs(least) - smooth.rounding(x), 0) / (terms + separable.slope_bound)
            self.error = errors.max()
            if count and self.error <= self.tolerance:  # a loose tolerance must not freeze x
                return not smooth.has_diverged(x)
            held = separable.is_held(x)
            chosen = ~held
            if count or model is None:  # until x has followed the new target, the gradient misleads
                chosen |= self._to_free(errors * held, len(x) - int(held.sum()))
            if not chosen.any():
                continue
            if model is None or not self._fits(model, chosen, t if count else None):
                model = self._refit(chosen, t, least, _RIDGE_GROWTH)
            elif errors[chosen].max() > SLOW * last_error:
                model = self._refit(chosen, t, least, _RIDGE_FALL if was_plain else 1)
            lower, upper = separable.cell(x, least)
            free = model.free
            move = np.zeros(len(x))
            down = (lower - x)[free]
            up = (upper - x)[free]
            down[~chosen[free]] = up[~chosen[free]] = 0
            move[free] = model.move(least[free], down, up, x[free])
            change = move[free] @ model.block
            length = self._line_search(t, move, change, least)
            if not length and count:
                move = np.clip(-least * chosen / self._group_curvatures(), lower - x, upper - x)
                change = move[free] @ model.block
                length = self._line_search(t, move, change, least)
                if not length:
                    return self.error <= HALF_DIGITS
            was_plain = length == 1 and (down < up).all() and not (self._is_curved and self.error > _NEAR)
            move *= length
            x = self._x = np.where(move <= lower - x, lower, np.where(move >= upper - x, upper, x + move))
            t = t + length * change
            last_error = errors[chosen].max()
        return False

    def _to_free(self, errors: Array, free: int) -> Array:
        """The held variables that are furthest from optimal. Freeing many at once would overshoot."""
        most = _FEW + free // _GROWTH
        wanted = errors > self.tolerance
        if np.count_nonzero(wanted) > most:
            wanted = errors >= np.partition(errors, -most)[-most]
        if self._separable.has_groups:
            wanted |= (errors > 0) & (self._separable.totals(wanted) * self._separable.weights > 0)
        return wanted

    def _fits(self, model: QuadraticModel, chosen: Array, t: Array | None) -> bool:
        """Whether the model has these variables, few others, and the rows that are active at t."""
        if (chosen > model.chosen).any() or len(model.free) > np.count_nonzero(chosen) + _FEW:
            return False
        return t is None or np.array_equal(t > self._smooth.floor, model.active)

    def _refit(self, chosen: Array, t: Array, least: Array, ridge_factor: float) -> QuadraticModel:
        separable = self._separable
        x = self._x
        self._ridge = min(max(self._ridge * ridge_factor, ROUNDING), _RIDGE)
        if separable.has_groups:  # a group that leaves zero is modelled where a gradient step would take it
            x = np.where(separable.lengths(x), x, -least / self._group_curvatures())
        self._model = QuadraticModel(self._smooth, separable, chosen, x, t, self._ridge)
        return self._model

    def _group_curvatures(self) -> Array:
        separable = self._separable
        curvature_bound = self._smooth.curvature_bound
        shared = separable.totals(curvature_bound) / separable.totals(np.ones(len(curvature_bound)))
        return np.where(separable.weights > 0, shared, curvature_bound)

    def _line_search(self, t: Array, move: Array, change: Array, least: Array) -> float:
        """The share of the move at which the objective is about least; 0 if it only rises."""
        smooth = self._smooth
        separable = self._separable
        x = self._x
        image = smooth.times(move)
        curvature = image.dot(move)
        first_order = image.dot(x) + move.dot(smooth.linear + np.copysign(separable.l1, np.where(x, x, move)))

        def slope(share: float) -> float:
            total = first_order + share * curvature + smooth.slopes(t + share * change).dot(change)
            return total + separable.group_slope(x + share * move, move) if separable.has_groups else total

        first = slope(_INSIDE**2) if separable.has_groups else least.dot(move)
        return line_search(slope, first, slope(1 - _INSIDE), _WINDOW) if first < 0 else 0.0

    def memory(self) -> Array:
        return self._x.copy()

    def restart(self, memory: Array) -> None:
        self._x = memory.copy()
        self._model = None
        self._ridge = _RIDGE
