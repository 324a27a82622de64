"""The step in closed form, where only a group norm or a ball ties variables together."""

from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program.compose import box, or_zeros
from dadmm_mpi.program.matrices import entries
from dadmm_mpi.program.program import Program
from dadmm_mpi.program.scale import curvatures
from dadmm_mpi.solvers.prepared import Prepared

_FLAT = 1e-150  # the curvature given to a linear cost, which sends its variable to a bound
_MOST_STEPS, _ROUNDING = 60, 1e-14  # of Newton's method for a ball's multiplier, which needs about five


def has_simple_prox(program: Program) -> bool:
    """Whether the set and the nonsmooth cost are a box, l1, and group norms and balls that stay apart."""
    if program.G is not None or program.E is not None or program.cones:
        return False
    lower, upper = box(program)
    uses = ((lower > -np.inf) | (upper < np.inf)).astype(int)
    for group in program.groups:
        np.add.at(uses, group.indices, 1)
    for ball in program.balls:
        np.add.at(uses, ball.indices, 1 + (or_zeros(program.l1, program.size)[ball.indices] > 0))
    return bool(uses.max(initial=0) <= 1)


def is_separable(program: Program, A: Matrix | None, one_sided: Array | None) -> bool:
    """Whether the step, with a diagonal weight, is bounded and has a closed form."""
    if program.losses or program.block_losses or not has_simple_prox(program):
        return False
    if program.P is not None and not np.array_equal(*entries(program.P)[:2]):
        return False
    rows, columns = 2 * [np.arange(program.size)] if A is None else entries(A)[:2]
    if np.bincount(rows).max(initial=0) > 1:
        return False
    if one_sided is not None:
        if program.groups or program.balls or np.bincount(columns[one_sided[rows]]).max(initial=0) > 1:
            return False
        columns = columns[~one_sided[rows]]
    lower, upper = box(program)
    held = (curvatures(program) > 0) | (np.isfinite(lower) & np.isfinite(upper))
    held[columns] = True
    return bool(held.all())


class Separable(Prepared):
    """Each variable's parabola is least at a point that is then shrunk and clipped."""

    method = "closed form"

    def __init__(self, program: Program, A: Matrix | None, one_sided: Array | None) -> None:
        super().__init__(program, A, one_sided)
        self.terms = entries(self.A)
        self._is_one_sided = one_sided is not None

    def prepare(self) -> None:
        self._slack = _Parabolas(self, self.row_weights * ~self.one_sided)
        if self._is_one_sided:
            self._taut = _Parabolas(self, self.row_weights)

    def step(self, target: Array) -> Array:
        x = self._slack.minimize(target, self.tilt)
        if self._is_one_sided:
            rows, columns, values = self.terms
            pressed = columns[self.one_sided[rows] & ~(values * x[columns] <= target[rows])]
            x[pressed] = self._taut.minimize(target, self.tilt)[pressed]
        return x


class _Parabolas:
    """The minimizer, when each row pulls with the given weight."""

    def __init__(self, solver: Separable, weights: Array) -> None:
        self.program = program = solver.program
        self.rows, self.columns, values = solver.terms
        self.curvature = curvatures(program) + np.bincount(
            self.columns, weights[self.rows] * values**2, program.size
        )
        self.curvature = np.maximum(self.curvature, _FLAT)
        self.gain = weights[self.rows] * values / self.curvature[self.columns]
        self.in_order = len(self.rows) == len(weights) and np.array_equal(
            self.columns, np.arange(program.size)
        )
        self.in_order = self.in_order and np.array_equal(self.rows, self.columns)
        self.base = None if program.q is None else -program.q / self.curvature
        self.threshold = None if program.l1 is None else program.l1 / self.curvature

    def minimize(self, target: Array, tilt: Array | None) -> Array:
        program = self.program
        if self.in_order:
            x = self.gain * target
        else:
            x = np.bincount(self.columns, self.gain * target[self.rows], program.size).astype(
                float, copy=False
            )
        if self.base is not None:
            x += self.base
        if tilt is not None:
            x -= tilt / self.curvature
        if self.threshold is not None:
            x -= np.minimum(np.maximum(x, -self.threshold), self.threshold)
        if program.lower is not None:
            x = np.maximum(x, program.lower)
        if program.upper is not None:
            x = np.minimum(x, program.upper)
        for group in program.groups:
            x[group.indices] = shrink_norm(self.curvature[group.indices], x[group.indices], group.weight)
        for ball in program.balls:
            stretch = 1 / self.curvature[ball.indices]
            x[ball.indices] = ball.center + into_ball(stretch, x[ball.indices] - ball.center, ball.radius)
        return x


def shrink_norm(curvature: Any, point: Array, weight: float) -> Array:
    """argmin over z of weight·‖z‖ + ½ Σ curvature·(z − point)², along the last axis."""
    force = curvature * point
    return (force - into_ball(curvature, force, weight)) / curvature  # Moreau's identity


def into_ball(stretch: Any, point: Array, radius: float) -> Array:
    """point / (1 + t·stretch) with the least t ≥ 0 that brings it into the ball, along the last axis."""
    if radius == 0:
        return np.zeros_like(point)
    return point / (1 + ball_multiplier(stretch, point, radius) * stretch)


def ball_multiplier(stretch: Any, point: Array, radius: Any) -> Array:
    """The least t ≥ 0 that brings point / (1 + t·stretch) into the ball, along the last axis."""
    t = np.zeros((*point.shape[:-1], 1))
    for _ in range(_MOST_STEPS):  # on 1/‖·‖, it rises to the root from below and is exact for a number
        inside = point / (1 + t * stretch)
        squares = inside * inside
        norm = np.sqrt(squares.sum(axis=-1, keepdims=True))
        excess = norm / radius - 1
        if not excess.max() > _ROUNDING:
            break
        slope = (squares * stretch / (1 + t * stretch)).sum(axis=-1, keepdims=True)
        t = t + np.divide(excess * norm * norm, slope, out=np.zeros_like(t), where=excess > 0)
    return t
