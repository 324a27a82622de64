"""Numbered messages that are sent again in every tick, until their sender knows that they have arrived.

A receipt comes back within the tick, if a message in that direction would get through.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.network.draws import pair_keys
from dadmm_mpi.network.simulation.outages import Passage


class Attempts(NamedTuple):
    """For each (receiver, sender) pair, the messages of one tick. Those above `after` were sent."""

    after: Array
    repeated: Array
    """How many of them had been sent before."""
    lost: Array


@dataclass
class Resending:
    """For each (receiver, sender) pair, the number of the newest message that has come so far."""

    sent: Array
    received: Array
    confirmed: Array
    """The sender knows that it has been received."""
    delayed: Array
    due: Array
    """The next delayed message to arrive, and the tick in which it does."""

    @classmethod
    def begin(cls, count: int) -> "Resending":
        """So many pairs, between which nothing has been sent."""
        sent, received, confirmed, delayed = np.zeros((4, count), int)
        return cls(sent, received, confirmed, delayed, np.full(count, np.inf))

    def attempt(
        self, newest: Array | int, passage: Passage, returns: Array, tick: int, delays: Array | None
    ) -> Attempts:
        """Sends all unconfirmed messages up to the `newest`. `returns` says where a receipt gets back."""
        _, listens, up, through = passage
        after = self.confirmed
        attempts = Attempts(after, (self.sent - after) * up, (newest - after) * (up & ~through))
        self.sent = np.where(up, newest, self.sent)
        if delays is None:
            self.received = np.where(through, newest, self.received)
            arrives = through
        else:
            arrives = self._arrivals(newest, through, tick + delays, tick) & listens
            self.received = np.where(arrives, self.delayed, self.received)
        self.confirmed = np.where(arrives & returns, self.received, after)
        return attempts

    def _arrivals(self, newest: Array | int, through: Array, due: Array, tick: int) -> Array:
        """Of the copies that are under way on a link, only the first to arrive is of use."""
        is_free = (self.due < tick) | (self.delayed <= self.received)
        is_first = through & (newest > self.confirmed) & (is_free | (due < self.due))
        self.due = np.where(is_first, due, self.due)
        self.delayed = np.where(is_first, newest, self.delayed)
        return self.due == tick


def reversed_pairs(pairs: Array) -> Array:
    """For each (receiver, sender) pair, the position of the one in the other direction."""
    keys = pair_keys(pairs[:, 0], pairs[:, 1])
    order = keys.argsort()
    return order[keys[order].searchsorted(pair_keys(pairs[:, 1], pairs[:, 0]))]
