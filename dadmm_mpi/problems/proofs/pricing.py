"""The pricing step: how much one agent could still gain at given prices, within a box around its answer."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.proofs.active_set_bound import active_set_gain, is_tight
from dadmm_mpi.problems.proofs.region import box_around, cost_range, without_idle_limits
from dadmm_mpi.program import evaluate, smooth
from dadmm_mpi.program.compose import or_zeros, tidy
from dadmm_mpi.program.matrices import positive
from dadmm_mpi.program.numbers.near_misses import widened
from dadmm_mpi.program.numbers.scale import curvatures
from dadmm_mpi.program.program import Program
from dadmm_mpi.program.stacks import part_of
from dadmm_mpi.solvers.base import Abandoned
from dadmm_mpi.solvers.choose import minimize
from dadmm_mpi.solvers.closed_form.box_and_sum import has_box_and_sum

_LARGE_MATRIX = 200  # entries; Clarabel's time grows with their cube


class Pricing:
    """Bounds the least of  cost(w) + prices·w  over the w in the program's set within  reach·radius  of x.

    `gains` says by how much that may be below the value at x. It starts from the quick bound, and `tighten`
    improves on it.
    """

    better_by = 0.0
    """The gain at the best point that Clarabel has found."""

    def __init__(self, program: Program, x: Array, prices: Array, radius: Array, reach: float = 1.0) -> None:
        self._program = _with_tangents(replace(program, q=or_zeros(program.q, program.size) + prices), x)
        self._x = x
        self._radius = radius
        self._reach = reach
        self._near = box_around(program, x, radius)
        self._far = self._near if reach == 1 else box_around(program, x, reach * radius)
        self._is_closed_form = bool(has_box_and_sum(self._program).all())

    @cached_property
    def gains(self) -> Array:
        """The most that the agent, or each of a stack, could gain. It is negative outside the set."""
        return self._quick_gains(uses_curvature=False)

    @cached_property
    def _at_x(self) -> float:
        return float(evaluate.cost(self._program, self._x))

    def tighten(self, enough: float) -> None:
        """Lowers each gain that is above `enough`, by the cost's curvature and by better multipliers."""
        is_loose = np.abs(self.gains) > enough
        if self._is_closed_form or not is_loose.any():
            return
        if curvatures(self._program).any():
            self.gains[is_loose] = self._quick_gains(uses_curvature=True)[is_loose]
        if is_tight(self._program):
            return
        with suppress(Abandoned):  # the gains so far stay true
            for k in np.flatnonzero(np.abs(self.gains) > enough):
                pricing = self._alone(int(k)) if self._program.batch else self
                self.gains[k] = pricing._least_gain(self.gains[k], enough)

    def _quick_gains(self, uses_curvature: bool) -> Array:
        program = self._program
        lower, upper = self._near
        if self._is_closed_form:  # it takes the whole set at once
            gains = -evaluate.cost_change(program, self._x, minimize(program) - self._x)
        elif program.batch and not is_tight(program):
            gains = [self._alone(k)._quick_gains(uses_curvature) for k in range(*program.batch)]
        else:
            gains = active_set_gain(program, self._x, upper - lower, *self._far, uses_curvature)
        gains = np.reshape(gains, -1)
        return np.where(np.isnan(gains), np.inf, gains)

    def _least_gain(self, gain: float, enough: float) -> float:
        """A gain below all that the cost can change shows an empty set. Round-off may have emptied it."""
        if _largest_matrix(self._program) > _LARGE_MATRIX:
            return float(np.fmin(gain, self._by_proximal_step()))
        least, is_infeasible = self._by_clarabel(self._program, gain, enough)
        if is_infeasible or least < -cost_range(self._program, self._x):
            return self._by_clarabel(widened(self._program), np.inf, enough)[0]
        return least

    def _by_proximal_step(self) -> float:
        from dadmm_mpi.solvers.conic.proximal_bound import proximal_minorant

        extent = positive(np.maximum(-self._near[0], self._near[1]))
        program = tidy(without_idle_limits(self._program, extent))
        return self._at_x - proximal_minorant(program, self._x, extent).least(*self._far)

    def _by_clarabel(self, program: Program, gain: float, enough: float) -> tuple[float, bool]:
        """The least gain found, and whether Clarabel calls the set empty."""
        from dadmm_mpi.solvers.conic.interior_point import attempts

        lower, upper = self._near
        extent = positive(np.maximum(-lower, upper))
        boxed = tidy(without_idle_limits(replace(program, lower=lower, upper=upper), extent))
        for attempt in attempts(boxed, extent):
            found = self._at_x - attempt.minorant.least(*self._far)
            if found < gain and "Infeasible" not in attempt.status:
                gain = found
            if attempt.status == "Solved":
                self.better_by = self._at_x - evaluate.cost(boxed, attempt.x)
            if gain <= enough or gain < 2 * self.better_by:  # other settings cannot halve it
                break
        return gain, attempt.status == "PrimalInfeasible"

    def _alone(self, k: int) -> "Pricing":
        program = part_of(self._program, k)
        return Pricing(program, self._x[k], np.zeros(program.size), self._radius[k], self._reach)


def _largest_matrix(program: Program) -> int:
    """The entries of the largest block whose eigenvalues or singular values count."""
    spectral = [loss for loss in program.block_losses if loss.kind in ("log-det", "nuclear")]
    sizes = [len(loss.offset) // len(loss.weight) for loss in spectral]
    sizes += [len(cone.offset) for cone in program.cones if cone.kind == "semidefinite"]
    return max(sizes, default=0)


def _with_tangents(program: Program, x: Array) -> Program:
    """A cost that is known only as a function gives way to its tangent at x, which lies below it."""
    if not program.smooth:
        return program
    at = smooth.sample(program.smooth, x)
    constant = program.constant + at.value - at.gradient @ x
    return replace(program, smooth=(), q=program.q + at.gradient, constant=constant)
