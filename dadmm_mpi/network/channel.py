"""The simulated faults, as the receiving agents meet them."""

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.network.draws import Draws, edge_keys, pair_keys
from dadmm_mpi.network.faults import Faults


class Outage:
    """Which keys are out in an iteration, by chance or by the script.

    Chance strikes independently, or in bursts by a two-state Markov chain.
    """

    def __init__(self, draws: Draws, chance: Array | float, burst: float | None, script: list[Array]) -> None:
        self._draws = draws
        self._chance = chance
        self._burst = burst
        self._script = script
        self._iteration = 0
        self._out = draws.uniform(0)[:, 0] < chance
        self._is_never_random = not np.any(chance)

    def at(self, iteration: int) -> Array:
        out = self._by_chance(iteration)
        if not self._script:
            return out
        return out | self._script[(iteration - 1) % len(self._script)]

    def _by_chance(self, iteration: int) -> Array:
        if self._is_never_random:
            return self._out
        if self._burst is None:
            return self._draws.uniform(iteration)[:, 0] < self._chance
        persist = np.where(self._chance < 1, 1 - 1 / self._burst, 1)
        fail = self._chance / (self._burst * np.maximum(1 - self._chance, 1e-300))
        while self._iteration < iteration:  # a resumed run replays the chain
            self._iteration += 1
            self._out = self._draws.uniform(self._iteration)[:, 0] < np.where(self._out, persist, fail)
        return self._out


class Channel:
    """The faults on every link into some agents: a row for each of the (receiver, sender) `pairs`."""

    def __init__(self, faults: Faults, seed: int, agents: Array, pairs: Array) -> None:
        self._faults = faults
        self._seed = seed
        receivers, senders = pairs.T
        order = agents.argsort()
        self._owners = order[agents[order].searchsorted(receivers)]
        self._count = len(agents)
        everyone = np.concatenate([agents, senders])
        edges = edge_keys(senders, receivers)
        arcs = pair_keys(senders, receivers)
        activity = np.asarray(faults.agent_activity)
        activity = activity[everyone] if activity.ndim else activity
        off = [np.isin(everyone, step.agents_off) for step in faults.script]
        down = [np.isin(edges, [edge_keys(*pair) for pair in step.links_down]) for step in faults.script]
        lost = [np.isin(arcs, [pair_keys(*pair) for pair in step.messages_lost]) for step in faults.script]
        self._outages = (
            Outage(Draws(seed, "agent", everyone), 1 - activity, faults.burst, off),
            Outage(Draws(seed, "link", edges), faults.link_failure, faults.burst, down),
            Outage(Draws(seed, "message", arcs), faults.message_loss, faults.burst, lost),
        )
        self._delays = Draws(seed, "delay", arcs)
        self._noises = Draws(seed, "noise", arcs)
        self.in_flight: list[Array] = []
        """Per exchange of a step: [row, iteration sent modulo the span, (iteration due, message)]."""

    def begin(self, iteration: int) -> None:
        """Decide which agents are `on`, and which links are `up` between two agents that are on."""
        off, down, lost = (outage.at(iteration) for outage in self._outages)
        self.on = ~off[: self._count]
        self.up = self.on[self._owners] & ~off[self._count :] & ~down
        self._through = self.up & ~lost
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
        held[:, now % span, 0] = np.where(through, now + np.floor(self._delays.uniform(now)[:, 0] * span), 0)
        held[:, now % span, 1:] = values
        age = (now - np.arange(span)) % span
        newest = np.where(held[:, :, 0] == now, age, span).min(axis=1)
        arrived = (newest < span) & self.on[self._owners]
        held[:, :, 0][arrived[:, None] & (age >= newest[:, None])] = 0  # overtaken messages are dropped
        return held[np.arange(len(held)), (now - newest) % span, 1:], arrived
