"""What it takes to get control messages across a faulty network, one level of hops after another."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.network.component import Component
from dadmm_mpi.network.draws import pair_keys
from dadmm_mpi.network.faults import Faults
from dadmm_mpi.network.simulation.outages import Outages, Passage
from dadmm_mpi.network.simulation.resending import Resending, reversed_pairs

MOST_TRIES = 10_000  # ticks for one level of hops; then the simulation takes them to have arrived
_MOST_STAGES = 48  # on a deeper tree, several levels share the draws of the same ticks


class Stage(NamedTuple):
    """Hops that are simulated at once: their rows among the pairs, and where each level of them begins."""

    rows: Array
    levels: Array


class Delivery(NamedTuple):
    """How long some stages took, and how many messages each sent."""

    ticks: int
    messages: list[int]


class Hops:
    """The hops of a swap between all neighbours, and those of a sum over the tree."""

    def __init__(self, faults: Faults, seed: int, component: Component, links: Array) -> None:
        """`links` has the (receiver, sender) pairs between agents that are present."""
        children = np.flatnonzero(component.is_heard & (component.parents >= 0))
        depths = component.depths[children]
        downward = component.agents[np.column_stack([children, component.parents[children]])]
        on_tree = np.concatenate([downward[:, ::-1], downward])
        self.pairs = np.concatenate([links, on_tree[~np.isin(_keys(on_tree), _keys(links))]])
        """The links, and then those hops of the tree that pass through absent agents."""
        order = _keys(self.pairs).argsort()
        self.tree_rows = order[_keys(self.pairs)[order].searchsorted(_keys(on_tree))]
        height = depths.max(initial=0)
        self.tree_levels = np.concatenate([height - depths, height + depths - 1])
        """For each of the `tree_rows`, how many hops of a sum come before it."""
        self.swap = [Stage(np.arange(len(links)), np.zeros(1, int))] if len(links) else []
        self.sweep = _in_stages(self.tree_rows, self.tree_levels)
        self._reversed = reversed_pairs(self.pairs)
        self._has_delay = faults.delay > 0
        self._riding = Outages(faults, seed, component.agents, self.pairs)
        self._waiting = Outages(faults, seed, component.agents, self.pairs, "waiting ")

    def ride(self, stages: Sequence[Stage], iteration: int, last: float) -> Delivery:
        """Sends them in the ticks after this iteration, under the same faults, and gives up at the `last`."""
        tries = np.full(len(self.pairs), MOST_TRIES)
        return self._deliver(stages, _Ticks(self._riding, iteration, iteration, last), tries)

    def wait(self, stages: Sequence[Stage], waited: int, iteration: int, tries: Array) -> Delivery:
        """Sends them while no agent steps. Such ticks have draws of their own; `waited` are used up."""
        return self._deliver(stages, _Ticks(self._waiting, waited, iteration, np.inf), tries)

    def _deliver(self, stages: Sequence[Stage], ticks: "_Ticks", tries: Array) -> Delivery:
        total = 0
        messages = []
        is_hopeless = False
        for rows, levels in stages:
            if is_hopeless:  # simulating the rest would take seconds, and tell nothing more
                waits, sent = tries[rows], len(rows)
            else:
                waits, sent = self._cross(rows, ticks, tries[rows])
                is_hopeless = waits.max() >= MOST_TRIES
            total += int(np.maximum.reduceat(waits, levels).sum())
            messages.append(sent)
        return Delivery(total, messages)

    def _cross(self, rows: Array, ticks: "_Ticks", tries: Array) -> tuple[Array, int]:
        """Returns the ticks that each of these hops took, and how many messages were sent in all."""
        links = Resending.begin(len(rows))
        backward = self._reversed[rows]
        waits = tries.copy()
        repeated = 0
        spent = 0
        longest = int(waits.max())
        while spent < longest and ticks.now < ticks.last:
            spent += 1
            on, listens, up, through = ticks.next()
            if not (self._has_delay or up[rows].any()):
                continue
            delays = ticks.outages.delays(ticks.now)[rows] if self._has_delay else None
            passage = Passage(on, listens[rows], up[rows], through[rows])
            repeated += int(links.attempt(1, passage, through[backward], ticks.now, delays).repeated.sum())
            np.minimum(waits, spent, out=waits, where=links.received > 0)
            longest = int(waits.max())
        return np.minimum(waits, spent), repeated + int(links.sent.sum())


@dataclass
class _Ticks:
    """The ticks of one stream of draws, and where the script stands."""

    outages: Outages
    now: int
    in_script: int
    last: float

    def next(self) -> Passage:
        self.now += 1
        self.in_script += 1
        return self.outages.at(self.now, self.in_script)


def _in_stages(rows: Array, levels: Array) -> list[Stage]:
    order = levels.argsort(kind="stable")
    count = int(levels.max(initial=-1)) + 1
    stages = []
    for part in np.array_split(np.arange(count), min(count, _MOST_STAGES)) if count else ():
        starts = levels[order].searchsorted(np.append(part, part[-1] + 1))
        stages.append(Stage(rows[order[starts[0] : starts[-1]]], starts[:-1] - starts[0]))
    return stages


def _keys(pairs: Array) -> Array:
    return pair_keys(pairs[:, 0], pairs[:, 1])
