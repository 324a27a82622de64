"""Optimal when all values are equal and the slopes sum to zero."""

from collections.abc import Sequence

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.oracle import Point
from dadmm_mpi.runtime.conditions.base import Conditions, Residuals


class Consensus(Conditions):
    network_wide = True
    clash = "the agents' sets have no point in common{where}. Widen their bounds or constraints"

    def residuals(self, points: Sequence[Point]) -> list[Residuals]:
        sums = [np.array([point.slope, np.abs(point.slope), point.doubt]) for point in points]
        (slope, slopes, doubt), highest, lowest = self.spread(sums, [point.value for point in points])
        primal, values, dual = highest - lowest, np.maximum(highest, -lowest), np.abs(slope) + doubt
        gaps = self.team.size * float(primal @ slopes), self.team.size * float(dual @ values)
        return [Residuals(primal, values, dual, slopes, gaps, float(primal.max()))]

    def separate(self, values: Sequence[Array], drifts: Sequence[Array]) -> tuple[list[Array], list[float]]:
        mean = self.mean(drifts)
        return [drift - mean for drift in drifts], [0.0] * len(drifts)

    def meet(self, values: Sequence[Array]) -> tuple[list[Array], list[float]]:
        return [self.mean(values)] * len(values), [0.0] * len(values)
