"""The step in closed form, where only a group norm or a ball ties variables together."""

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program.compose import box, or_zeros
from dadmm_mpi.program.matrices import entries
from dadmm_mpi.program.numbers.scale import curvatures
from dadmm_mpi.program.program import Program
from dadmm_mpi.solvers.base import Subproblem
from dadmm_mpi.solvers.prepared import PreparedSolver
from dadmm_mpi.solvers.thresholds import ROUNDING

_FLAT = 1e-150  # the curvature given to a linear cost, which sends its variable to a bound
_MOST_STEPS = 60  # of Newton's method for a ball's multiplier, which needs about five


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


def is_diagonal(P: Matrix | None) -> Array:
    """Whether P is diagonal, or absent. In a stack, whether each agent's is."""
    if P is not None and P.ndim == 3:
        return ~P[:, ~np.eye(P.shape[1], dtype=bool)].any(axis=1)
    return np.array(np.array_equal(*entries(P)[:2]))


def is_separable(subproblem: Subproblem) -> bool:
    """Whether the step, with a diagonal weight, is bounded and has a closed form."""
    program, A, one_sided = subproblem
    if program.losses or program.block_losses or not has_simple_prox(program):
        return False
    if not is_diagonal(program.P):
        return False
    rows, columns = 2 * [np.arange(program.size)] if A is None else entries(A)[:2]
    if np.bincount(rows).max(initial=0) > 1:
        return False
    if one_sided is not None:
        if program.groups or program.balls or np.bincount(columns[one_sided[rows]]).max(initial=0) > 1:
            return False
        columns = columns[~one_sided[rows]]
    lower, upper = box(program)
    is_bounded = (curvatures(program) > 0) | (np.isfinite(lower) & np.isfinite(upper))
    is_bounded[columns] = True
    return bool(is_bounded.all())


class Separable(PreparedSolver):
    """Each variable's parabola is least at a point that is then shrunk and clipped."""

    method = "closed form"
    takes_stacks = True

    def __init__(self, subproblem: Subproblem) -> None:
        super().__init__(subproblem)
        self.terms = entries(self.A)
        self._is_one_sided = subproblem.one_sided is not None
        self._one_sided_terms = [part[self.one_sided[self.terms[0]]] for part in self.terms]

    def prepare(self) -> None:
        self._without_one_sided = _Parabolas(self, self.row_weights * ~self.one_sided)
        if self._is_one_sided:
            self._with_one_sided = _Parabolas(self, self.row_weights)

    def step(self, target: Array) -> Array:
        x = self._without_one_sided.minimize(target, self.extra_q)
        if self._is_one_sided:
            rows, columns, values = self._one_sided_terms
            if_inactive = x[..., columns]
            if_active = self._with_one_sided.minimize(target, self.extra_q)[..., columns]
            x[..., columns] = np.where(values * if_inactive <= target[..., rows], if_inactive, if_active)
        return x


class _Parabolas:
    """The step's minimizer when each row of A has the given weight, on both of its sides."""

    def __init__(self, solver: Separable, weights: Array) -> None:
        self.program = program = solver.program
        self.rows, self.columns, values = solver.terms
        penalty = self._by_variable(weights[..., self.rows] * values**2)
        self.curvature = np.maximum(curvatures(program) + penalty, _FLAT)
        self.gain = weights[..., self.rows] * values / self.curvature[..., self.columns]
        is_square = len(self.rows) == weights.shape[-1] and np.array_equal(self.rows, self.columns)
        self.in_order = is_square and np.array_equal(self.columns, np.arange(program.size))
        self.base = None if program.q is None else -program.q / self.curvature
        self.threshold = None if program.l1 is None else program.l1 / self.curvature

    def minimize(self, target: Array, extra_q: Array | None) -> Array:
        program = self.program
        x = self.gain * target if self.in_order else self._by_variable(self.gain * target[..., self.rows])
        if self.base is not None:
            x += self.base
        if extra_q is not None:
            x -= extra_q / self.curvature
        if self.threshold is not None:
            x -= np.minimum(np.maximum(x, -self.threshold), self.threshold)
        if program.lower is not None:
            x = np.maximum(x, program.lower)
        if program.upper is not None:
            x = np.minimum(x, program.upper)
        for group in program.groups:
            curvature = self.curvature[group.indices]
            weighted = curvature * x[group.indices]  # by Moreau's identity, it loses its part in a ball
            x[group.indices] = (weighted - _into_ball(curvature, weighted, group.weight)) / curvature
        for ball in program.balls:
            stretch = 1 / self.curvature[ball.indices]
            x[ball.indices] = ball.center + _into_ball(stretch, x[ball.indices] - ball.center, ball.radius)
        return x

    def _by_variable(self, terms: Array) -> Array:
        """The sums of the terms of A's entries, each in the entries' order."""
        size = self.program.size
        if terms.ndim == 1:
            return np.asarray(np.bincount(self.columns, terms, size), float)
        places = size * np.arange(len(terms))[:, None] + self.columns
        sums = np.bincount(places.ravel(), terms.ravel(), size * len(terms))
        return np.asarray(sums, float).reshape(-1, size)


def _into_ball(stretch: float | Array, point: Array, radius: float) -> Array:
    """point / (1 + t·stretch) with the least t ≥ 0 that brings it into the ball, along the last axis."""
    if radius == 0:
        return np.zeros_like(point)
    return point / (1 + ball_multiplier(stretch, point, radius) * stretch)


def ball_multiplier(stretch: float | Array, point: Array, radius: float | Array) -> Array:
    """The least t ≥ 0 that brings point / (1 + t·stretch) into the ball, along the last axis."""
    t = np.zeros((*point.shape[:-1], 1))
    for _ in range(_MOST_STEPS):  # on 1/‖·‖, it rises to the root from below and is exact for a number
        inside = point / (1 + t * stretch)
        squares = inside * inside
        norm = np.sqrt(squares.sum(axis=-1, keepdims=True))
        excess = norm / radius - 1
        if not excess.max() > ROUNDING:
            break
        slope = (squares * stretch / (1 + t * stretch)).sum(axis=-1, keepdims=True)
        t = t + np.divide(excess * norm * norm, slope, out=np.zeros_like(t), where=excess > ROUNDING)
    return t
