"""A stack of programs whose method takes only one at a time."""

from collections.abc import Sequence

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program.metric import Metric, Weight
from dadmm_mpi.solvers.base import Solver


class OneByOne(Solver):
    """For one-off questions only, as it has no `memory` to save. A weight may have a row per agent."""

    def __init__(self, solvers: Sequence[Solver]) -> None:
        self._solvers = solvers
        self._weights: tuple[Weight | None, list[Weight]] = None, []

    def solve(self, weight: Weight, target: Array) -> Array:
        if weight is not self._weights[0]:
            own = [weight] * len(self._solvers)
            if isinstance(weight, Metric) and not weight.dense and weight.values.ndim > 1:
                own = list(map(Metric, np.moveaxis(weight.values, -2, 0)))
            self._weights = weight, own
        return np.array(
            [s.solve(w, t) for s, w, t in zip(self._solvers, self._weights[1], target, strict=True)]
        )
