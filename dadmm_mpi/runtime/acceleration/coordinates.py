"""A rule's state as a vector, in the norm in which the rule's step does not expand."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from dadmm_mpi.algorithms.rule import FixedPoint
from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import RunError
from dadmm_mpi.program.metric import Metric, Weight
from dadmm_mpi.runtime.agents.member import Member


class Coordinates:
    """Of one member, under its present penalty."""

    def __init__(self, member: Member) -> None:
        declared = member.rule.fixed_point(member.agent)
        _check(declared, member)
        self.averaging = declared.averaging
        self._fields: list[tuple[str, slice, tuple[int, ...], Weight]] = []
        self.size = 0
        for name, weight in declared.weights.items():
            value = getattr(member.state, name)
            self._fields.append((name, slice(self.size, self.size + value.size), value.shape, weight))
            self.size += value.size

    def vectors(self, states: Sequence[Any]) -> Array:
        """A row per state."""
        rows = np.empty((len(states), self.size))
        for name, span, *_ in self._fields:
            rows[:, span] = np.array([getattr(state, name) for state in states]).reshape(len(states), -1)
        return rows

    def state(self, vector: Array, like: Any) -> Any:
        """The state at `vector`, whose other fields are those of `like`."""
        fields = {name: vector[span].reshape(shape) for name, span, shape, _ in self._fields}
        return like._replace(**fields) if hasattr(like, "_replace") else dataclasses.replace(like, **fields)

    def weighted(self, vectors: Array) -> Array:
        """Their products with other vectors are the inner products of the rule's norm."""
        result, lead = np.empty(vectors.shape), vectors.shape[:-1]
        for _, span, shape, weight in self._fields:
            if isinstance(weight, Metric):
                result[..., span] = (weight * vectors[..., span].reshape(*lead, *shape)).reshape(*lead, -1)
            else:
                result[..., span] = weight * vectors[..., span]
        return result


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
