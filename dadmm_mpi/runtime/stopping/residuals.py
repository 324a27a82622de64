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
from dadmm_mpi.program import evaluate
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.agents.member import Member
from dadmm_mpi.runtime.stopping.conditions import Conditions
from dadmm_mpi.runtime.stopping.conditions.base import EntryResiduals

_SMALL_ENTRY = 3e-2  # of the largest entry: the size that a smaller one may borrow
_NOTHING = 1e-3  # what is below the tolerance times this share of its earlier size counts as zero
_ROUNDING = 1e-13  # of the largest entry: no step is more exact
_LARGEST_UNIT = 1.0  # in the user's own units, a value counts as zero only if it is negligible beside this
_LARGEST_ROUNDED = 1e4  # and where all values vanish, rounding is taken to be of numbers up to this
_OWN_COSTS = 0.1  # where the agents' costs cancel, this share of them is the cost's size
_SMALL_COST = (
    1e-3  # the share of the cost's fall from x = 0 that unbalanced subgradients are measured against
)
_SAME_SIZE = 1.25  # the largest sizes of the last check serve again while they are within this factor
_TINY = 1e-300
_NONE = np.empty(0)


class Residuals(NamedTuple):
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
    subgradient_size: float
    """Both sizes are those of the largest entry, over what the data suggest."""
    cost_size: float = 0.0
    """The sum of the agents' costs without their signs, or of their changes from x = 0 if that is more."""


class _Ties(NamedTuple):
    """The residuals of the whole component: four sums, then five maxima."""

    link_cost: float
    own_link_costs: float
    primal_gap: float
    dual_gap: float
    primal: float
    dual: float
    violation: float
    value_size: float
    subgradient_size: float


