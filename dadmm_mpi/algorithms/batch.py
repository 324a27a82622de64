"""Agents of the same structure, which take their steps together."""

import dataclasses
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.arrays import Array
from dadmm_mpi.network.graph import Graph
from dadmm_mpi.problems.point import Point
from dadmm_mpi.program.stacks import times


class Batch(Agent):
    """Agents with one degree and a stack of programs. Each has the very bits that it would have alone.

    Every vector of a single agent gets a leading axis with a row per agent. So where one agent has a row per
    neighbour, a batch has the axes (neighbour, agent, entry), and a rule reads the same for both. The
    agents' axis is always the last but one; a lone agent, the batch of one, goes without it.
    """

    def _neighbors_in(self, graph: Graph) -> Any:
        return graph.arcs(self.index)[1].reshape(len(self.index), -1).T

    def flat(self, values: Array) -> Array:
        if len(self.shape) == 2:
            return values
        return np.swapaxes(values, -3, -2).reshape(*values.shape[:-3], *self.batch, -1)

    def unflat(self, vectors: Array) -> Array:
        if len(self.shape) == 2:
            return vectors
        return np.swapaxes(vectors.reshape(*vectors.shape[:-1], self.degree, -1), -3, -2)

    def expose(self, x: Array) -> Array:
        A = self.interface.A
        if A is None:
            return x
        if self._single_entries is None:
            return np.ascontiguousarray(self.unflat(times(A, x)))
        columns, factors = self._single_entries
        return np.ascontiguousarray(self.unflat(x.take(columns, axis=1) * factors + 0.0))  # a sum has no −0

    @cached_property
    def _single_entries(self) -> tuple[Array, Array] | None:
        """Each row's column and factor, where A has at most one entry in a row. That spares the product."""
        A = self.interface.A
        assert A is not None
        if np.count_nonzero(A, axis=1).max(initial=0) > 1:
            return None
        return np.abs(A).argmax(axis=1), A.sum(axis=1)

    def columns(self, *numbers: Any) -> Array:
        table = np.empty((*self.batch, len(numbers)))
        for k, number in enumerate(numbers):
            table[:, k] = number
        return table

    def first(self, values: Array) -> Array:
        return values[..., 0, :] if np.ndim(values) > 1 else values

    def for_each(self, common: Array) -> Array:
        return np.broadcast_to(common[..., None, :], (*common.shape[:-1], *self.shape))

    def put_back(self, point: Point, is_idle: Array) -> None:
        """Return the agents that `is_idle` marks to this earlier point, as they had no step to take."""
        pairs = zip(point[:4], self.point[:4], strict=True)
        x, value, subgradient, error = (np.where(is_idle, old, new) for old, new in pairs)
        self.point = Point(x, value, subgradient, error)


def choose_state(is_first: Array, first: Any, second: Any) -> Any:
    """A rule's state with the rows of `first` where `is_first` is set, and those of `second` elsewhere."""
    names = _field_names(first)
    chosen = {name: np.where(is_first, getattr(first, name), getattr(second, name)) for name in names}
    return type(first)(**chosen)


def _field_names(state: Any) -> Sequence[str]:
    if isinstance(state, tuple):
        return list(state._fields)  # type: ignore[attr-defined]
    return [field.name for field in dataclasses.fields(state)]
