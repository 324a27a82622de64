"""How near the agents' points are to a solution, in numbers free of units and of the penalty.

They are cheap, and steer the run: they say when a certificate is worth its cost, and never decide a status.
An error counts against the size of its own entry, or where that tends to zero, against what it has reached.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.point import Point
from dadmm_mpi.program.numbers.roundoff import ROUNDOFF
from dadmm_mpi.program.stacks import inner
from dadmm_mpi.runtime.state.saved_fields import Saved, load_saved, saved
from dadmm_mpi.runtime.stopping.conditions.base import Conditions, EntryResiduals
from dadmm_mpi.runtime.stopping.thresholds import Proof, Proposal

_TINY = 1e-300  # keeps 0/0 a zero


class Residuals(NamedTuple):
    """What a check finds; the same on every rank of a component. Checkpoints keep it in this order."""

    objective: float = np.nan
    primal: float = np.nan
    dual: float = np.nan
    """Infinite until every agent has taken a step."""
    gap: float = np.nan
    """What the missed ties are worth at their prices, relative to the objective."""
    violation: float = np.nan
    soft: float = np.nan
    """The relative violation of polyhedra that the rule leaves soft; it is part of `primal`."""
    local_violation: float = np.nan
    value_size: float = np.nan
    price_size: float = np.nan
    """The largest value and the largest subgradient, over what the data suggest."""
    cost_size: float = np.nan
    """The sum of the agents' costs without their signs, or of their changes from x = 0 if that is more."""
    coarse: float = np.nan
    """The largest error over the largest value or subgradient. Noise in a small entry does not raise it."""

    @property
    def larger(self) -> float:
        """The larger of the primal and the dual residual."""
        return max(self.primal, self.dual)


class _Ties(NamedTuple):
    """The residuals of the whole component: three sums, then six maxima."""

    link_cost: float
    own_link_costs: float
    gap: float
    primal: float
    dual: float
    violation: float
    largest_error: float
    value_size: float
    price_size: float


@dataclass
class _Common:
    """The most that these have been at any regular check."""

    worth: float = saved("largest worth", 0.0)
    """The size of the costs, or of the values at their prices."""
    value: float = saved("largest value", 0.0)
    last_sizes: Sequence[float] = saved("sizes", (0.0, 0.0))
    """The sizes of the values and of the subgradients, at the last regular check."""


@dataclass
class _PerMember:
    """The most that each entry's value and subgradient, and the terms of each soft row, have been."""

    entries: Array = saved("reached", 0.0)
    soft_rows: Array | None = saved("rows reached")


