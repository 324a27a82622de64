"""How near the agents' points are to a solution, in numbers free of units and of the penalty.

An error counts against the size of its own entry. An entry that tends to zero has none, and borrows one that
is never more than what the entry has itself reached in this run. So a guess at the data's scale can make the
test stricter, but excuses nothing beyond rounding.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.oracle import Point
from dadmm_mpi.runtime.conditions import Conditions
from dadmm_mpi.runtime.conditions.base import Residuals
from dadmm_mpi.runtime.member import Member
from dadmm_mpi.runtime.team import Team
from dadmm_mpi.solvers import evaluate

_SMALL_ENTRY = 3e-2  # of the largest entry: the size that a smaller one may borrow
_NOTHING = 1e-3  # what is below the tolerance times this share of its earlier size counts as zero
_ROUNDING = 1e-13  # of the largest entry: no step is more exact
_LARGEST_UNIT = 1.0  # in the user's own units, a value counts as zero only if it is negligible beside this
_LARGEST_ROUNDED = 1e4  # and where all values vanish, rounding is taken to be of numbers up to this
_OWN_COSTS = 0.1  # where the agents' costs cancel, this share of them is the cost's size
_SMALL_COST = 1e-3  # the share of the cost's fall from x = 0 that unbalanced slopes are measured against
_TINY = 1e-300
_NONE = np.empty(0)


class Reading(NamedTuple):
    """The same on every rank of a component."""

    objective: float
    primal: float
    dual: float
    """Infinite until every agent has taken a step."""
    gap: float
    """A first-order estimate of the objective's relative error."""
    violation: float
    soft: float
    """The relative violation of polyhedra that the rule leaves soft; it is part of `primal`."""
    local_violation: float
    value_size: float
    slope_size: float
    """Both sizes are those of the largest entry, over what the data suggest."""


