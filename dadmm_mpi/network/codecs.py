"""Rows of numbers as few bytes. What a codec leaves out is always less than the row, in some norm."""

from abc import ABC, abstractmethod

import numpy as np

from dadmm_mpi.arrays import Array

_SHORT = 4  # bytes of a number that is sent as such: a double's sign, its exponent, and 20 bits of the rest
# Of the step that spans the row: with less, a few large numbers would take long to get across.
_LEAST_STEP = 0.5


class Codec(ABC):
    """Encodes rows of `width` numbers, of which the first `used` count, in `lengths` bytes each."""

    lengths: Array
    longest: int
    """The length for a full row."""

    def __init__(self, width: int, used: Array) -> None:
        self._width = width
        self._used = used
        self._is_used = np.arange(width) < used[:, None]

    @abstractmethod
    def encode(self, rows: Array) -> Array:
        """A row of bytes for each row of numbers."""

    @abstractmethod
    def decode(self, payload: Array) -> Array:
        """The numbers that the bytes stand for."""


class Quantizer(Codec):
    """Each number becomes one of 2^bits evenly spaced levels, and the row gets the step that fits it best."""

    def __init__(self, width: int, used: Array, bits: int) -> None:
        super().__init__(width, used)
        self._bits = bits
        self._middle = (2**bits - 1) / 2
        self.lengths = _SHORT + (used * bits + 7) // 8
        self.longest = _SHORT + (width * bits + 7) // 8

    def encode(self, rows: Array) -> Array:
        largest = np.abs(rows).max(axis=1, keepdims=True)
        # Normalized, so that no square overflows or vanishes.
        unit = np.nan_to_num(rows / np.where(largest > 0, largest, 1))
        codes = np.clip(np.rint(unit * (self._middle + 0.5) + self._middle), 0, 2 * self._middle)
        levels = (codes - self._middle) * self._is_used
        squared_norms = np.maximum((levels**2).sum(axis=1, keepdims=True), 0.25)
        fitted = (unit * levels).sum(axis=1, keepdims=True) / squared_norms
        step = largest * np.maximum(fitted, _LEAST_STEP / (self._middle + 0.5))
        bits = codes.astype(np.uint32)[..., None] >> np.arange(self._bits, dtype=np.uint32) & 1
        packed = np.packbits(bits.astype(np.uint8).reshape(len(rows), -1), axis=1)
        return np.hstack([_shortened(step), packed])

    def decode(self, payload: Array) -> Array:
        bits = np.unpackbits(payload[:, _SHORT:], axis=1, count=self._width * self._bits)
        codes = bits.reshape(len(payload), self._width, self._bits) @ 2.0 ** np.arange(self._bits)
        return np.where(self._is_used, (codes - self._middle) * _lengthened(payload[:, :_SHORT]), 0.0)


class Sparsifier(Codec):
    """Only the largest share of a row's numbers is sent, each with its place."""

    def __init__(self, width: int, used: Array, share: float) -> None:
        super().__init__(width, used)
        self._place_type = np.min_scalar_type(width - 1).newbyteorder("<")
        counts, self._most = (np.ceil(np.round(share * count, 9)).astype(int) for count in (used, width))
        self._is_kept = np.arange(self._most) < counts[:, None]
        self.lengths, self.longest = ((_SHORT + self._place_type.itemsize) * n for n in (counts, self._most))

    def encode(self, rows: Array) -> Array:
        places = np.argsort(-np.abs(rows), axis=1, kind="stable")[:, : self._most]
        values = _shortened(np.take_along_axis(rows, places, axis=1)[..., None])
        place_bytes = places[..., None].astype(self._place_type).view(np.uint8)
        return np.concatenate([values, place_bytes], axis=2).reshape(len(rows), -1)

    def decode(self, payload: Array) -> Array:
        pairs = payload.reshape(len(payload), self._most, -1)
        rows = np.zeros((len(payload), self._width))
        places = pairs[..., _SHORT:].copy().view(self._place_type)[..., 0]
        values = _lengthened(pairs[..., :_SHORT])[..., 0]
        rows[self._is_kept.nonzero()[0], places[self._is_kept]] = values[self._is_kept]
        return rows


def _shortened(numbers: Array) -> Array:
    """The leading bytes of each number, along a last axis that held just that number."""
    return numbers.astype(">f8").view(np.uint8)[..., :_SHORT]


def _lengthened(short: Array) -> Array:
    return np.concatenate([short, np.zeros_like(short)], axis=-1).view(">f8").astype(float)
