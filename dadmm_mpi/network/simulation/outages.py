"""Which agents and links are out in each tick, by chance or by the script."""

from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.network.draws import Draws, edge_keys, pair_keys
from dadmm_mpi.network.faults import Faults, ScriptStep

_MOST_TICKS = 256  # are drawn at once,
_MOST_DRAWS = 2**16  # as far as so many numbers allow


class Passage(NamedTuple):
    """What the network lets pass in one tick. All but `on` have an entry per (receiver, sender) pair."""

    on: Array
    """For each agent, whether it is on."""
    listens: Array
    """Whether the receiver is on."""
    up: Array
    """Whether the link is up, between two agents that are on. Both ends know it."""
    through: Array
    """Whether a message gets through."""


class _Chance:
    """Which keys are out by chance: independently in each tick, or in bursts by a two-state Markov chain."""

    def __init__(self, draws: Draws, chance: Array, burst: float | None) -> None:
        self._draws = draws
        self._chance = chance
        self._burst = burst
        self._never = None if chance.any() else np.zeros(len(chance), bool)
        self._ticks = range(0)
        self._out = np.zeros((0, len(chance)), bool)
        self._length = min(max(_MOST_DRAWS // max(len(chance), 1), 1), _MOST_TICKS)

    def at(self, tick: int) -> Array:
        if self._never is not None:
            return self._never
        if self._burst is None and tick not in self._ticks:
            self._ticks = range(tick, tick + self._length)
            self._out = self._draws.uniform_over(self._ticks) < self._chance
        elif self._burst is not None:
            self._follow_chain(tick, self._burst)
        return self._out[tick - self._ticks.start]

    def _follow_chain(self, tick: int, burst: float) -> None:
        if not self._ticks or tick < self._ticks.start:  # a resumed run replays the chain
            self._ticks = range(1)
            self._out = self._draws.uniform_over(self._ticks) < self._chance
        while tick >= self._ticks.stop:
            self._ticks = range(self._ticks.stop, self._ticks.stop + self._length)
            numbers = self._draws.uniform_over(self._ticks)
            persists = numbers < np.where(self._chance < 1, 1 - 1 / burst, 1)
            fails = numbers < self._chance / (burst * np.maximum(1 - self._chance, 1e-300))
            out = self._out[-1]
            for row, stays_out in zip(fails, persists, strict=True):
                np.copyto(row, stays_out, where=out)
                out = row
            self._out = fails


class Outages:
    """The outages of some agents, and of the (receiver, sender) `pairs` into them."""

    def __init__(self, faults: Faults, seed: int, agents: Array, pairs: Array, stream: str = "") -> None:
        """Each `stream` has draws of its own."""
        receivers, senders = pairs.T
        order = agents.argsort()
        self.receivers = order[agents[order].searchsorted(receivers)]
        """Each pair's receiver, as a position among the agents."""
        self._count = len(agents)
        self._everyone = np.concatenate([agents, senders])
        self._edges = edge_keys(senders, receivers)
        self._arcs = pair_keys(senders, receivers)
        self._faults = faults
        chances = {
            "agent": (self._everyone, 1 - faults.activity_of(self._everyone)),
            "link": (self._edges, faults.rates_on("link_failure", self._edges)),
            "message": (self._arcs, faults.rates_on("message_loss", self._edges)),
        }
        self._by_chance = [
            _Chance(Draws(seed, stream + purpose, keys), chance, faults.burst)
            for purpose, (keys, chance) in chances.items()
        ]
        self._delays = Draws(seed, stream + "delay", self._arcs)
        self._by_step: dict[ScriptStep, list[Array]] = {}

    def at(self, tick: int, script_tick: int | None = None) -> Passage:
        """The network in this tick. A stream with its own count of ticks says where the script stands."""
        outs = [chance.at(tick) for chance in self._by_chance]
        if script := self._faults.script:
            step = script[((script_tick or tick) - 1) % len(script)]
            outs = list(map(np.logical_or, outs, self._scripted(step)))
        return self._passage(*outs)

    def by_script(self, step: ScriptStep) -> Passage:
        """The network under this step of the script, where chance does not strike."""
        return self._passage(*self._scripted(step))

    def delays(self, tick: int) -> Array:
        """By how many ticks each message of this tick is late."""
        return np.floor(self._delays.uniform(tick)[:, 0] * (self._faults.delay + 1))

    def _passage(self, off: Array, down: Array, lost: Array) -> Passage:
        awake = ~off
        listens = awake[self.receivers]
        up = listens & awake[self._count :] & ~down
        return Passage(awake[: self._count], listens, up, up & ~lost)

    def _scripted(self, step: ScriptStep) -> list[Array]:
        if step not in self._by_step:
            self._by_step[step] = [
                np.isin(self._everyone, step.agents_off),
                np.isin(self._edges, [edge_keys(*pair) for pair in step.links_down]),
                np.isin(self._arcs, [pair_keys(*pair) for pair in step.messages_lost]),
            ]
        return self._by_step[step]
