"""A rule's state as a vector, in the norm in which the rule's step does not expand."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dadmm_mpi.algorithms.rule import FixedPoint
from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import RunError
from dadmm_mpi.program.metric import Metric
from dadmm_mpi.runtime.agents.member import Member


class _Field(NamedTuple):
    name: str
    span: slice
    shape: tuple[int, ...]
    """The shape of one agent's part."""
    weights: Array
    is_dense: bool


class Coordinates:
    """Turns a member's states into vectors and back. In a batch, a vector has the agents' axis first."""

    def __init__(self, member: Member) -> None:
        declared = member.rule.fixed_point(member.agent)
        self._batch = member.agent.batch
        _check(declared, member)
        self.averaging = declared.averaging
        self.size = 0
        self._fields: list[_Field] = []
        for name, weight in declared.weights.items():
            value = getattr(member.state, name)
            shape = self._by_agent(value).shape[len(self._batch) :]
            size = value.size // member.agent.size
            is_dense = isinstance(weight, Metric) and weight.dense
            weights = weight.values if isinstance(weight, Metric) else np.array(weight)
            if weights.ndim and not is_dense:
                if self._batch and weights.ndim > 1:  # each agent has its own
                    by_agent = self._by_agent(np.broadcast_to(weights, value.shape))
                    weights = by_agent.reshape(*self._batch, 1, size)
                else:
                    weights = np.broadcast_to(weights, shape).reshape(1, size)
            self._fields.append(_Field(name, slice(self.size, self.size + size), shape, weights, is_dense))
            self.size += size

    def vectors(self, states: Sequence[Any]) -> Array:
        """Returns a row per state, for each agent."""
        rows = np.empty((*self._batch, len(states), self.size))
        for field in self._fields:
            for k, state in enumerate(states):
                value = self._by_agent(getattr(state, field.name))
                rows[..., k, field.span] = value.reshape(*self._batch, -1)
        return rows

    def state(self, vector: Array, like: Any) -> Any:
        """The state at `vector`, whose other fields are those of `like`."""
        fields = {
            field.name: vector[..., field.span].reshape((*self._batch, *field.shape))
            for field in self._fields
        }
        if self._batch:
            fields = {name: np.ascontiguousarray(np.moveaxis(value, 0, -2)) for name, value in fields.items()}
        return like._replace(**fields) if hasattr(like, "_replace") else dataclasses.replace(like, **fields)

    def weighted(self, rows: Array) -> Array:
        """Returns the rows weighted, so that their products with vectors are the rule's inner products."""
        result = np.empty(rows.shape)
        for _, span, shape, weights, is_dense in self._fields:
            part = rows[..., span]
            if is_dense:
                result[..., span] = (part.reshape(*self._batch, -1, shape[-1]) @ weights).reshape(part.shape)
            else:
                np.multiply(part, weights, out=result[..., span])
        return result

    def to_saved(self, vectors: Array) -> Array:
        """Returns the vectors with the agents' axis where a checkpoint has it."""
        return np.moveaxis(vectors, 0, -2) if self._batch else vectors

    def from_saved(self, stored: Array) -> Array:
        """The inverse of `to_saved`."""
        return np.ascontiguousarray(self._by_agent(stored))

    def _by_agent(self, value: Array) -> Array:
        return np.moveaxis(value, -2, 0) if self._batch else value


def _check(declared: Any, member: Member) -> None:
    place = f"{member.rule.name}.fixed_point"
    if not isinstance(declared, FixedPoint):
        raise RunError(f"{place} must return dadmm_mpi.FixedPoint(...), not {type(declared).__name__}")
    if not 0 < declared.averaging < 1:
        raise RunError(f"{place} must give an averaging between 0 and 1, not {declared.averaging}")
    for name, weight in declared.weights.items():
        if not isinstance(getattr(member.state, name, None), np.ndarray):
            raise RunError(f"{place} names '{name}', which is no array in the rule's state")
        if not (isinstance(weight, Metric) or (isinstance(weight, int | float) and weight >= 0)):
            raise RunError(f"{place} must weigh '{name}' by the penalty's kind of number, not by {weight!r}")
