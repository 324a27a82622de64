"""Optimal when all values are equal and the prices sum to zero."""

from collections.abc import Sequence

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.point import Point
from dadmm_mpi.program.matrices import positive
from dadmm_mpi.runtime.agents.group import Deferred
from dadmm_mpi.runtime.stopping.conditions.base import Balance, Conditions, EntryResiduals


class Consensus(Conditions):
    """All agents share one variable."""

    network_wide = True
    conflict = "the agents' sets have no point in common{where}. Widen their bounds or constraints"

    def residuals(self, points: Sequence[Point]) -> Deferred[list[EntryResiduals]]:
        sums = ((point.subgradient, np.abs(point.subgradient), point.subgradient_error) for point in points)
        spread = self.spread(sums, [point.value for point in points])
        return lambda: [self._residuals(*spread())]

    def _residuals(self, means: Array, highest: Array, lowest: Array) -> EntryResiduals:
        mean, prices, error = means
        primal = highest - lowest
        values = np.maximum(highest, -lowest)
        dual = np.abs(mean) + error
        gap = self.group.size * float(primal @ prices)
        return EntryResiduals(primal, values, dual, prices, gap, float(primal.max()))

    def balance(self, points: Sequence[Point]) -> list[Balance]:
        """Each agent makes up a share of the sum in proportion to its own subgradient."""
        sums = (np.concatenate([p.value, p.subgradient, np.abs(p.subgradient)], axis=-1) for p in points)
        met, imbalance, size = self.mean(list(sums)).reshape(3, -1)
        balances = []
        for agent, point in zip(self.group.agents, points, strict=True):
            prices = np.abs(point.subgradient) * (imbalance / positive(size)) - point.subgradient
            charges = prices * (met - point.value)
            balances.append(
                Balance(prices, charges.sum(axis=-1), np.abs(charges).sum(axis=-1), agent.for_each(met))
            )
        return balances

    def separate(self, values: Sequence[Array], drifts: Sequence[Array]) -> tuple[list[Array], list[float]]:
        mean = self.mean(drifts)
        return [drift - mean for drift in drifts], [0.0] * len(drifts)

    def meet(self, values: Sequence[Array]) -> tuple[list[Array], list[float]]:
        mean = self.mean(values)
        return [agent.for_each(mean) for agent in self.group.agents], [0.0] * len(values)
