"""The simulated faults, as the receiving agents meet them."""

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.network.draws import Draws, pair_keys
from dadmm_mpi.network.faults import Faults
from dadmm_mpi.network.simulation.outages import Outages


class Channel:
    """The faults on every link into some agents: a row for each of the (receiver, sender) `pairs`."""

    def __init__(self, faults: Faults, seed: int, agents: Array, pairs: Array) -> None:
        self._faults = faults
        self._seed = seed
        self._outages = Outages(faults, seed, agents, pairs)
        self._noises = Draws(seed, "noise", pair_keys(pairs[:, 1], pairs[:, 0]))
        self.in_flight: list[Array] = []
        """Per exchange of a step: [row, iteration sent modulo the span, (iteration due, message)]."""

    def begin(self, iteration: int) -> None:
        """Decide which agents are `on`, and which links are `up` between two agents that are on."""
        self.on, self._listens, self.up, self._through = self._outages.at(iteration)
        self._iteration = iteration
        self._exchange = 0

    def deliver(self, sent: Array, own: Array, fresh: Array | bool = True) -> tuple[Array, Array]:
        """What is received of the rows `sent`, and which arrived. The rest hold the receiver's `own` row."""
        values = self._distort(sent, self._noises, self._exchange)
        arrived = self._through & fresh
        if self._faults.delay:
            values, arrived = self._delay(values, arrived)
        self._exchange += 1
        return np.where(arrived[:, None], values, own), arrived

    def drop_in_flight(self) -> None:
        """Drop all delayed messages that have not arrived yet."""
        for held in self.in_flight:
            held[:] = 0

    def distort(self, values: Array, sender: int, receiver: int, serial: int) -> Array:
        """Noise and rounding on the `serial`th single message of this iteration between two agents."""
        if not (self._faults.noise or self._faults.quantize):
            return values
        draws = Draws(self._seed, "single noise", pair_keys(sender, receiver)[None])
        return self._distort(values[None], draws, serial)[0]

    def _distort(self, values: Array, draws: Draws, serial: int) -> Array:
        if self._faults.quantize:
            values = np.round(values / self._faults.quantize) * self._faults.quantize
        if self._faults.noise:
            noise = draws.normal(self._iteration << 16 | serial, values.shape[1])
            values = values + self._faults.noise * noise
        return values

    def _delay(self, values: Array, through: Array) -> tuple[Array, Array]:
        now = self._iteration
        span = self._faults.delay + 1
        if self._exchange == len(self.in_flight):
            self.in_flight.append(np.zeros((len(values), span, 1 + values.shape[1])))
        held = self.in_flight[self._exchange]
        held[:, now % span, 0] = np.where(through, now + self._outages.delays(now), 0)
        held[:, now % span, 1:] = values
        age = (now - np.arange(span)) % span
        newest = np.where(held[:, :, 0] == now, age, span).min(axis=1)
        arrived = (newest < span) & self._listens
        held[:, :, 0][arrived[:, None] & (age >= newest[:, None])] = 0  # overtaken messages are dropped
        return held[np.arange(len(held)), (now - newest) % span, 1:], arrived
