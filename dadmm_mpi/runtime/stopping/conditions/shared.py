"""Optimal when each link's values lie in its set, and a subgradient step projects back onto them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.point import Point
from dadmm_mpi.problems.proofs.rays import FAR
from dadmm_mpi.program.matrices import positive
from dadmm_mpi.program.metric import Metric
from dadmm_mpi.runtime.agents.group import Deferred
from dadmm_mpi.runtime.stopping.conditions.base import Balance, Conditions, EntryResiduals
from dadmm_mpi.runtime.stopping.thresholds import Infeasibility


class Shared(Conditions):
    """A set, or a cost, on the two ends of each link."""

    swap_hops = 1
    conflict = (
        "the agents' own constraints cannot be met together with those on their links{where}. Relax either"
    )

    def residuals(self, points: Sequence[Point]) -> Deferred[list[EntryResiduals]]:
        met, costs = self.meet([point.value for point in points])
        curvatures = self.group.units
        back, _ = self.project(self._pushed(points), with_costs=True)
        residuals = []
        for k, (agent, point, h) in enumerate(zip(self.group.agents, points, curvatures, strict=True)):
            apart = np.abs(point.value - met[k])
            moved = np.abs(met[k] - back[k])
            sizes = self.group.agents[k].interface.sizes(point)
            prices = np.abs(point.subgradient)
            dual = h * moved + point.subgradient_error
            gap = agent.sum_entries(apart * prices)
            residuals.append(
                EntryResiduals(2 * apart, sizes, dual, prices, gap, 2 * apart.max(initial=0), costs[k])
            )
        return lambda: residuals

    def balance(self, points: Sequence[Point]) -> list[Balance]:
        """What a proximal step takes off a point is a subgradient of the link where that step ends."""
        units = self.group.units
        met, costs = self.meet([point.value for point in points])
        pushed = self._pushed(points)
        back, costs_back = self.project(pushed, with_costs=True)
        slopes = [h * (start - end) for h, start, end in zip(units, pushed, back, strict=True)]
        balances = []
        for k, (prices, end) in enumerate(self._exact_on_equal_ends(points, slopes, met, back)):
            add = self.group.agents[k].sum_entries
            missed = prices * (met[k] - points[k].value)
            rest = add(prices * (end - met[k])) + costs[k] - costs_back[k]
            balances.append(Balance(prices, add(missed) + rest, add(np.abs(missed)) + np.abs(rest), met[k]))
        return balances

    def _pushed(self, points: Sequence[Point]) -> list[Array]:
        """The values after a subgradient step. They need no message, so they travel with the values."""
        pairs = zip(points, self.group.units, strict=True)
        return [point.value - point.subgradient / h for point, h in pairs]

    def _exact_on_equal_ends(
        self, points: Sequence[Point], slopes: list[Array], met: list[Array], back: list[Array]
    ) -> list[tuple[Array, Array]]:
        """The prices and the values that they hold at. Equal ends need no step, whose rounding could show."""
        received = self.group.swap([point.subgradient for point in points], is_padded=True)
        pairs = []
        for k, (agent, theirs) in enumerate(zip(self.group.agents, received, strict=True)):
            mine = points[k].subgradient
            unequal = agent.link_ends.unequal
            prices = (theirs * np.abs(mine) - mine * np.abs(theirs)) / positive(np.abs(mine) + np.abs(theirs))
            ends = met[k].copy()
            prices[unequal] = slopes[k][unequal]
            ends[unequal] = back[k][unequal]
            pairs.append((prices, ends))
        return pairs

    def _meet_far(self, values: Sequence[Array]) -> tuple[list[Array], list[Any]]:
        """Projects under a penalty so weak that a squared difference makes its ends equal, and a norm not."""
        return self.project(values, with_costs=True, weakness=FAR**0.5)

    def separate(self, values: Sequence[Array], drifts: Sequence[Array]) -> tuple[list[Array], list[Any]]:
        curvatures = self.group.units
        steps = [drift / h for drift, h in zip(drifts, curvatures, strict=True)]
        sizes = [[np.abs(part).max(initial=0) for part in pair] for pair in zip(values, steps, strict=True)]
        value_size, step_size = self.group.total(maxima=sizes)[1]
        far = Infeasibility.OUTSIDE * value_size / step_size
        outside = [value - far * step for value, step in zip(values, steps, strict=True)]
        nearest, _ = self.meet(outside)
        normals = [h * (z - out) for h, z, out in zip(curvatures, nearest, outside, strict=True)]
        agents = self.group.agents
        needs = [agent.sum_entries(y * z) for agent, y, z in zip(agents, normals, nearest, strict=True)]
        return normals, needs

    def meet(self, values: Sequence[Array]) -> tuple[list[Array], list[Any]]:
        return self.project(values, with_costs=False)

    def project(
        self, values: Sequence[Array], with_costs: bool, weakness: float = 1.0
    ) -> tuple[list[Array], list[Any]]:
        """Projects onto the links' sets; `with_costs`, also by the proximal map of their costs."""
        group = self.group
        projected = []
        costs = []
        received = group.swap(values, is_padded=True)
        for agent, unit, mine, theirs in zip(group.agents, group.units, values, received, strict=True):
            rows, cost = agent.link_ends.project(Metric(unit / weakness), mine, theirs, with_costs)
            projected.append(rows)
            costs.append(cost)
        return projected, costs


class Blocks(Shared):
    """A set on what an agent and its neighbours put into its block."""

    swap_hops = 2

    def _exact_on_equal_ends(
        self, points: Sequence[Point], slopes: list[Array], met: list[Array], back: list[Array]
    ) -> list[tuple[Array, Array]]:
        return list(zip(slopes, back, strict=True))

    def project(
        self, values: Sequence[Array], with_costs: bool, weakness: float = 1.0
    ) -> tuple[list[Array], list[Any]]:
        """Each block's owner collects its members' rows, projects, and sends them back."""
        group = self.group
        results = []
        received = self.group.swap([value[:-1] for value in values])
        for agent, unit, mine, theirs in zip(group.agents, group.units, values, received, strict=True):
            rows = np.concatenate([theirs, mine[-1:]])
            block = [agent.degree, *agent.block_members]
            rows[block] = agent.tie(agent.degree, Metric(unit), rows[block])
            results.append(rows)
        replies = self.group.swap([rows[:-1] for rows in results])
        projected = [np.concatenate([reply, rows[-1:]]) for reply, rows in zip(replies, results, strict=True)]
        return projected, [0.0] * len(values)
