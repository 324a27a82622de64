"""Optimal when the true sum Σ (A x − b) meets the coupling, and all face one price: minus their slope."""

from collections.abc import Sequence

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.oracle import Point
from dadmm_mpi.runtime.conditions.base import Conditions, Residuals


class Coupled(Conditions):
    network_wide = True
    clash = "within their own limits the agents cannot meet the coupling{where}. Relax it, or add capacity"

    def residuals(self, points: Sequence[Point]) -> list[Residuals]:
        sums = []
        for agent, point in zip(self.team.agents, points, strict=True):
            usage = agent.expose(point.x)
            sums.append(np.array([usage - agent.b, np.abs(usage), point.doubt]))
        (excess, values, doubt), highest, lowest = self.spread(sums, [-point.slope for point in points])
        inequality, miss = self.team.agents[0].inequality, np.abs(excess)
        violation = np.where(inequality, np.maximum(excess, 0), miss)
        dual, slopes = highest - lowest + doubt, np.maximum(highest, -lowest)
        primal = np.where(lowest > dual, miss, violation)  # a row with a price must be tight
        gaps = self.team.size * float(miss @ slopes), self.team.size * float(dual @ values)
        return [Residuals(primal, values, dual, slopes, gaps, self.team.size * float(violation.max()))]

    def separate(self, values: Sequence[Array], drifts: Sequence[Array]) -> tuple[list[Array], list[float]]:
        mean = self.mean(drifts)
        direction = np.where(self.team.agents[0].inequality, np.minimum(mean, 0), mean)
        return [direction] * len(drifts), [float(direction @ agent.b) for agent in self.team.agents]

    def meet(self, values: Sequence[Array]) -> tuple[list[Array], list[float]]:
        excess = self.mean([value - agent.b for agent, value in zip(self.team.agents, values, strict=True)])
        return [value - excess for value in values], [0.0] * len(values)
