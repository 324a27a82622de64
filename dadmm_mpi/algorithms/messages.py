"""How an update rule asks for messages: it yields a request, and the runtime answers."""

from collections.abc import Callable, Generator
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from dadmm_mpi.arrays import Array


class Exchange(NamedTuple):
    """Send to all neighbours and get an Inbox. Every agent makes the same exchanges in a step.

    Attributes:
        values: one vector for all neighbours, or one row per neighbour.

    Examples:
        A step yields it, and the runtime sends the answer back in.

        >>> def step(x):
        ...     inbox = yield Exchange(x)
        ...     return inbox.values.mean(axis=0)
        >>> next(step(np.ones(2)))
        Exchange(values=array([1., 1.]))
    """

    values: Array


class Inbox(NamedTuple):
    """What an `Exchange` brings from the neighbours.

    Examples:
        >>> inbox = Inbox(np.array([[1.0], [2.0]]), arrived=np.array([[True], [False]]))
        >>> inbox.where_arrived(inbox.values, old=np.zeros((2, 1))).tolist()
        [[1.0], [0.0]]
    """

    values: Array
    """One row per neighbour. Where nothing arrived, the row that this agent sent."""
    arrived: Array
    """A column of booleans, one per neighbour."""

    def where_arrived(self, new: Array, old: Array) -> Array:
        """The rows of `new` for the neighbours that were heard, and those of `old` for the others."""
        return np.where(self.arrived, new, old)


class FullInbox(Inbox):
    """The inbox on a network without faults, where every row has arrived."""

    def where_arrived(self, new: Array, old: Array) -> Array:
        return new


class Send(NamedTuple):
    """Send a vector to one neighbour, without waiting."""

    to: int
    values: Array


class Receive(NamedTuple):
    """Wait for that neighbour's next Send."""

    sender: int


class Wire(NamedTuple):
    """The links of a rank's only agent on a network without faults, for `Rule.fused_steps`."""

    open: Callable[[int], tuple[Array, Array, Callable[[], None]]]
    """Given the width, returns the rows to send, the rows received, and the function that transfers them."""
    pass_on_sums: Callable[[], bool]
    """To be called after each step, until it says that no sum is under way."""


_Result = TypeVar("_Result")
Step: TypeAlias = Generator[Exchange | Send | Receive, Any, _Result]
"""The type of a rule's `step`: a generator that yields requests for messages, and returns the new state.

Examples:
    >>> def step(x: np.ndarray) -> Step[np.ndarray]:
    ...     inbox = yield Exchange(x)
    ...     return (x + inbox.values.sum(axis=0)) / (1 + len(inbox.values))
    >>> next(step(np.zeros(1))).values.tolist()
    [0.0]
"""
