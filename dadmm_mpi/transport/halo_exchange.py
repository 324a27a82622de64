"""Exchanges between all neighbours at once, with one MPI message per peer rank."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate, pairwise
from math import prod
from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.network.draws import pair_keys
from dadmm_mpi.transport.mailbox import Mailbox


class MemberRows:
    """Divides a table with a row per link among the members that the links start from."""

    def __init__(self, shapes: Sequence[tuple[int, ...]]) -> None:
        """Each member's shape is its degree, and for a batch then its number of agents."""
        self.shapes = shapes
        self.rows = [slice(*ends) for ends in pairwise(accumulate(map(prod, shapes), initial=0))]
        self.count = self.rows[-1].stop if self.rows else 0
        self._is_one_agent = list(map(len, shapes)) == [1]

    def split(self, rows: Array) -> list[Array]:
        """Each member's part: a row per neighbour, and in a batch, within that a row per agent."""
        if self._is_one_agent:
            return [rows]
        return [
            rows[span] if len(shape) == 1 else rows[span].reshape(*shape, *rows.shape[1:])
            for span, shape in zip(self.rows, self.shapes, strict=True)
        ]


class Halo(MemberRows):
    """Where each message goes. A row stands for an agent on this rank and one of its neighbours.

    A buffer holds these agents' outgoing rows and, after them, the rows received from each peer rank.
    """

    def __init__(self, agents: Sequence[Any], neighbors: Sequence[Any], mailbox: Mailbox) -> None:
        """Each member gives its agent and its neighbours. A batch gives its agents and a column for each."""
        members = list(zip(agents, neighbors, strict=True))
        super().__init__([(len(adjacent), *np.shape(index)) for index, adjacent in members])
        self.pairs = np.empty((self.count, 2), int)
        for pairs, (index, adjacent) in zip(self.split(self.pairs), members, strict=True):
            pairs[..., 0] = index
            pairs[..., 1] = adjacent
        owners, others = self.pairs.T
        remote = np.flatnonzero(mailbox.ranks[others] != mailbox.world.rank)
        ranks = mailbox.ranks[others[remote]]
        self.leaving = remote[np.lexsort((others[remote], owners[remote], ranks))]
        self.arriving = remote[np.lexsort((owners[remote], others[remote], ranks))]
        """For each received row, the row whose neighbour sent it."""
        keys = pair_keys(owners, others)
        order = keys.argsort()
        self.sources = order.take(keys[order].searchsorted(pair_keys(others, owners)), mode="clip")
        """For each row, where in the buffer the neighbour's message is."""
        self.sources[self.arriving] = len(keys) + np.arange(len(remote))
        counts = np.bincount(ranks)
        self.peers = {
            rank: slice(int(stop - counts[rank]), int(stop))
            for rank, stop in enumerate(counts.cumsum())
            if counts[rank]
        }
        """Each peer's part of `leaving`, and of the received rows."""

    def buffer(self, width: int, dtype: type = float) -> Array:
        """A zeroed buffer for messages of `width` numbers."""
        return np.zeros((len(self.pairs) + len(self.leaving), width), dtype)


class HaloExchange:
    """Exchanges rows of one width. Fill `sent`, or each member's view in `own`, and call `transfer`."""

    is_fresh: Array | None = None
    """Always None: this exchange waits for every row, so none is ever old."""

    def __init__(
        self, halo: Halo, mailbox: Mailbox, width: int, is_used: Array | None = None, dtype: type = float
    ) -> None:
        """Only the entries that `is_used` marks at both ends travel. The others arrive as zeros."""
        self._halo = halo
        self._mailbox = mailbox
        count = len(halo.pairs)
        self._buffer = halo.buffer(width, dtype)
        self.sent = self._buffer[:count]
        arriving = self._buffer[count:]
        self.own = halo.split(self.sent)
        self._is_unused = None if is_used is None or is_used.all() else ~is_used
        self.messages = count if is_used is None else int(is_used.any(axis=1).sum())
        self.row_bytes = self.sent.itemsize * (
            np.full(count, width) if is_used is None else is_used.sum(axis=1)
        )
        self.bytes = int(self.row_bytes.sum())
        """The bytes that all rows on this rank send in one transfer."""

        in_order = np.array_equal(halo.leaving, np.arange(count)) and np.array_equal(
            halo.arriving, halo.leaving
        )
        self._packing: list[tuple[Array, Array, Array]] = []
        """What to take from where, and where to put it."""
        self._unpacking: tuple[Array, Array] | None = None
        needs_no_packing = in_order and self._is_unused is None  # as with one agent per rank
        self._arrived = arriving if needs_no_packing else None
        spans = halo.peers
        leaving = self.sent
        if is_used is not None and self._is_unused is not None:
            places = np.arange(self._buffer.size).reshape(-1, width)
            taken = places[halo.leaving][is_used[halo.leaving]]
            put = places[count:][is_used[halo.arriving]]
            leaving, arriving = np.zeros((2, len(taken)), dtype)
            self._packing = [(self._buffer.ravel(), taken, leaving)]
            self._unpacking = (put, arriving)
            ends = np.concatenate([[0], is_used[halo.leaving].sum(axis=1).cumsum()])
            spans = {peer: slice(ends[rows.start], ends[rows.stop]) for peer, rows in spans.items()}
            spans = {peer: span for peer, span in spans.items() if span.stop > span.start}
        elif self._arrived is None and spans:
            leaving = np.zeros_like(arriving)
            self._packing = [(self._buffer, halo.leaving, leaving)]
        first_rows = [halo.leaving[halo.peers[peer].start] for peer in spans]
        self._edges = [tuple(halo.pairs[row].tolist()) for row in first_rows]
        self._exchange = mailbox.world.persistent_exchange(
            {peer: leaving[span] for peer, span in spans.items()},
            {peer: arriving[span] for peer, span in spans.items()},
        )

    def in_place(self) -> tuple[Array, Array, Callable[[], None]]:
        """`sent`, a buffer for the rows received, and a function that transfers them without a new array."""
        if self._arrived is not None:
            return self.sent, self._arrived, partial(self._mailbox.transfer, self._exchange, self._edges)
        received = np.empty_like(self.sent)
        return self.sent, received, lambda: np.copyto(received, self.transfer())

    def transfer(self, idle: Callable[[], None] | None = None) -> Array:
        """The rows received, as a new array."""
        if self._edges:
            for source, places, leaving in self._packing:
                source.take(places, 0, leaving, "clip")
            self._mailbox.transfer(self._exchange, self._edges, idle)
            if self._arrived is not None:
                return self._arrived.copy()
            if self._unpacking:
                self._buffer.put(*self._unpacking)
        received = self._buffer.take(self._halo.sources, 0)
        if self._is_unused is not None:
            np.copyto(received, 0, where=self._is_unused)
        return received
