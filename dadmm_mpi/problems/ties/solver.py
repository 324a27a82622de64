"""The local step of a lowered problem, with its flows and its relayed copies solved for in closed form."""

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.local import Origin
from dadmm_mpi.program.metric import Metric, Weight, diagonal
from dadmm_mpi.program.numbers.huge_bounds import INFINITE, without_bounds_from
from dadmm_mpi.solvers.base import MethodUse, Solver
from dadmm_mpi.solvers.choose import make_solver
from dadmm_mpi.solvers.published_inner.method import InnerMethod


class WithoutFlows(Solver):
    """Leaves the user's own program to its usual solver, with one row per entry of its ties at any degree.

    Copies with weights w and targets t act as one row with the weight Σw and the target Σwt/Σw. Flows act as
    one row with the weight 1/Σ(1/w) and the target b + Σ±t, and share what that row misses in the ratios 1/w.
    """

    def __init__(
        self,
        origin: Origin,
        shape: tuple[int, ...],
        method: InnerMethod | str | None = None,
        earlier: Solver | None = None,
    ) -> None:
        crossing = origin.crossing
        ties = origin.ties
        assert crossing is not None
        self.inner = make_solver(
            without_bounds_from(INFINITE, origin.program),
            ties.A,
            ties.inequality,
            method,
            getattr(earlier, "inner", earlier),
        )
        self.method = self.inner.method
        self._ties = ties
        self._shape = shape
        self._at = crossing.neighbor * shape[1] + crossing.column
        self._source = crossing.source
        self._sign = crossing.sign.astype(float)
        self._sources = int(crossing.source.max()) + 1
        relayed = (0, self._sources - len(ties.b))
        self._b = np.pad(ties.b, relayed)
        self._least_miss = np.where(np.pad(ties.inequality, relayed), 0.0, -np.inf)
        variables, first = np.unique(crossing.variable, return_index=True)
        self._added = first[variables >= 0]
        self._weight: Weight | None = None

    def solve(self, weight: Weight, target: Array) -> Array:
        if weight is not self._weight and weight != self._weight:
            self._set_weight(weight)
        own = len(self._ties.b)
        merged = self._b + np.bincount(self._source, self._shares * target[self._at], self._sources)
        self.inner.tolerance = self.tolerance
        x = self.inner.solve(self._row_weights, merged[:own])
        self.error = self.inner.error
        self.steps = self.steps + 1
        miss = -merged
        miss[:own] += self._ties.A.dot(x)
        added = self._gains * np.maximum(miss, self._least_miss)[self._added_source]
        return np.concatenate([x, added + self._is_added_flow * target[self._added_at]])

    def _set_weight(self, weight: Weight) -> None:
        w = np.broadcast_to(diagonal(weight), self._shape).ravel()[self._at]
        is_flow = self._sign != 0
        source = self._source
        parts = np.where(is_flow, 1 / w, w)
        totals = np.bincount(source, parts, self._sources)
        has_flows = np.bincount(source, is_flow, self._sources) > 0
        self._row_weights = Metric(np.where(has_flows, 1 / totals, totals)[: len(self._ties.b)])
        self._shares = np.where(is_flow, self._sign, parts / totals[source])
        added = self._added  # a relayed copy is its merged target, which is minus the miss of its empty row
        self._gains = np.where(is_flow, self._sign * parts / totals[source], -1.0)[added]
        self._added_source = source[added]
        self._added_at = self._at[added]
        self._is_added_flow = is_flow[added]
        self._weight = weight

    def memory(self) -> Array:
        return self.inner.memory()

    def restart(self, memory: Array) -> None:
        self.inner.restart(memory)

    def usage(self) -> dict[str, MethodUse]:
        return self.inner.usage()
