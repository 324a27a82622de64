"""Optimal when each link's values lie in its set, and a subgradient step projects back onto them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.point import Point
from dadmm_mpi.program.metric import Metric
from dadmm_mpi.runtime.stopping.conditions.base import Conditions, EntryResiduals
from dadmm_mpi.runtime.stopping.thresholds import Infeasibility


class Shared(Conditions):
    """A set, or a cost, on the two ends of each link."""

    conflict = (
        "the agents' own constraints cannot be met together with those on their links{where}. Relax either"
    )

    def residuals(self, points: Sequence[Point]) -> list[EntryResiduals]:
        values = [point.value for point in points]
        (met, costs), curvatures = self.meet(values), self.group.units
        pushed = [z - point.subgradient / h for z, point, h in zip(met, points, curvatures, strict=True)]
        back, costs_back = self.project(pushed, with_costs=True)
        found = []
        for k, (agent, point, h) in enumerate(zip(self.group.agents, points, curvatures, strict=True)):
            apart, moved = np.abs(point.value - met[k]), np.abs(met[k] - back[k])
            sizes, prices = self.group.agents[k].interface.sizes(point), np.abs(point.subgradient)
            dual = h * moved + point.subgradient_error
            slack = agent.sum_entries(moved * prices + dual * sizes) + abs(costs[k] - costs_back[k])
            gaps = agent.sum_entries(apart * prices), slack
            found.append(
                EntryResiduals(2 * apart, sizes, dual, prices, gaps, 2 * apart.max(initial=0), costs[k])
            )
        return found

    def separate(self, values: Sequence[Array], drifts: Sequence[Array]) -> tuple[list[Array], list[Any]]:
        curvatures = self.group.units
        steps = [drift / h for drift, h in zip(drifts, curvatures, strict=True)]
        sizes = [[np.abs(part).max(initial=0) for part in pair] for pair in zip(values, steps, strict=True)]
        value_size, step_size = self.group.total(maxima=sizes)[1]
        far = Infeasibility.OUTSIDE * value_size / step_size
        outside = [value - far * step for value, step in zip(values, steps, strict=True)]
        nearest, _ = self.meet(outside)
        normals = [h * (z - out) for h, z, out in zip(curvatures, nearest, outside, strict=True)]
        return normals, [
            a.sum_entries(y * z) for a, y, z in zip(self.group.agents, normals, nearest, strict=True)
        ]

    def meet(self, values: Sequence[Array]) -> tuple[list[Array], list[Any]]:
        return self.project(values, with_costs=False)

    def project(self, values: Sequence[Array], with_costs: bool) -> tuple[list[Array], list[Any]]:
        """Onto the links' sets; `with_costs`, also by the proximal map of their costs."""
        group, projected, costs = self.group, [], []
        received = group.swap(values, is_padded=True)
        for agent, unit, mine, theirs in zip(group.agents, group.units, values, received, strict=True):
            rows, cost = agent.link_ends.project(Metric(unit), mine, theirs, with_costs)
            projected.append(rows)
            costs.append(cost)
        return projected, costs


class Blocks(Shared):
    """A set on what an agent and its neighbours put into its block."""

    def project(self, values: Sequence[Array], with_costs: bool) -> tuple[list[Array], list[Any]]:
        """Each block's owner collects its members' rows, projects, and sends them back."""
        group, results, received = self.group, [], self.group.swap([own[:-1] for own in values])
        for agent, unit, mine, theirs in zip(group.agents, group.units, values, received, strict=True):
            rows, block = np.concatenate([theirs, mine[-1:]]), [agent.degree, *agent.block_members]
            rows[block] = agent.tie(agent.degree, Metric(unit), rows[block])
            results.append(rows)
        replies = self.group.swap([rows[:-1] for rows in results])
        projected = [np.concatenate([reply, rows[-1:]]) for reply, rows in zip(replies, results, strict=True)]
        return projected, [0.0] * len(values)
