"""A stack of programs whose method takes only one at a time."""

from collections.abc import Callable
from functools import cache

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program.metric import Metric, Weight
from dadmm_mpi.solvers.base import Solver


class OneByOne(Solver):
    """For one-off questions only, as it has no `memory` to save. A weight may have a row per agent."""

    def __init__(self, make: Callable[[int], Solver]) -> None:
        """`make` gives the solver of the program at a position, once it is needed."""
        self._solver = cache(make)
        self._weights: tuple[Weight | None, list[Weight]] = None, []

    def solve(self, weight: Weight, target: Array) -> Array:
        if weight is not self._weights[0]:
            own = [weight] * len(target)
            if isinstance(weight, Metric) and not weight.dense and weight.values.ndim > 1:
                own = list(map(Metric, np.moveaxis(weight.values, -2, 0)))
            self._weights = weight, own
        return np.array([self._solver(k).solve(own, target[k]) for k, own in enumerate(self._weights[1])])
