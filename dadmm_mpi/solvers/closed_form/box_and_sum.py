"""The step for a separable quadratic cost on a box, with limits on one weighted sum of the variables.

That is a vehicle which needs so much energy within so many hours. With a multiplier ν on the sum aᵀx, each
variable follows ν along at most two straight ramps, one on either side of its target. So the sum is monotone
and piecewise linear in ν. A search finds the piece on which it meets its limit.
"""

from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program.compose import or_zeros
from dadmm_mpi.program.matrices import entries
from dadmm_mpi.program.numbers.scale import curvatures
from dadmm_mpi.program.program import Program
from dadmm_mpi.program.stacks import inner, stack_key
from dadmm_mpi.solvers.base import Subproblem
from dadmm_mpi.solvers.closed_form.separable import is_diagonal
from dadmm_mpi.solvers.prepared import PreparedSolver
from dadmm_mpi.solvers.thresholds import LAST_BITS, ROUNDING, TINY

_WIDEST_BOX = 1e6  # in what the sum may need; a wider one would cost the solution its digits
_FULL_SCAN = 30  # variables up to which one agent tries all pieces at once
_NO_MULTIPLIER = np.zeros(1)
_BOTH_ENDS = np.arange(2)


class _Sum(NamedTuple):
    """least ≤ aᵀx ≤ most"""

    a: Array
    least: Array
    most: Array


class _Ramps(NamedTuple):
    """For each ramp: the ν at which it starts, how much more leads to its top, and the sum's gain per ν."""

    starts: Array
    widths: Array
    gains: Array

    def climb(self, multipliers: Array) -> tuple[Array, Array]:
        """How far each of these multipliers has gone up each ramp, and the sum there."""
        way = multipliers[..., None] - self.starts
        np.minimum(np.maximum(way, 0.0, out=way), self.widths, out=way)
        return way, inner(way, self.gains)


def has_box_and_sum(program: Program) -> Array:
    """Whether each agent's program has this form, with positive weights in the sum, and can be met."""
    lower = program.lower
    upper = program.upper
    rows = program.E if program.G is None else program.G
    if lower is None or upper is None or rows is None or not (program.batch or stack_key(program)):
        return np.zeros(program.batch, bool)
    is_one_row = 1 <= rows.shape[-2] <= (2 if program.E is None else int(program.G is None))
    if not is_one_row or program.losses or program.l1 is not None:
        return np.zeros(program.batch, bool)
    with np.errstate(all="ignore"):
        a, least, most = _sum_of(program)
        emptiest = inner(a, lower)
        fullest = inner(a, upper)
        slack = ROUNDING * (np.abs(emptiest) + np.abs(fullest))
        limit = np.abs(np.where(np.isfinite([least, most]), [least, most], 0)).max(axis=0)
        is_narrow = (fullest - emptiest <= _WIDEST_BOX * limit) | (fullest == emptiest)
        is_met = (least <= most) & (least <= fullest + slack) & (emptiest - slack <= most)
    is_one_sum = (a > 0).all(axis=-1) & (rows == np.sign(rows[..., :1]) * a[..., None, :]).all(axis=(-2, -1))
    return is_one_sum & is_narrow & is_met & is_diagonal(program.P)


def is_box_and_sum(subproblem: Subproblem) -> bool:
    """Whether this method takes the step. Each row of A must be a multiple of a variable of its own."""
    if subproblem.A is None or not has_box_and_sum(subproblem.program).all():
        return False
    rows, columns, _ = entries(subproblem.A)
    height = subproblem.A.shape[0]
    return np.array_equal(rows, columns) and len(rows) == height and height in (0, subproblem.program.size)


def _sum_of(program: Program) -> _Sum:
    rows, sides = (program.E, program.e) if program.G is None else (program.G, program.h)
    assert rows is not None and sides is not None
    signs = np.sign(rows[..., 0])
    is_equality = program.G is None
    least = np.where((signs < 0) | is_equality, signs * sides, -np.inf).max(axis=-1)
    most = np.where((signs > 0) | is_equality, signs * sides, np.inf).min(axis=-1)
    return _Sum(np.abs(rows[..., 0, :]), least, most)


