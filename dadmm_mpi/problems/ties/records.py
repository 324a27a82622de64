"""What a problem with names carries beside its matrices."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

from dadmm_mpi.arrays import Array

Shape: TypeAlias = tuple[int, ...]
Key: TypeAlias = int | str
"""Of a tie: a neighbour's number, or a name."""

UNNAMED = ""
"""The name of a coupling that was given none, in a problem that has other ties too."""


class Slot(NamedTuple):
    """Where a named variable lies among the user's entries of x, in row-major order."""

    start: int
    shape: Shape
    is_complex: bool = False
    """If so, the last axis of `shape` holds the real and the imaginary part."""

    @property
    def span(self) -> slice:
        """Its entries."""
        return slice(self.start, self.start + math.prod(self.shape))


def by_name(entries: Array, slots: Mapping[str, Slot]) -> Any:
    """The named variables within the last axis of `entries`. A lone complex one has a slot, but no name."""
    named = {name: entries[..., s.span].reshape((*entries.shape[:-1], *s.shape)) for name, s in slots.items()}
    return named.get(UNNAMED, named)


class Crossing(NamedTuple):
    """For each number that an agent shares with a neighbour, in their order: what it stands for."""

    neighbor: Array
    """The position of the neighbour."""
    column: Array
    """Its place in the row for that neighbour."""
    source: Array
    """The entry of the ties that it belongs to. The agent's own come first, and then those that it relays."""
    sign: Array
    """0 for a copy of that entry. For a flow, +1 if it leaves the agent, and −1 if it enters."""
    variable: Array
    """The entry of the lowered x that holds it; −1 for a copy of one of the agent's own entries."""
