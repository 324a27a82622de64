"""How near the agents' points are to a solution, in numbers free of units and of the penalty.

They are cheap, and steer the run: they say when a certificate is worth its cost, and never decide a status.
An error counts against the size of its own entry, or where that tends to zero, against what it has reached.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.point import Point
from dadmm_mpi.program.numbers.roundoff import ROUNDOFF
from dadmm_mpi.program.stacks import inner
from dadmm_mpi.runtime.agents.group import Deferred
from dadmm_mpi.runtime.state.saved_fields import Saved, load_saved, saved, to_saved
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


class Reading(NamedTuple):
    """The residuals, and the sizes that have been reached with these points."""

    residuals: Residuals
    common: _Common
    by_member: list[_PerMember]

    def to_saved(self) -> tuple[Saved, list[Saved]]:
        """What all members know, and each one's own part."""
        common = to_saved([self.common]) | {"residuals": self.residuals}
        return common, [to_saved([record]) for record in self.by_member]

    @classmethod
    def from_saved(cls, common: Saved, by_member: Sequence[Saved]) -> "Reading":
        """The inverse of `to_saved`."""
        reading = cls(
            Residuals(*map(float, common["residuals"])), _Common(), [_PerMember() for _ in by_member]
        )
        for record, stored in zip([reading.common, *reading.by_member], [common, *by_member], strict=True):
            load_saved([record], stored)
        return reading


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
        """Measures the points' residuals, and waits for them."""
        return self.begin(points, may_sum_twice=True)().residuals

    def begin(self, points: Sequence[Point], may_sum_twice: bool = False) -> Deferred[Reading]:
        """Queues the sum that measures the points' residuals.

        Each agent judges its errors by the last check's sizes. If those were off, a second sum can mend that.
        """
        sums = []
        maxima = []
        by_member = [replace(record) for record in self.by_member]
        for agent, point, seen, at_zero in zip(
            self.group.agents, points, by_member, self._cost_at_zero, strict=True
        ):
            cost = agent.interface.cost(point.x)
            soft, excess = _soft_violation(agent, point, seen)
            swing = abs(cost - at_zero)
            worth = abs(inner(agent.flat(point.value), agent.flat(point.subgradient)))
            swing = np.where(swing < np.inf, swing, 0.0)
            sums.append(agent.columns(cost, abs(cost), swing, worth, point.shortfall, excess))
            maxima.append([soft])
        costs = self.group.queue_total(sums, maxima)
        entries = self.conditions.residuals(points)
        if self.conditions.network_wide:
            ties: Deferred[_Ties] = partial(self._common_ties, entries, by_member)
        else:
            ties = self._local_ties(entries(), by_member, may_sum_twice)
        return lambda: self._reading(ties(), *self.group.await_total(costs), by_member)

    def remember(self, reading: Reading) -> None:
        """The sizes that were read count as reached from here on."""
        self.common = reading.common
        self.by_member = reading.by_member

    def take_over(self, common: Saved, entries: Sequence[Array], is_same_data: bool) -> None:
        """Adopts the sizes that the last run reached; for other data, no more than its final ones."""
        load_saved([self.common], common)
        value_size, price_size = self.common.last_sizes
        for record, reached, units in zip(self.by_member, entries, self.group.units, strict=True):
            most = np.array([value_size * units**-0.5, price_size * units**0.5])
            record.entries = reached if is_same_data else np.minimum(reached, most)
        if not is_same_data:
            self.common = _Common(value=value_size, last_sizes=(value_size, price_size))

    def _reading(self, ties: _Ties, totals: Array, peaks: Array, by_member: list[_PerMember]) -> Reading:
        cost, own_costs, swing, worth, shortfall, excess = totals.tolist()
        (soft,) = peaks.tolist()
        objective = cost + ties.link_cost
        own_costs = own_costs + ties.own_link_costs
        reached = _Common(
            worth=float(np.fmax(self.common.worth, max(own_costs, swing, worth))),
            value=max(self.common.value, ties.value_size),
            last_sizes=(ties.value_size, ties.price_size),
        )
        size = max(abs(objective), Proposal.OWN_COSTS * own_costs)
        largest = max(ties.value_size, ties.price_size, min(self._scale, own_costs**0.5))
        residuals = Residuals(
            objective=objective,
            primal=max(ties.primal, soft),
            dual=ties.dual,
            gap=self._relative_gap(ties.gap + shortfall, size, ties.value_size, reached.worth),
            violation=ties.violation,
            soft=soft,
            local_violation=excess / self.group.size,
            value_size=ties.value_size / self._scale,
            price_size=ties.price_size / self._scale,
            cost_size=max(own_costs, swing),
            coarse=max(ties.largest_error / (largest + _TINY), soft),
        )
        return Reading(residuals, reached, by_member)

    def _common_ties(self, residuals: Deferred[list[EntryResiduals]], by_member: list[_PerMember]) -> _Ties:
        """Judges the residuals of the whole component, which every agent has."""
        (entries,) = residuals()
        reached = _reached(self.group.agents[0].first(self.by_member[0].entries), entries)
        for agent, seen in zip(self.group.agents, by_member, strict=True):
            seen.entries = agent.for_each(reached)
        maxima = self._maxima(entries, reached, self._roots[0])
        return _Ties(0.0, 0.0, float(entries.gap), *map(float, maxima))

    def _local_ties(
        self, residuals: list[EntryResiduals], by_member: list[_PerMember], may_sum_twice: bool
    ) -> Deferred[_Ties]:
        """Judges each member's own residuals, and queues their sum."""
        group = self.group
        sums = []
        for agent, entries, seen in zip(group.agents, residuals, by_member, strict=True):
            seen.entries = _reached(seen.entries, entries)
            sums.append(agent.columns(entries.link_cost, abs(entries.link_cost), entries.gap))

        def judged(sizes: Array) -> list[list[float]]:
            parts = zip(residuals, by_member, self._roots, strict=True)
            return [self._maxima(entries, seen.entries, root, sizes) for entries, seen, root in parts]

        assumed = np.array(self.common.last_sizes)
        reduction = group.queue_total(sums, judged(assumed))

        def result() -> _Ties:
            totals, peaks = group.await_total(reduction)
            measured = peaks[-2:]
            factor = Proposal.SAME_SIZE
            is_as_assumed = (measured <= factor * assumed) & (assumed <= factor * measured)
            if may_sum_twice and not is_as_assumed.all():
                peaks = group.total(maxima=judged(measured))[1]
            return _Ties(*totals.tolist(), *peaks.tolist())

        return result

    def _maxima(
        self, entries: EntryResiduals, reached: Array, root: Array, sizes: Array | None = None
    ) -> list[float]:
        """The six maxima of `_Ties`, given the largest value and subgradient; by default the entries' own."""
        own_sizes = [(entries.values * root).max(initial=0), (entries.prices / root).max(initial=0)]
        value_size, price_size = own_sizes if sizes is None else sizes
        primal, dual = self._relative_residuals(entries, reached, root, value_size, price_size)
        error = np.maximum(entries.primal * root, entries.dual / root).max(initial=0)
        return [primal, dual, entries.violation, error, *own_sizes]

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

    def _relative_gap(self, gap: float, size: float, value_size: float, worth: float) -> float:
        """Returns the gap over the cost's `size`, or where that vanishes, over what the values were worth."""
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
