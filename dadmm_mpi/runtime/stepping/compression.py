"""`algorithm.compress`: a link carries the difference from a message that both of its ends know.

What the codec leaves out stays in the next difference. This error feedback vanishes as the run settles, so
the optimum is reached exactly. Differences are coded in the rule's own norm, where all entries count alike.
"""

from typing import Any

import numpy as np

from dadmm_mpi.algorithms.rule import Rule
from dadmm_mpi.arrays import Array
from dadmm_mpi.network.codecs import Codec, Quantizer, Sparsifier
from dadmm_mpi.network.faults import Faults
from dadmm_mpi.program.metric import Metric, Weight

_SERIAL = np.dtype("<u2")
_SERIALS = 2**16
_LEAST_WINDOW = 4  # messages that each end remembers: a receipt takes two iterations, and may be lost


class Differences:
    """Codes one exchange of a step, on links whose ends both know whether a message got through."""

    header = 0
    """The bytes before the codec's."""

    def __init__(self, codec: Codec, shape: tuple[int, int]) -> None:
        self.codec = codec
        self.longest = self.header + codec.longest
        self.arrays = [np.zeros(shape), np.zeros(shape)]
        """All that it remembers, with a row per link. The first two are the known messages, out and in."""

    def set_norm(self, weight: Weight) -> None:
        """Sets the norm of the coding. Both ends do this at the same iteration, with no message under way."""
        if isinstance(weight, Metric) and weight.dense:
            root = np.linalg.cholesky(weight.values)
            self._root = Metric(root, dense=True)
            self._inverse = Metric(np.linalg.inv(root), dense=True)
        else:
            root = np.sqrt(weight.values if isinstance(weight, Metric) else weight)
            self._root = Metric(root)
            self._inverse = Metric(1 / root)

    def send(self, rows: Array, serial: Any) -> Array:
        """The payload for these messages. Their `serial` is the iteration, or a number for each link."""
        payload = self.codec.encode(self._root * (rows - self.arrays[0]))
        self._as_decoded = self._decoded(self.arrays[0], payload)
        return payload

    def news(self, payload: Array, arrived: Array) -> Array:
        """Returns which of the messages that have `arrived` are no repetitions."""
        return arrived

    def receive(self, payload: Array, arrived: Array, serial: Any) -> Array:
        """The neighbours' messages, in the rows where one has `arrived`."""
        rows = self._decoded(self.arrays[1], payload)
        np.copyto(self.arrays[0], self._as_decoded, where=arrived[:, None])
        np.copyto(self.arrays[1], rows, where=arrived[:, None])
        return rows

    def _decoded(self, known: Array, payload: Array) -> Array:
        return known + self._inverse * self.codec.decode(payload)


class AcknowledgedDifferences(Differences):
    """Codes an exchange on links that lose or delay messages without a word to the sender.

    A message has its own serial number, that of the known message which it builds on, and that of the newest
    one received. Both ends keep the last few, and the sender builds on the newest that it has a receipt for.
    """

    header = 3 * _SERIAL.itemsize

    def __init__(self, codec: Codec, shape: tuple[int, int], delay: int) -> None:
        super().__init__(codec, shape)
        self._window = _LEAST_WINDOW << delay.bit_length()
        self._rows = np.arange(shape[0])
        recent = (shape[0], self._window, shape[1])
        self.arrays += [np.zeros(recent), np.zeros(recent), np.zeros((shape[0], 3), int)]
        """Then the recent messages, out and in; and the serials of the known ones and of the newest in."""

    def send(self, rows: Array, serial: Any) -> Array:
        payload = super().send(rows, serial)
        _, _, sent, _, serials = self.arrays
        sent[self._rows, serial % self._window] = self._as_decoded
        header = (
            np.column_stack([np.broadcast_to(serial, len(rows)), serials[:, 0], serials[:, 2]]) % _SERIALS
        )
        return np.hstack([header.astype(_SERIAL).view(np.uint8), payload])

    def receive(self, payload: Array, arrived: Array, serial: Any) -> Array:
        known_out, known_in, sent, received, serials = self.arrays
        theirs, base, receipt = self._header_of(payload)
        is_new = arrived & ((base - serials[:, 1]) % _SERIALS > 0)
        known_in[is_new] = received[is_new, base[is_new] % self._window]
        serials[is_new, 1] = base[is_new]

        rows = self._decoded(known_in, payload[:, self.header :])
        received[arrived, theirs[arrived] % self._window] = rows[arrived]
        serials[arrived, 2] = theirs[arrived]

        is_still_kept = (serial - receipt) % _SERIALS < self._window
        is_new = arrived & is_still_kept & ((receipt - serials[:, 0]) % _SERIALS > 0)
        known_out[is_new] = sent[is_new, receipt[is_new] % self._window]
        serials[is_new, 0] = receipt[is_new]
        return rows

    def _header_of(self, payload: Array) -> Array:
        return payload[:, : self.header].copy().view(_SERIAL).astype(int).T


class PacedDifferences(AcknowledgedDifferences):
    """Codes an exchange of agents that step at their own pace.

    A quick one would outrun the receipts of a slow neighbour. So each link has its own serial numbers, and
    repeats its last message until the other end is heard.
    """

    def __init__(self, codec: Codec, shape: tuple[int, int], delay: int) -> None:
        super().__init__(codec, shape, delay)
        self._serial = np.zeros(shape[0], int)
        self._last = np.zeros((shape[0], self.longest), np.uint8)

    def set_norm(self, weight: Weight) -> None:
        super().set_norm(weight)
        self._may_go_on = np.ones(len(self._serial), bool)  # the last message was coded in the old norm

    def send(self, rows: Array, serial: Any) -> Array:
        self._serial += self._may_go_on
        sent = self.arrays[2]
        repeating = np.flatnonzero(~self._may_go_on)
        as_sent = sent[repeating]
        self._last[self._may_go_on] = super().send(rows, self._serial)[self._may_go_on]
        sent[repeating] = as_sent
        return self._last

    def news(self, payload: Array, arrived: Array) -> Array:
        self._may_go_on = arrived
        return arrived & (self._header_of(payload)[0] != self.arrays[4][:, 2])

    def receive(self, payload: Array, arrived: Array, serial: Any) -> Array:
        return super().receive(payload, arrived, self._serial)


def make_differences(rule: Rule, faults: Faults, shape: tuple[int, int], used: Array) -> Differences:
    """The coding of one exchange. `shape` is of its rows, each of which uses its first `used` entries."""
    codec: Codec
    if "bits" in rule.compress:
        codec = Quantizer(shape[1], used, int(rule.compress["bits"]))
    else:
        codec = Sparsifier(shape[1], used, rule.compress["keep"])
    if rule.has_free_clock:
        return PacedDifferences(codec, shape, faults.delay)
    if {"message_loss", "delay"} & {*faults.disruptions}:
        return AcknowledgedDifferences(codec, shape, faults.delay)
    return Differences(codec, shape)