class ResidualMeter:
    def __init__(
        self, group: AgentGroup, conditions: Conditions, energy: float, notes: dict[str, Array]
    ) -> None:
        self.group, self.conditions, self.notes = group, conditions, notes
        self._scale = energy**0.5
        self._roots = [np.sqrt(member.notes["unit"]) for member in group.members]
        at_zero = [evaluate.cost(agent.program, np.zeros(agent.program.size)) for agent in group.agents]
        self._cost_at_zero = np.where(np.isfinite(at_zero), at_zero, np.nan).tolist()
        self._seen: list[dict[str, Array]] = []

    def read(
        self, points: Sequence[Point], sums: Array = _NONE, maxima: Sequence[Sequence[float]] = ()
    ) -> tuple[Residuals, Array, Array]:
        """Also totals this rank's `sums` and each member's row of `maxima`, to save them a pass."""
        own_sums, own_maxima, self._seen = [], [], [{} for _ in points]
        for k, (member, point) in enumerate(zip(self.group.members, points, strict=True)):
            cost = evaluate.cost(member.agent.program, point.x)
            soft, excess = _soft_violation(member, point, self._seen[k])
            swing = abs(cost - self._cost_at_zero[k])
            worth = (
                swing if swing < np.inf else 0.0,
                abs(np.vdot(point.value, point.subgradient)),
                point.shortfall,
            )
            own_sums.append([cost, abs(cost), *worth, excess, *(sums if k == 0 else 0 * sums)])
            own_maxima.append([soft, *(maxima[k] if maxima else ())])
        costs = self.group.queue_total(own_sums, own_maxima)
        ties = self._judge_ties(self.conditions.residuals(points))
        totals, (soft, *heard) = self.group.await_total(costs)

        cost, own_costs, swing, traded, shortfall, excess = totals[:6].tolist()
        objective, own_costs = cost + ties.link_cost, own_costs + ties.own_link_costs
        stake, largest, highest = self.notes.get("reached", np.zeros(3))
        highest = float(np.fmax(highest, max(own_costs, swing)))
        stake = float(np.fmax(stake, max(own_costs, swing, traded)))
        self._reached = np.array([stake, max(largest, ties.value_size), highest])
        self._sizes = np.array([ties.value_size, ties.subgradient_size])
        size = max(abs(objective), _OWN_COSTS * own_costs)
        values = max(ties.value_size, self._rounded(ties.value_size))
        gaps = [ties.primal_gap + shortfall, ties.dual_gap]
        gap = self._relative_gap(gaps, size, swing, stake, max(stake, values**2), highest)
        reading = Residuals(
            objective=objective,
            primal=float(max(ties.primal, soft)),
            dual=ties.dual,
            gap=gap,
            violation=ties.violation,
            soft=float(soft),
            local_violation=excess / self.group.size,
            value_size=ties.value_size / self._scale,
            subgradient_size=ties.subgradient_size / self._scale,
            cost_size=max(own_costs, swing),
        )
        return reading, totals[6:], np.array(heard)

    def remember(self) -> None:
        """The sizes of the last reading count as reached from here on."""
        self.notes.update(reached=self._reached, sizes=self._sizes)
        for member, seen in zip(self.group.members, self._seen, strict=True):
            member.notes.update(seen)

    def _judge_ties(self, residuals: list[EntryResiduals]) -> _Ties:
        whole, parts = self.conditions.network_wide, list(zip(residuals, self._roots, strict=False))
        reached = [_reached(member, own) for member, own in zip(self.group.members, residuals, strict=False)]
        for k, seen in enumerate(self._seen):
            seen["reached"] = reached[0 if whole else k]
        sizes = [
            [(r.values * root).max(initial=0), (r.subgradients / root).max(initial=0)] for r, root in parts
        ]

        def judged(value_size: float, subgradient_size: float) -> list[list[float]]:
            largest = value_size, subgradient_size, self._rounded(value_size)
            return [
                [*self._relative_residuals(own, peaks, root, *largest), own.violation, *own_sizes]
                for (own, root), peaks, own_sizes in zip(parts, reached, sizes, strict=True)
            ]

        sums = [[own.link_cost, abs(own.link_cost), *own.gaps] for own in residuals]
        if whole:
            return _Ties(*map(float, sums[0] + judged(*sizes[0])[0]))
        assumed = self.notes.get("sizes", np.zeros(2))
        totals, peaks = self.group.total(sums, judged(*assumed))
        if not ((peaks[3:] <= _SAME_SIZE * assumed) & (assumed <= _SAME_SIZE * peaks[3:])).all():
            peaks = self.group.total(maxima=judged(*peaks[3:]))[1]
        return _Ties(*totals.tolist(), *peaks.tolist())

    def _rounded(self, value_size: float) -> float:
        """Values that have never been more than the data's rounding error are zeros."""
        largest = max(self.notes.get("reached", np.zeros(3))[1], value_size)
        return self._scale if largest <= 0.1 * _ROUNDING * self._scale else 0.0

    def _relative_residuals(
        self,
        own: EntryResiduals,
        reached: Array,
        root: Array,
        value_size: float,
        subgradient_size: float,
        least: float,
    ) -> tuple[float, float]:
        """Times or over `root`, the values and subgradients of all entries can be compared."""
        values, subgradients = reached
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
            np.maximum(own.subgradients, np.minimum(_SMALL_ENTRY * subgradient_size * root, subgradients)),
            np.minimum(subgradients, max(self._scale, value_size) * root),
            np.maximum(subgradient_size, rounded) * root,
        )
        return primal, dual

    def _relative_gap(
        self, gaps: list[float], size: float, swing: float, stake: float, rounded: float, highest: float
    ) -> float:
        """`swing` is how far the costs are from those at x = 0, and `highest` the most that they have been.

        `stake` also counts what the values were worth at their prices, which depends on where zero lies. It
        can excuse an error where there are no costs, but not a cost that has yet to vanish.
        """
        # The gap may be ten tolerances, so a tenth keeps a zero optimum as strict as the rest.
        earlier = 0.1 * max(swing, min(stake, self._scale**2))
        earlier = min(earlier, 0.1 * highest * max(1.0, max(gaps) / (size + _TINY)) if size else np.inf)
        sizes = np.array([size, max(size, _SMALL_COST * swing)])
        return _relative(np.array(gaps), sizes, earlier, rounded)


def _reached(member: Member, own: EntryResiduals) -> Array:
    """The largest value and subgradient of each entry so far, at this agent or across its link."""
    errors = np.array([own.primal, np.where(own.dual < np.inf, own.dual, 0)])
    return np.fmax(member.notes.get("reached", 0.0), np.maximum([own.values, own.subgradients], errors))


def _soft_violation(member: Member, point: Point, seen: dict[str, Array]) -> tuple[float, float]:
    if not member.agent.soft_rows:
        return 0.0, 0.0
    G, h = member.agent.program.G, member.agent.program.h
    assert G is not None and h is not None
    excess, terms = np.maximum(G @ point.x - h, 0), abs(G) @ np.abs(point.x)
    reached = seen["rows reached"] = np.fmax(member.notes.get("rows reached", 0.0), terms)
    rounded = np.where(reached > 0.1 * _ROUNDING, np.minimum(reached, _LARGEST_ROUNDED), _LARGEST_UNIT)
    return _relative(excess, terms, np.minimum(reached, _LARGEST_UNIT), rounded), float(excess.mean())


def _relative(error: Array, size: Array, earlier: Array | float, rounded: Array | float) -> float:
    """The largest error over its size; where both vanish, over a share of the `earlier` size.

    An error that is mere rounding of numbers of the size `rounded` counts against that.
    """
    vanishing = np.maximum(error, size) / (_NOTHING * earlier + _TINY)
    size = np.where(error <= _ROUNDING * rounded, np.maximum(size, rounded), size)
    return float(np.minimum(error / (size + _TINY), vanishing).max(initial=0))
