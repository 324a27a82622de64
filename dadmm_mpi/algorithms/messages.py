"""How an update rule asks for messages: it yields a request, and the runtime answers."""

from collections.abc import Generator
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from dadmm_mpi.arrays import Array


class Exchange(NamedTuple):
    """Send to all neighbours and get an Inbox. Every agent makes the same exchanges in a step.

    `values` is one vector for all neighbours, or one row per neighbour.
    """

    values: Array


class Inbox(NamedTuple):
    values: Array
    """One row per neighbour. Where nothing arrived, the row that this agent sent."""
    arrived: Array
    """A column of booleans, one per neighbour."""

    def where_arrived(self, new: Array, old: Array) -> Array:
        """The rows of `new` for the neighbours that were heard, and those of `old` for the others."""
        return np.where(self.arrived, new, old)


class FullInbox(Inbox):
    """On a network without faults there is nothing to choose."""

    def where_arrived(self, new: Array, old: Array) -> Array:
        return new


class Send(NamedTuple):
    """Send a vector to one neighbour, without waiting."""

    to: int
    values: Array


class Receive(NamedTuple):
    """Wait for that neighbour's next Send."""

    sender: int


_Result = TypeVar("_Result")
Step: TypeAlias = Generator[Exchange | Send | Receive, Any, _Result]
