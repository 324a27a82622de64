"""Exchanges between all neighbours at once, with one MPI message per peer rank."""

from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate, groupby, pairwise
from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.transport.mailbox import Mailbox
from dadmm_mpi.transport.world import PersistentExchange


class Routes:
    """Where each message goes. Rows are (agent, neighbour) pairs, in that order, for the agents on this rank.

    A buffer holds these agents' outgoing rows and, after them, the rows received from each peer rank.
    """

    def __init__(self, neighbors: Mapping[int, Sequence[int]], ranks: Sequence[int]) -> None:
        self.pairs = [(i, j) for i, own in neighbors.items() for j in own]
        self.rows = [slice(*ends) for ends in pairwise(accumulate(map(len, neighbors.values()), initial=0))]
        place = {pair: row for row, pair in enumerate(self.pairs)}
        leaving = sorted((ranks[j], i, j) for i, j in self.pairs if ranks[j] != ranks[i])
        self.leaving = np.array([place[i, j] for _, i, j in leaving], dtype=np.intp)
        for row, (_, j, i) in enumerate(sorted((rank, j, i) for rank, i, j in leaving), len(self.pairs)):
            place[j, i] = row
        self.sources = np.array([place[j, i] for i, j in self.pairs], dtype=np.intp)
        """For each row, where in the buffer the neighbour's message is."""
        self.peers: dict[int, slice] = {}
        """Each peer's part of `leaving`, and of the received rows."""
        start = 0
        for rank, rows in groupby(leaving, key=lambda row: row[0]):
            self.peers[rank] = slice(start, start := start + len(list(rows)))

    def buffer(self, width: int) -> Array:
        """For messages of `width` numbers."""
        return np.zeros((len(self.pairs) + len(self.leaving), width))


class _Buffers(NamedTuple):
    buffer: Array
    sent: Array
    own: list[Array]
    leaving: Array
    exchange: PersistentExchange


class HaloExchange:
    """For the agents on this rank, each given with its neighbours."""

    def __init__(self, neighbors: Mapping[int, Sequence[int]], mailbox: Mailbox) -> None:
        self.routes = Routes(neighbors, mailbox.ranks)
        self._mailbox = mailbox
        self._buffers: dict[int, _Buffers] = {}

    def exchange(
        self, messages: Sequence[Array], idle: Callable[[], None] | None = None
    ) -> tuple[Array, Array]:
        """The rows received, and the rows sent. Each agent's message is a vector, or a row per neighbour."""
        routes, width = self.routes, messages[0].shape[-1]
        buffer, sent, own, leaving, exchange = self._buffers.get(width) or self._allocate(width)
        for k, message in enumerate(messages):
            own[k][...] = message
        if routes.peers:
            buffer.take(routes.leaving, 0, leaving, "clip")
            self._mailbox.transfer(exchange, routes.pairs, idle)
        return buffer.take(routes.sources, 0), sent

    def _allocate(self, width: int) -> _Buffers:
        routes, buffer = self.routes, self.routes.buffer(width)
        leaving, arriving = np.zeros((len(routes.leaving), width)), buffer[len(routes.pairs) :]
        exchange = self._mailbox.world.persistent_exchange(
            {peer: leaving[rows] for peer, rows in routes.peers.items()},
            {peer: arriving[rows] for peer, rows in routes.peers.items()},
        )
        own = [buffer[rows] for rows in routes.rows]
        self._buffers[width] = _Buffers(buffer, buffer[: len(routes.pairs)], own, leaving, exchange)
        return self._buffers[width]
