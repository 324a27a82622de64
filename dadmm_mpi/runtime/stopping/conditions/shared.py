"""Optimal when each link's values lie in its set, and a subgradient step projects back onto them."""

from collections.abc import Sequence

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.links import Equal
from dadmm_mpi.problems.oracle import Point
from dadmm_mpi.program.metric import Metric
from dadmm_mpi.runtime.stopping.conditions.base import Conditions, EntryResiduals

_FAR = 1e3


class Shared(Conditions):
    clash = (
        "the agents' own constraints cannot be met together with those on their links{where}. Relax either"
    )

    def residuals(self, points: Sequence[Point]) -> list[EntryResiduals]:
        values = [point.value for point in points]
        met, costs = self.meet(values)
        curvatures = [member.notes["unit"] for member in self.group.members]
        pushed = [z - point.subgradient / h for z, point, h in zip(met, points, curvatures, strict=True)]
        back, costs_back = self.project(pushed, with_costs=True)
        found = []
        for k, (point, h) in enumerate(zip(points, curvatures, strict=True)):
            apart, moved = np.abs(point.value - met[k]), np.abs(met[k] - back[k])
            sizes, subgradients = np.abs(point.value), np.abs(point.subgradient)
            dual = h * moved + point.subgradient_error
            slack = float((moved * subgradients + dual * sizes).sum()) + abs(costs[k] - costs_back[k])
            gaps = float((apart * subgradients).sum()), slack
            found.append(
                EntryResiduals(2 * apart, sizes, dual, subgradients, gaps, 2 * apart.max(initial=0), costs[k])
            )
        return found

    def separate(self, values: Sequence[Array], drifts: Sequence[Array]) -> tuple[list[Array], list[float]]:
        curvatures = [member.notes["unit"] for member in self.group.members]
        steps = [drift / h for drift, h in zip(drifts, curvatures, strict=True)]
        sizes = [[np.abs(part).max(initial=0) for part in pair] for pair in zip(values, steps, strict=True)]
        value_size, step_size = self.group.total(maxima=sizes)[1]
        outside = [
            value - _FAR * value_size / step_size * step for value, step in zip(values, steps, strict=True)
        ]
        nearest, _ = self.meet(outside)
        normals = [h * (z - far) for h, z, far in zip(curvatures, nearest, outside, strict=True)]
        return normals, [float((y * z).sum()) for y, z in zip(normals, nearest, strict=True)]

    def meet(self, values: Sequence[Array]) -> tuple[list[Array], list[float]]:
        return self.project(values, with_costs=False)

    def project(self, values: Sequence[Array], with_costs: bool) -> tuple[list[Array], list[float]]:
        """Onto the links' sets; `with_costs`, also by the proximal map of their costs."""
        projected, costs = [], []
        for member, mine, theirs in zip(self.group.members, values, self.group.swap(values), strict=True):
            agent, rows, cost = member.agent, (mine + theirs) / 2, 0.0
            for k, link in enumerate(agent.interface.links):
                if type(link) is not Equal:
                    end = int(agent.index > agent.neighbors[k])
                    ends = np.array([theirs[k], mine[k]] if end else [mine[k], theirs[k]])
                    if link.is_set or with_costs:
                        ends = agent.tie(k, Metric(member.notes["unit"]), ends)
                    rows[k], cost = ends[end], cost + link.cost(ends) / 2
            projected.append(rows)
            costs.append(cost)
        return projected, costs


class Blocks(Shared):
    def project(self, values: Sequence[Array], with_costs: bool) -> tuple[list[Array], list[float]]:
        """Each block's owner collects its members' rows, projects, and sends them back."""
        results = []
        for member, mine, theirs in zip(
            self.group.members, values, self.group.swap([v[:-1] for v in values]), strict=True
        ):
            agent = member.agent
            rows, block = np.concatenate([theirs, mine[-1:]]), [agent.degree, *agent.block_members]
            rows[block] = agent.tie(agent.degree, Metric(member.notes["unit"]), rows[block])
            results.append(rows)
        replies = self.group.swap([rows[:-1] for rows in results])
        return [np.concatenate([r, rows[-1:]]) for r, rows in zip(replies, results, strict=True)], [
            0.0
        ] * len(values)