class BoxAndSum(PreparedSolver):
    """Exact, and with no memory. The weight must be diagonal."""

    method = "box and sum"
    takes_stacks = True

    def __init__(self, subproblem: Subproblem) -> None:
        super().__init__(subproblem)
        program = self.program
        size = self.program.size
        assert program.lower is not None and program.upper is not None
        self._lower = program.lower
        self._upper = program.upper
        a, least, most = _sum_of(program)
        self._a = a
        emptiest = inner(a, program.lower)
        self._least = (least - emptiest)[..., None]
        self._most = (most - emptiest)[..., None]
        self._curvature = None if program.P is None else curvatures(program)
        self._factors = entries(self.A)[2] if self.A.shape[0] else np.ones(size)
        is_free = self.one_sided * np.sign(self._factors) if self.A.shape[0] else np.zeros(size)
        self._below = np.where(is_free > 0, 0, -np.inf)
        self._above = np.where(is_free < 0, 0, np.inf)
        self._fan = 3 * size if not program.batch and size <= _FULL_SCAN else 2
        self._piece = np.zeros((*program.batch, 1), int)
        """Where the last solution lay. It is tried first, and changes no result."""

    def prepare(self) -> None:
        self._penalty_curvature = self.row_weights * self._factors**2 if self.A.shape[0] else 0.0

    def step(self, target: Array) -> Array:
        size = self.program.size
        corners, prices = self._ramps(target / self._factors if target.shape[-1] else self._lower)
        starts = prices[..., None, : 2 * size]
        widths = prices[..., None, size:] - starts
        rates = (corners[..., None, size:] - corners[..., None, : 2 * size]) / widths
        gains = (rates.reshape(*rates.shape[:-1], 2, size) * self._a[..., None, None, :]).reshape(rates.shape)

        ramps = _Ramps(starts, widths, gains)
        breaks = np.sort(prices)
        goal = np.minimum(np.maximum(ramps.climb(_NO_MULTIPLIER)[1], self._least), self._most)
        ends, sums = ramps.climb(_pick(breaks, self._piece + _BOTH_ENDS))
        is_below = sums < goal
        is_moved = is_below[..., 1] | ~is_below[..., 0] & (self._piece[..., 0] > 0)
        if is_moved.any():
            moved = np.flatnonzero(is_moved) if self.program.batch else ...
            some = _Ramps(*(part[moved] for part in ramps))
            self._piece[moved] = _find_piece(some, breaks[moved], goal[moved], self._fan)
            ends[moved], sums[moved] = some.climb(_pick(breaks[moved], self._piece[moved] + _BOTH_ENDS))
        share = np.minimum(
            np.maximum(goal - sums[..., :1], 0.0) / (sums[..., 1:] - sums[..., :1] + TINY), 1.0
        )
        rises = (ends[..., 0, :] + share * (ends[..., 1, :] - ends[..., 0, :])) * rates[..., 0, :]
        return np.minimum(self._lower + rises[..., :size] + rises[..., size:], self._upper)

    def _ramps(self, center: Array) -> tuple[Array, Array]:
        """Each variable's lower bound, center and upper bound, in three runs; and the ν for each."""
        corners = np.array(
            [self._lower, np.minimum(np.maximum(center, self._lower), self._upper), self._upper]
        )
        slopes = self._penalty_curvature * np.minimum(np.maximum(corners - center, self._below), self._above)
        slopes += or_zeros(self.program.q, self.program.size)
        if self.extra_q is not None:
            slopes += self.extra_q
        if self._curvature is not None:
            slopes += self._curvature * corners
        slopes /= self._a
        for before, after in slopes[:2], slopes[1:]:  # a linear cost jumps, which is the steepest ramp
            np.maximum(after, before + (LAST_BITS * np.abs(before) + TINY), out=after)
        return np.concatenate(corners, axis=-1), np.concatenate(slopes, axis=-1)


def _find_piece(ramps: _Ramps, breaks: Array, goal: Array, fan: int) -> Array:
    """How many breaks after the first leave the sum below its goal.

    The sum never falls, even in floating point, so the piece is the same however many are tried at once.
    """
    piece = np.zeros(goal.shape, int)
    stride = 1
    count = breaks.shape[-1]
    while stride * fan < count:
        stride *= fan
    while stride:
        sums = ramps.climb(_pick(breaks, piece + stride * np.arange(1, fan)))[1]
        piece = piece + stride * (sums < goal).sum(axis=-1, keepdims=True)
        stride = stride // fan
    return np.minimum(piece, count - 1)


def _pick(rows: Array, places: Array) -> Array:
    """The entries at these places, from each agent's row. A place beyond its end is the last."""
    if rows.ndim == 1:
        return rows.take(places, mode="clip")
    return rows.take(np.minimum(places, rows.shape[1] - 1) + rows.shape[1] * np.arange(len(rows))[:, None])
