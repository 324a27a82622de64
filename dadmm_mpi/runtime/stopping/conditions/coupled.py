"""Optimal when the sum Σ (A x − b) meets the coupling, and all face one price: minus their subgradient."""

from collections.abc import Sequence

import numpy as np

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.point import Point
from dadmm_mpi.program.stacks import inner
from dadmm_mpi.runtime.agents.group import Deferred
from dadmm_mpi.runtime.stopping.conditions.base import Balance, Conditions, EntryResiduals, Miss


class Coupled(Conditions):
    """A constraint on the sum over all agents."""

    network_wide = True
    has_copies = False
    conflict = "within their own limits the agents cannot meet the coupling{where}. Relax it, or add capacity"

    def residuals(self, points: Sequence[Point]) -> Deferred[list[EntryResiduals]]:
        def terms(agent: Agent, point: Point) -> tuple[Array, Array, Array]:
            usage = agent.expose(point.x)
            return usage - agent.b, np.abs(usage), point.subgradient_error

        sums = map(terms, self.group.agents, points)
        spread = self.spread(sums, [-point.subgradient for point in points])
        return lambda: [self._residuals(*spread())]

    def _residuals(self, means: Array, highest: Array, lowest: Array) -> EntryResiduals:
        excess, values, error = means
        inequality = self.group.agents[0].inequality
        miss = np.abs(excess)
        violation = np.where(inequality, np.maximum(excess, 0), miss)
        dual = highest - lowest + error
        prices = np.maximum(highest, -lowest)
        primal = np.where(lowest > dual, miss, violation)  # a row with a price must be tight
        gap = self.group.size * float(np.where(prices > 0, miss, 0) @ prices)
        return EntryResiduals(primal, values, dual, prices, gap, self.group.size * float(violation.max()))

    def balance(self, points: Sequence[Point]) -> list[Balance]:
        """The mean price; or none, where the agents' prices do not agree on a sign."""
        agents = self.group.agents
        sums = ((a.expose(p.x) - a.b, -p.subgradient) for a, p in zip(agents, points, strict=True))
        (excess, mean), highest, lowest = self.spread(sums, [-point.subgradient for point in points])()
        price = np.where((lowest > 0) | ((highest < 0) & ~agents[0].inequality), mean, 0.0)
        charges = -price * np.where(price != 0, excess, 0.0)
        return [
            Balance(agent.for_each(price), charges.sum(), np.abs(charges).sum(), point.value)
            for agent, point in zip(agents, points, strict=True)
        ]

    def misses(self, x: Sequence[Array], met: Sequence[Array]) -> list[Miss]:
        """Returns the miss of the whole sum, at every member."""
        pairs = zip(self.group.agents, x, strict=True)
        sums = (
            np.concatenate([agent.expose(member_x) - agent.b, agent.terms(member_x)], axis=-1)
            for agent, member_x in pairs
        )
        excess, terms = self.group.total(sums)[0].reshape(2, -1)
        amount = np.where(self.group.agents[0].inequality, np.maximum(excess, 0), np.abs(excess))
        return [Miss(amount, terms)] * len(x)

    def separate(self, values: Sequence[Array], drifts: Sequence[Array]) -> tuple[list[Array], list[float]]:
        mean = self.mean(drifts)
        direction = np.where(self.group.agents[0].inequality, np.minimum(mean, 0), mean)
        agents = self.group.agents
        normals = [agent.for_each(direction) for agent in agents]
        return normals, [inner(agent.b, direction) for agent in agents]

    def meet(self, values: Sequence[Array]) -> tuple[list[Array], list[float]]:
        excess = self.mean([value - agent.b for agent, value in zip(self.group.agents, values, strict=True)])
        return [value - excess for value in values], [0.0] * len(values)