class ResidualMeter:
    """Turns the optimality conditions' residuals into relative ones. `scale`² is a typical entry's cost."""

    def __init__(self, conditions: Conditions, scale: float) -> None:
        self.group = group = conditions.group
        self.conditions = conditions
        self._scale = scale
        self.common = _Common()
        self.by_member = [_PerMember() for _ in group.members]
        units = [group.agents[0].first(group.units[0])] if conditions.network_wide else group.units
        self._roots = list(map(np.sqrt, units))
        self._cost_at_zero = [agent.interface.cost(np.zeros(agent.x.shape)) for agent in group.agents]

    def read(self, points: Sequence[Point]) -> Residuals:
        """Measures the points' residuals. Sums that the group has queued travel along."""
        sums = []
        maxima = []
        self._seen = [replace(record) for record in self.by_member]
        for agent, point, seen, at_zero in zip(
            self.group.agents, points, self._seen, self._cost_at_zero, strict=True
        ):
            cost = agent.interface.cost(point.x)
            soft, excess = _soft_violation(agent, point, seen)
            swing = abs(cost - at_zero)
            worth = abs(inner(agent.flat(point.value), agent.flat(point.subgradient)))
            swing = np.where(swing < np.inf, swing, 0.0)
            sums.append(agent.columns(cost, abs(cost), swing, worth, point.shortfall, excess))
            maxima.append([soft])
        costs = self.group.queue_total(sums, maxima)
        ties = self._judge_ties(self.conditions.residuals(points))
        totals, peaks = self.group.await_total(costs)
        cost, own_costs, swing, worth, shortfall, excess = totals.tolist()
        (soft,) = peaks.tolist()

        objective = cost + ties.link_cost
        own_costs = own_costs + ties.own_link_costs
        self._reached = _Common(
            worth=float(np.fmax(self.common.worth, max(own_costs, swing, worth))),
            value=max(self.common.value, ties.value_size),
            last_sizes=(ties.value_size, ties.price_size),
        )
        size = max(abs(objective), Proposal.OWN_COSTS * own_costs)
        largest = max(ties.value_size, ties.price_size, min(self._scale, own_costs**0.5))
        return Residuals(
            objective=objective,
            primal=max(ties.primal, soft),
            dual=ties.dual,
            gap=self._relative_gap(ties.gap + shortfall, size, ties.value_size),
            violation=ties.violation,
            soft=soft,
            local_violation=excess / self.group.size,
            value_size=ties.value_size / self._scale,
            price_size=ties.price_size / self._scale,
            cost_size=max(own_costs, swing),
            coarse=max(ties.largest_error / (largest + _TINY), soft),
        )

    def remember(self) -> None:
        """The sizes that were read last count as reached from here on."""
        self.common = self._reached
        self.by_member = self._seen

    def take_over(self, common: Saved, entries: Sequence[Array], is_same_data: bool) -> None:
        """Adopts the sizes that the last run reached; for other data, no more than its final ones."""
        load_saved([self.common], common)
        value_size, price_size = self.common.last_sizes
        for record, reached, units in zip(self.by_member, entries, self.group.units, strict=True):
            most = np.array([value_size * units**-0.5, price_size * units**0.5])
            record.entries = reached if is_same_data else np.minimum(reached, most)
        if not is_same_data:
            self.common = _Common(value=value_size, last_sizes=(value_size, price_size))

    def _judge_ties(self, residuals: list[EntryResiduals]) -> _Ties:
        agents = self.group.agents
        is_common = self.conditions.network_wide
        if is_common:
            earlier = [agents[0].first(self.by_member[0].entries)]
        else:
            earlier = [record.entries for record in self.by_member]
        reached = list(map(_reached, earlier, residuals))
        for k, seen in enumerate(self._seen):
            seen.entries = agents[k].for_each(reached[0]) if is_common else reached[k]
        parts = list(zip(residuals, reached, self._roots, strict=False))
        sizes = [[(r.values * root).max(initial=0), (r.prices / root).max(initial=0)] for r, _, root in parts]
        errors = [np.maximum(r.primal * root, r.dual / root).max(initial=0) for r, _, root in parts]

        def judged(value_size: float, price_size: float) -> list[list[float]]:
            rows = []
            for (entries, most, root), error, member_sizes in zip(parts, errors, sizes, strict=True):
                primal, dual = self._relative_residuals(entries, most, root, value_size, price_size)
                rows.append([primal, dual, entries.violation, error, *member_sizes])
            return rows

        if is_common:
            (maxima,) = judged(*sizes[0])
            return _Ties(0.0, 0.0, float(residuals[0].gap), *map(float, maxima))
        sums = [
            a.columns(r.link_cost, abs(r.link_cost), r.gap) for a, r in zip(agents, residuals, strict=True)
        ]
        assumed = np.array(self.common.last_sizes)
        totals, peaks = self.group.total(sums, judged(*assumed))
        measured = peaks[-2:]
        factor = Proposal.SAME_SIZE
        is_as_assumed = (measured <= factor * assumed) & (assumed <= factor * measured)
        if not is_as_assumed.all():
            peaks = self.group.total(maxima=judged(*measured))[1]
        return _Ties(*totals.tolist(), *peaks.tolist())

    def _rounded_size(self, value_size: float) -> float:
        """Returns the size of the numbers whose rounding the values carry; the data's if all were zero."""
        largest = max(self.common.value, value_size)
        if largest <= Proposal.ZERO * self._scale:
            return self._scale
        return max(value_size, min(largest, self._scale))

    def _relative_residuals(
        self, entries: EntryResiduals, reached: Array, root: Array, value_size: float, price_size: float
    ) -> tuple[float, float]:
        """Returns the relative primal and dual residual. `root` brings all entries to one unit."""
        values, prices = reached
        rounded: Array | float = self._rounded_size(value_size)
        largest = max(self.common.value, value_size)
        if rounded > largest:  # the data's scale may be far too large
            rounded = np.where(entries.primal <= ROUNDOFF, rounded, largest)
        primal = _relative(
            entries.primal,
            np.maximum(entries.values, np.minimum(Proposal.SMALL_ENTRY * value_size / root, values)),
            np.minimum(values, self._scale / root),
            rounded / root,
        )
        dual = _relative(
            entries.dual,
            np.maximum(entries.prices, np.minimum(Proposal.SMALL_ENTRY * price_size * root, prices)),
            np.minimum(prices, max(self._scale, value_size) * root),
            np.maximum(price_size, rounded) * root,
        )
        return primal, dual

    def _relative_gap(self, gap: float, size: float, value_size: float) -> float:
        """Returns the gap over the cost's `size`, or where that vanishes, over what the values were worth."""
        worth = self._reached.worth
        earlier = min(worth, max(self._scale**2, size)) / Proof.ALLOWANCE
        return _relative(
            np.array(gap), np.array(size), earlier, max(worth, self._rounded_size(value_size) ** 2)
        )


def _reached(earlier: Array, entries: EntryResiduals) -> Array:
    """The largest value and subgradient of each entry so far, at this agent or across its link."""
    errors = np.array([entries.primal, np.where(entries.dual < np.inf, entries.dual, 0)])
    return np.fmax(earlier, np.maximum([entries.values, entries.prices], errors))


def _soft_violation(agent: Agent, point: Point, seen: _PerMember) -> tuple[float, float]:
    """The largest relative excess over the rows of a soft Gx ≤ h, and the mean absolute one."""
    G = agent.program.G
    h = agent.program.h
    if not agent.soft_rows or G is None or h is None:
        return 0.0, 0.0
    excess = np.maximum(G @ point.x - h, 0)
    terms = abs(G) @ np.abs(point.x)
    reached = seen.soft_rows = np.fmax(0.0 if seen.soft_rows is None else seen.soft_rows, terms)
    rounded = np.where(reached > Proposal.ZERO, reached, 1.0)
    return _relative(excess, terms, reached, rounded), float(excess.mean())


def _relative(error: Array, size: Array, earlier: Array | float, rounded: Array | float) -> float:
    """The largest error over its size; where both vanish, over a share of the `earlier` size.

    An error that is mere rounding of numbers of the size `rounded` counts against that.
    """
    vanishing = np.maximum(error, size) / (Proposal.VANISHED * earlier + _TINY)
    size = np.where(error <= Proposal.ROUNDING * rounded, np.maximum(size, rounded), size)
    return float(np.minimum(error / (size + _TINY), vanishing).max(initial=0))
