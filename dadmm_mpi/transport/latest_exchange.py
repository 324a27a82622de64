"""Exchanges in real time: nobody waits, and each link holds only the newest message from either end.

A row of the buffer is that message, after its serial number and the sender's count of penalty changes.
"""

import math

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.transport.halo_exchange import Halo
from dadmm_mpi.transport.mailbox import Mailbox

_QUEUE = 32  # the most messages that may wait for one peer; while it is full, newer ones replace each other
_SERIAL = 0
_CHANGES = 1
_HEADER = 2


class LatestMessages:
    """The newest message on each link of one component's agents on this rank. All have one width."""

    changes = 0
    """The count of penalty changes. A message that was sent under another count is dropped."""

    def __init__(self, halo: Halo, mailbox: Mailbox, component: int) -> None:
        self._halo = halo
        self._mailbox = mailbox
        self._component = component
        self._buffer = halo.buffer(0)
        self._seen = np.zeros(halo.count)
        self._unsent: set[int] = set()

    def open(self, rows: slice, width: int, is_used: Array | None, dtype: type) -> "LatestExchange":
        """The transport of the agent that has these rows."""
        if not self._buffer.size:
            doubles = math.ceil(width * np.dtype(dtype).itemsize / 8)
            self._buffer = self._halo.buffer(_HEADER + doubles)
        return LatestExchange(self, rows, self._buffer[rows, _HEADER:].view(dtype)[:, :width], is_used)

    def news(self) -> Array:
        """Which links have a message that has not been taken."""
        if not self._buffer.size:
            return np.zeros(self._halo.count, bool)
        self._receive()
        return self._buffer[self._halo.sources, _SERIAL] > self._seen

    def swap(self, rows: slice) -> tuple[Array, Array]:
        """Post the messages that these rows hold. Returns the neighbours', and which of those are new."""
        self._buffer[rows, _SERIAL] += 1
        self._buffer[rows, _CHANGES] = self.changes
        self._unsent.update(self._halo.peers)
        self._receive()
        theirs = self._buffer[self._halo.sources[rows]]
        is_fresh = (theirs[:, _SERIAL] > self._seen[rows]) & (theirs[:, _CHANGES] == self.changes)
        self._seen[rows] = theirs[:, _SERIAL]
        return theirs[:, _HEADER:], is_fresh

    def flush(self) -> None:
        """Sends what has been posted to each peer rank that has room for it."""
        for peer in [peer for peer in self._unsent if self._mailbox.latest_backlog(peer) < _QUEUE]:
            leaving = self._halo.leaving[self._halo.peers[peer]]
            self._mailbox.post_latest(peer, self._component, self._buffer[leaving])
            self._unsent.remove(peer)

    def _receive(self) -> None:
        received = self._buffer[self._halo.count :]
        for peer, values in self._mailbox.take_latest(self._component).items():
            received[self._halo.peers[peer]] = values.reshape(-1, received.shape[1])


class LatestExchange:
    """The exchange of one agent's rows. Fill `sent`, and call `transfer`."""

    def __init__(self, latest: LatestMessages, rows: slice, sent: Array, is_used: Array | None) -> None:
        self._latest = latest
        self._rows = rows
        self.sent = sent
        widths = np.full(len(sent), sent.shape[1]) if is_used is None else is_used.sum(axis=1)
        self.row_bytes = sent.itemsize * widths
        self.messages = int(np.count_nonzero(widths))
        self.bytes = int(self.row_bytes.sum())
        self.is_fresh: Array | None = np.zeros(len(sent), bool)

    def transfer(self) -> Array:
        """The neighbours' newest rows, of which `is_fresh` marks those that were not taken before."""
        received, self.is_fresh = self._latest.swap(self._rows)
        return received.view(self.sent.dtype)[:, : self.sent.shape[1]]
