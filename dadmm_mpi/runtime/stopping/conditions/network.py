"""Optimal when each copy equals its original, and each agent's subgradient balances its links' slopes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.link_costs import DifferenceCosts
from dadmm_mpi.problems.point import Point
from dadmm_mpi.program.stacks import add_rows, inner
from dadmm_mpi.runtime.agents.group import Deferred
from dadmm_mpi.runtime.stopping.conditions.base import Balance, Conditions, EntryResiduals


class Network(Conditions):
    """A cost on each link."""

    swap_hops = 2
    has_copies = False
    conflict = ""  # costs on links rule nothing out

    def residuals(self, points: Sequence[Point]) -> Deferred[list[EntryResiduals]]:
        originals = self._with_neighbors([point.value for point in points])
        held, received = self._link_points(originals)
        residuals = []
        for agent, point, rows, (copies, prices), theirs in zip(
            self.group.agents, points, originals, held, received, strict=True
        ):
            forces = np.concatenate([[point.subgradient, prices[0]], theirs])
            apart = np.abs(rows - copies)
            values = np.abs(point.value)
            dual = np.abs(add_rows(forces)) + point.subgradient_error
            cost = agent.link_costs.cost(rows)
            gap = add_rows(inner(apart, np.abs(prices))) + abs(cost - agent.link_costs.cost(copies))
            residuals.append(
                EntryResiduals(apart.max(axis=0), values, dual, np.abs(forces).max(axis=0), gap, 0.0, cost)
            )
        return lambda: residuals

    def balance(self, points: Sequence[Point]) -> list[Balance]:
        """An agent's price is the sum of all the links' slopes along its value."""
        originals = self._with_neighbors([point.value for point in points])
        held, received = self._link_points(originals)
        balances = []
        for agent, rows, (copies, slopes), theirs in zip(
            self.group.agents, originals, held, received, strict=True
        ):
            prices = add_rows(np.concatenate([slopes[:1], theirs]))
            costs = agent.link_costs
            if isinstance(costs, DifferenceCosts):  # the slopes are exact subgradients at the copies
                slack = costs.cost(rows) - costs.cost(copies) - add_rows(inner(slopes, rows - copies))
                balances.append(Balance(prices, slack, np.abs(slack), rows[0]))
            else:
                balances.append(Balance(prices, 0.0, 0.0, rows[0], (rows, -slopes)))
        return balances

    def recede(self, moves: Sequence[Array]) -> tuple[list[Array], list[Any]]:
        """Where a link's cost is steep, all agents move as one."""
        agents = self.group.agents
        if self.group.total(maxima=[[agent.link_costs.is_steep] for agent in agents])[1][0]:
            mean = self.mean(moves)
            moves = [agent.for_each(mean) for agent in agents]
        pairs = zip(agents, self._with_neighbors(moves), strict=True)
        return list(moves), [agent.link_costs.slope(rows) for agent, rows in pairs]

    def separate(self, values: Sequence[Array], drifts: Sequence[Array]) -> tuple[list[Array], list[float]]:
        return [0 * drift for drift in drifts], [0.0] * len(drifts)

    def meet(self, values: Sequence[Array]) -> tuple[list[Array], list[float]]:
        originals = self._with_neighbors(values)
        pairs = zip(self.group.agents, originals, strict=True)
        return list(values), [agent.link_costs.cost(rows) for agent, rows in pairs]

    def _link_points(self, originals: Sequence[Array]) -> tuple[list[tuple[Array, Array]], list[Array]]:
        """Each member's copies with its links' slopes there, and the neighbours' slopes along its value."""
        held = [
            # A rule that keeps no copies is judged by the links' gradients at the values themselves.
            agent.link_point or (rows, agent.link_costs.gradient(rows))
            for agent, rows in zip(self.group.agents, originals, strict=True)
        ]
        return held, self.group.swap([slopes[1:] for _, slopes in held])

    def _with_neighbors(self, values: Sequence[Array]) -> list[Array]:
        return [
            np.concatenate([mine[None], theirs])
            for mine, theirs in zip(values, self.group.swap(values), strict=True)
        ]