class Gauge:
    def __init__(self, team: Team, conditions: Conditions, energy: float, notes: dict[str, Array]) -> None:
        self.team, self.conditions, self.notes = team, conditions, notes
        self._scale = energy**0.5
        self._roots = [np.sqrt(member.notes["unit"]) for member in team.members]
        at_zero = [evaluate.cost(agent.program, np.zeros(agent.program.size)) for agent in team.agents]
        self._cost_at_zero = np.where(np.isfinite(at_zero), at_zero, np.nan).tolist()

    def read(
        self,
        points: Sequence[Point],
        sums: Array = _NONE,
        maxima: Sequence[Sequence[float]] = (),
        remember: bool = False,
    ) -> tuple[Reading, Array, Array]:
        """Also totals this rank's `sums` and each member's row of `maxima`, to save them a pass.

        With `remember`, the sizes seen now count as reached from here on.
        """
        members, whole = self.team.members, self.conditions.network_wide
        residuals = self.conditions.residuals(points)
        sizes = [
            [(own.values * root).max(initial=0), (own.slopes / root).max(initial=0)]
            for own, root in zip(residuals, self._roots, strict=False)
        ]
        value_size, slope_size = sizes[0] if whole else self.team.total(maxima=sizes)[1]
        reached = [_reached(member, own) for member, own in zip(members, residuals, strict=False)]
        stake, largest = self.notes.get("reached", np.zeros(2))
        largest = max(largest, value_size)
        # Values that have never been more than the data's rounding error are zeros.
        rounded = self._scale if largest <= 0.1 * _ROUNDING * self._scale else 0.0
        worst = [
            [*self._relative_residuals(own, peaks, root, value_size, slope_size, rounded), own.violation]
            for own, peaks, root in zip(residuals, reached, self._roots, strict=False)
        ]

        own_sums, own_maxima = [], []
        for k, (member, point) in enumerate(zip(members, points, strict=True)):
            cost = evaluate.cost(member.agent.program, point.x)
            links, *gaps = (0.0, 0.0, 0.0) if whole else (residuals[k].link_cost, *residuals[k].gaps)
            soft, excess = _soft_violation(member, point, remember)
            swing = abs(cost - self._cost_at_zero[k])
            costs = cost + links, abs(cost) + abs(links), swing if swing < np.inf else 0.0
            worth = abs(np.vdot(point.value, point.slope)), gaps[0] + point.shortfall, gaps[1]
            own_sums.append([*costs, *worth, excess, *(sums if k == 0 else 0 * sums)])
            own_maxima.append([*worst[0 if whole else k], soft, *(maxima[k] if maxima else ())])
            if remember:
                member.notes["reached"] = reached[0 if whole else k]
        totals, peaks = self.team.total(own_sums, own_maxima)

        objective, own_costs, swing, traded, *gaps, excess = totals[:7].tolist()
        primal, dual, violation, soft = peaks[:4].tolist()
        gaps = np.add(gaps, residuals[0].gaps if whole else 0.0).tolist()
        stake = float(np.fmax(stake, max(own_costs, swing, traded)))
        if remember:
            self.notes["reached"] = np.array([stake, largest])
        size = max(abs(objective), _OWN_COSTS * own_costs)
        gap = self._relative_gap(gaps, size, swing, stake, max(value_size, rounded))
        sizes_now = float(value_size) / self._scale, float(slope_size) / self._scale
        reading = Reading(
            objective, max(primal, soft), dual, gap, violation, soft, excess / self.team.size, *sizes_now
        )
        return reading, totals[7:], peaks[4:]

    def _relative_residuals(
        self, own: Residuals, reached: Array, root: Array, value_size: float, slope_size: float, least: float
    ) -> tuple[float, float]:
        """Times or over `root`, the values and slopes of all entries can be compared."""
        values, slopes = reached
        rounded = np.maximum(
            value_size, np.minimum(np.maximum(values * root, least), _LARGEST_ROUNDED * root)
        )
        primal = _relative(
            own.primal,
            np.maximum(own.values, np.minimum(_SMALL_ENTRY * value_size / root, values)),
            np.minimum(values, np.minimum(self._scale / root, _LARGEST_UNIT)),
            rounded / root,
        )
        dual = _relative(
            own.dual,
            np.maximum(own.slopes, np.minimum(_SMALL_ENTRY * slope_size * root, slopes)),
            np.minimum(slopes, max(self._scale, value_size) * root),
            np.maximum(slope_size, rounded) * root,
        )
        return primal, dual

    def _relative_gap(
        self, gaps: list[float], size: float, swing: float, stake: float, values: float
    ) -> float:
        """`swing` is how far the costs are from those at x = 0, and `stake` the most that they have been."""
        # The gap may be ten tolerances, so a tenth keeps a zero optimum as strict as the rest.
        earlier = 0.1 * max(swing, min(stake, self._scale**2))
        sizes = np.array([size, max(size, _SMALL_COST * swing)])
        return _relative(np.array(gaps), sizes, earlier, max(stake, values**2))


def _reached(member: Member, own: Residuals) -> Array:
    """The largest value and slope of each entry so far, at this agent or across its link."""
    errors = np.array([own.primal, np.where(own.dual < np.inf, own.dual, 0)])
    return np.fmax(member.notes.get("reached", 0.0), np.maximum([own.values, own.slopes], errors))


def _soft_violation(member: Member, point: Point, remember: bool) -> tuple[float, float]:
    if not member.agent.soft_rows:
        return 0.0, 0.0
    G, h = member.agent.program.G, member.agent.program.h
    assert G is not None and h is not None
    excess, terms = np.maximum(G @ point.x - h, 0), abs(G) @ np.abs(point.x)
    reached = np.fmax(member.notes.get("rows reached", 0.0), terms)
    if remember:
        member.notes["rows reached"] = reached
    rounded = np.where(reached > 0.1 * _ROUNDING, np.minimum(reached, _LARGEST_ROUNDED), _LARGEST_UNIT)
    return _relative(excess, terms, np.minimum(reached, _LARGEST_UNIT), rounded), float(excess.mean())


def _relative(error: Array, size: Array, earlier: Array | float, rounded: Array | float) -> float:
    """The largest error over its size; where both vanish, over a share of the `earlier` size.

    An error that is mere rounding of numbers of the size `rounded` counts against that.
    """
    vanishing = np.maximum(error, size) / (_NOTHING * earlier + _TINY)
    size = np.where(error <= _ROUNDING * rounded, np.maximum(size, rounded), size)
    return float(np.minimum(error / (size + _TINY), vanishing).max(initial=0))
