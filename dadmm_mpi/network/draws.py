"""Random numbers that depend on (seed, purpose, agent or edge, iteration) alone.

They are hashes, not a stream, so every rank gets the same ones whatever else it holds or has drawn.
"""

import zlib

import numpy as np

from dadmm_mpi.arrays import Array

_GOLDEN = 0x9E3779B97F4A7C15
_WORD = 2**64
_MAX_TICKS = 14  # in a time unit; more have a chance of 3e-13


class Draws:
    """One sequence of numbers per key."""

    def __init__(self, seed: int, purpose: str, keys: Array) -> None:
        salt = _scramble(np.array([(seed * _GOLDEN + zlib.crc32(purpose.encode())) % _WORD], dtype=np.uint64))
        self._origins = _scramble(_scramble(np.asarray(keys, dtype=np.uint64) + salt) + salt)

    def uniform(self, iteration: int, count: int = 1) -> Array:
        """`count` numbers in (0, 1) per key."""
        start = _scramble(self._origins + np.uint64(iteration * _GOLDEN % _WORD))
        bits = _scramble(start[:, None] + np.arange(count, dtype=np.uint64) * np.uint64(_GOLDEN))
        return _as_fractions(bits)

    def uniform_over(self, iterations: range) -> Array:
        """A row for each of these iterations, with the first of each key's `uniform` numbers."""
        offsets = np.arange(iterations.start, iterations.stop, dtype=np.uint64) * np.uint64(_GOLDEN)
        return _as_fractions(_scramble(_scramble(self._origins + offsets[:, None])))

    def normal(self, iteration: int, count: int) -> Array:
        pairs = self.uniform(iteration, 2 * count)
        return np.sqrt(-2 * np.log(pairs[:, :count])) * np.cos(2 * np.pi * pairs[:, count:])

    def ticks(self, iteration: int, rates: Array | float = 1.0) -> list[tuple[float, int]]:
        """When each key's Poisson clock (rate ≤ 1) ticks in this time unit: sorted (time, key's place)."""
        times = -np.log(self.uniform(iteration, _MAX_TICKS)).cumsum(axis=1) / np.reshape(rates, (-1, 1))
        ticking = times < 1
        return sorted(zip(times[ticking].tolist(), ticking.nonzero()[0].tolist(), strict=True))


def pair_keys(first: Array | int, second: Array | int) -> Array:
    """A key per ordered pair of agents."""
    return (np.asarray(first, dtype=np.int64) << 32) + np.asarray(second, dtype=np.int64)


def edge_keys(first: Array | int, second: Array | int) -> Array:
    """A key per edge, the same from both ends."""
    return pair_keys(np.minimum(first, second), np.maximum(first, second))


def _as_fractions(bits: Array) -> Array:
    return ((bits >> np.uint64(12)) + 0.5) * 2.0**-52


def _scramble(bits: Array) -> Array:
    """The output function of SplitMix64 (Steele, Lea and Flood)."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
