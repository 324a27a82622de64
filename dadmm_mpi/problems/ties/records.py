"""The records of an agent's ties, and of its named variables."""

import math
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, TypeAlias

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.problems.links import Link

Shape: TypeAlias = tuple[int, ...]
Key: TypeAlias = int | str
"""What a tie is known by: a neighbour's number, or a name."""
TieKind: TypeAlias = Literal["coupling", "shared"]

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
        """The variable's entries of x."""
        return slice(self.start, self.start + math.prod(self.shape))


def by_name(entries: Array, slots: Mapping[str, Slot]) -> Any:
    """The named variables within the last axis of `entries`. A lone complex one has a slot, but no name."""
    named = {name: entries[..., s.span].reshape((*entries.shape[:-1], *s.shape)) for name, s in slots.items()}
    return named.get(UNNAMED, named)


class TieEnd(NamedTuple):
    """One agent's end of a tie: the term A x − b, which the tie holds against the other agents' ends.

    The ends of a coupling add up to zero. Those of a shared value are equal, or lie in the set `link`.
    """

    kind: TieKind
    A: Matrix
    b: Array
    inequality: Array
    """The rows on which the sum of a coupling may also be below zero."""
    shape: Shape
    """The user's shape of the term."""
    link: Link | None = None


class LinkEntries(NamedTuple):
    """What each number stands for that a lowered agent shares with its neighbours, in their order."""

    neighbor: Array
    """The position of the neighbour."""
    column: Array
    """The number's place in the row for that neighbour."""
    source: Array
    """The entry of the ties that it belongs to. The agent's own come first, and then those that it relays."""
    sign: Array
    """0 for a copy of that entry. For a flow, +1 if it leaves the agent, and −1 if it enters."""
    variable: Array
    """The entry of the lowered x that holds it; −1 for a copy of one of the agent's own entries."""
