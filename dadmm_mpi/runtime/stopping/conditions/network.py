"""Optimal when each copy equals its original, and each agent's subgradient balances the pull of its links."""

from collections.abc import Sequence

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.point import Point
from dadmm_mpi.program.stacks import add_rows, inner
from dadmm_mpi.runtime.stopping.conditions.base import Conditions, EntryResiduals


class Network(Conditions):
    """A cost on each link."""

    conflict = ""  # costs on links rule nothing out

    def residuals(self, points: Sequence[Point]) -> list[EntryResiduals]:
        originals = self._with_neighbors([point.value for point in points])
        held = [
            # A rule that keeps no copies is judged by the links' gradients at the values themselves.
            agent.link_point or (rows, agent.link_costs.gradient(rows))
            for agent, rows in zip(self.group.agents, originals, strict=True)
        ]
        pulls = self.group.swap([prices[1:] for _, prices in held])
        found = []
        for agent, point, rows, (copies, prices), theirs in zip(
            self.group.agents, points, originals, held, pulls, strict=True
        ):
            forces = np.concatenate([[point.subgradient, prices[0]], theirs])
            apart, values = np.abs(rows - copies), np.abs(point.value)
            dual, cost = np.abs(add_rows(forces)) + point.subgradient_error, agent.link_costs.cost(rows)
            gap = add_rows(inner(apart, np.abs(prices))) + abs(cost - agent.link_costs.cost(copies))
            gaps = gap, inner(dual, values)
            found.append(
                EntryResiduals(apart.max(axis=0), values, dual, np.abs(forces).max(axis=0), gaps, 0.0, cost)
            )
        return found

    def separate(self, values: Sequence[Array], drifts: Sequence[Array]) -> tuple[list[Array], list[float]]:
        return [0 * drift for drift in drifts], [0.0] * len(drifts)

    def meet(self, values: Sequence[Array]) -> tuple[list[Array], list[float]]:
        originals = self._with_neighbors(values)
        return list(values), [
            agent.link_costs.cost(rows) for agent, rows in zip(self.group.agents, originals, strict=True)
        ]

    def _with_neighbors(self, values: Sequence[Array]) -> list[Array]:
        return [
            np.concatenate([own[None], theirs])
            for own, theirs in zip(values, self.group.swap(values), strict=True)
        ]
