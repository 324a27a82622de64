"""Optimal when all values are equal and the subgradients sum to zero."""

from collections.abc import Sequence

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.oracle import Point
from dadmm_mpi.runtime.stopping.conditions.base import Conditions, EntryResiduals


class Consensus(Conditions):
    network_wide = True
    clash = "the agents' sets have no point in common{where}. Widen their bounds or constraints"

    def residuals(self, points: Sequence[Point]) -> list[EntryResiduals]:
        sums = [
            np.array([point.subgradient, np.abs(point.subgradient), point.subgradient_error])
            for point in points
        ]
        (subgradient, subgradients, subgradient_error), highest, lowest = self.spread(
            sums, [point.value for point in points]
        )
        primal, values, dual = (
            highest - lowest,
            np.maximum(highest, -lowest),
            np.abs(subgradient) + subgradient_error,
        )
        gaps = self.group.size * float(primal @ subgradients), self.group.size * float(dual @ values)
        return [EntryResiduals(primal, values, dual, subgradients, gaps, float(primal.max()))]

    def separate(self, values: Sequence[Array], drifts: Sequence[Array]) -> tuple[list[Array], list[float]]:
        mean = self.mean(drifts)
        return [drift - mean for drift in drifts], [0.0] * len(drifts)

    def meet(self, values: Sequence[Array]) -> tuple[list[Array], list[float]]:
        return [self.mean(values)] * len(values), [0.0] * len(values)
