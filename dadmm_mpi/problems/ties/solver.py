"""The local step of a lowered problem, with its flows and its relayed copies solved for in closed form."""

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.local import Origin
from dadmm_mpi.problems.ties.link_entries import is_flow, sum_by_source
from dadmm_mpi.program.metric import Metric, Weight, diagonal
from dadmm_mpi.program.numbers.huge_bounds import INFINITE, without_bounds_from
from dadmm_mpi.program.stacks import times
from dadmm_mpi.solvers.base import MethodUse, Solver
from dadmm_mpi.solvers.choose import make_solver
from dadmm_mpi.solvers.published_inner.method import InnerMethod


class WithoutFlows(Solver):
    """Leaves the user's own program to its usual solver, with one row per entry of its ties at any degree.

    Copies with weights w and targets t act as one row with the weight Σw and the target Σwt/Σw. Flows act as
    one row with the weight 1/Σ(1/w) and the target b + Σ±t, and share that row's residual in the ratios 1/w.
    It takes a stack of agents wherever the usual solver does.
    """

    def __init__(
        self,
        origin: Origin,
        shape: tuple[int, ...],
        method: InnerMethod | str | None = None,
        earlier: Solver | None = None,
    ) -> None:
        entries = origin.entries
        ties = origin.ties
        assert entries is not None
        self._batch = origin.program.batch
        program = origin.program if self._batch else without_bounds_from(INFINITE, origin.program)
        self.inner = make_solver(program, ties.A, ties.inequality, method, getattr(earlier, "inner", earlier))
        self.method = self.inner.method
        self.takes_stacks = self.inner.takes_stacks
        self._A = ties.A
        self._shape = shape
        self._entries = entries
        self._is_flow = is_flow(origin)
        self._at = entries.neighbor * shape[-1] + entries.column

        self._sources = int(entries.source.max()) + 1
        self._own_rows = len(ties.inequality)
        self._b = np.zeros((*self._batch, self._sources))
        self._b[..., : self._own_rows] = ties.b
        is_inequality = np.pad(ties.inequality, (0, self._sources - self._own_rows))
        self._least_residual = np.where(is_inequality, 0.0, -np.inf)

        variables, first = np.unique(entries.variable, return_index=True)
        self._added = first[variables >= 0]
        self._added_source = entries.source[self._added]
        self._added_at = self._at[self._added]
        self._is_added_flow = self._is_flow[self._added]
        self._weight: Weight | None = None

    def solve(self, weight: Weight, target: Array) -> Array:
        if weight is not self._weight and weight != self._weight:
            self._set_weight(weight)
        merged = self._b + self._sum_by_source(self._shares * target.take(self._at, -1))
        self.inner.tolerance = self.tolerance
        x = self.inner.solve(self._row_weights, np.ascontiguousarray(merged[..., : self._own_rows]))
        self.error = self.inner.error
        self.steps += 1
        residual = -merged
        residual[..., : self._own_rows] += times(self._A, x)
        added = self._gains * np.maximum(residual, self._least_residual).take(self._added_source, -1)
        return np.concatenate([x, added + self._is_added_flow * target.take(self._added_at, -1)], axis=-1)

    def _set_weight(self, weight: Weight) -> None:
        entries = self._entries
        w = np.broadcast_to(diagonal(weight), self._shape)[entries.neighbor, ..., entries.column].T
        parts = np.where(self._is_flow, 1 / w, w)
        totals = self._sum_by_source(parts)
        has_flows = np.bincount(entries.source, self._is_flow, self._sources) > 0
        self._row_weights = Metric(np.where(has_flows, 1 / totals, totals)[..., : self._own_rows].copy())
        ratios = parts / totals.take(entries.source, -1)
        self._shares = np.where(self._is_flow, entries.sign, ratios)
        # A relayed copy is its merged target, which is minus the residual of its empty row.
        self._gains = np.where(self._is_flow, entries.sign * ratios, -1.0).take(self._added, -1)
        self._weight = weight

    def _sum_by_source(self, terms: Array) -> Array:
        return sum_by_source(terms, self._entries.source, self._sources)

    def memory(self) -> Array:
        return self.inner.memory()

    def restart(self, memory: Array) -> None:
        self.inner.restart(memory)

    def usage(self) -> dict[str, MethodUse]:
        return self.inner.usage()
