"""`algorithm.compress`: a link carries the difference from a message that both of its ends know.

What the codec leaves out stays in the next difference. This error feedback vanishes as the run settles, so
the optimum is reached exactly. Differences are coded in the rule's own norm, where all entries count alike.
"""

from collections.abc import Mapping

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.network.codecs import Codec, Quantizer, Sparsifier
from dadmm_mpi.program.metric import Metric, Weight

_SERIAL = np.dtype("<u2")
_SERIALS = 2**16
_LEAST_WINDOW = 4  # messages that each end remembers: a receipt takes two iterations, and may be lost


def make_codec(settings: Mapping[str, float], width: int, used: Array) -> Codec:
    """The one that the option asks for."""
    if "bits" in settings:
        return Quantizer(width, used, int(settings["bits"]))
    return Sparsifier(width, used, settings["keep"])


class Differences:
    """For one exchange of a step, on links whose ends both know whether a message got through."""

    header = 0
    """The bytes before the codec's."""

    def __init__(self, codec: Codec, shape: tuple[int, int]) -> None:
        self.codec = codec
        self.arrays = [np.zeros(shape), np.zeros(shape)]
        """All that it remembers, with a row per link. The first two are the known messages, out and in."""

    def set_norm(self, weight: Weight) -> None:
        """Both ends do this at the same iteration, with no message under way."""
        if isinstance(weight, Metric) and weight.dense:
            root = np.linalg.cholesky(weight.values)
            self._root = Metric(root, dense=True)
            self._inverse = Metric(np.linalg.inv(root), dense=True)
        else:
            root = np.sqrt(weight.values if isinstance(weight, Metric) else weight)
            self._root = Metric(root)
            self._inverse = Metric(1 / root)

    def send(self, rows: Array, iteration: int) -> Array:
        """The payload for these messages."""
        payload = self.codec.encode(self._root * (rows - self.arrays[0]))
        self._as_decoded = self._decoded(self.arrays[0], payload)
        return payload

    def receive(self, payload: Array, arrived: Array, iteration: int) -> Array:
        """The neighbours' messages, in the rows where one has `arrived`."""
        rows = self._decoded(self.arrays[1], payload)
        np.copyto(self.arrays[0], self._as_decoded, where=arrived[:, None])
        np.copyto(self.arrays[1], rows, where=arrived[:, None])
        return rows

    def _decoded(self, known: Array, payload: Array) -> Array:
        return known + self._inverse * self.codec.decode(payload)


class AcknowledgedDifferences(Differences):
    """For links that lose or delay messages without a word to the sender.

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

    def send(self, rows: Array, iteration: int) -> Array:
        payload = super().send(rows, iteration)
        _, _, sent, _, serials = self.arrays
        sent[:, iteration % self._window] = self._as_decoded
        header = np.column_stack([np.full(len(rows), iteration), serials[:, 0], serials[:, 2]]) % _SERIALS
        return np.hstack([header.astype(_SERIAL).view(np.uint8), payload])

    def receive(self, payload: Array, arrived: Array, iteration: int) -> Array:
        known_out, known_in, sent, received, serials = self.arrays
        short = payload[:, : self.header].copy().view(_SERIAL).astype(int)
        serial, base, receipt = (iteration - (iteration - short) % _SERIALS).T
        is_new = arrived & ((base - serials[:, 1]) % _SERIALS > 0)
        known_in[is_new] = received[is_new, base[is_new] % self._window]
        serials[is_new, 1] = base[is_new]
        rows = self._decoded(known_in, payload[:, self.header :])
        received[arrived, serial[arrived] % self._window] = rows[arrived]
        serials[arrived, 2] = serial[arrived]
        is_new = arrived & (receipt > serials[:, 0]) & (receipt > iteration - self._window)
        known_out[is_new] = sent[is_new, receipt[is_new] % self._window]
        serials[is_new, 0] = receipt[is_new]
        return rows
