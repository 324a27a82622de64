"""How the two ends of a link notice that it has gone silent, and that it is back.

In every tick they send something, if only a probe. At the end of each window of ticks they compare what they
have heard with what the network's usual rates would have let through.
"""

import math
from bisect import bisect_left
from dataclasses import replace
from itertools import groupby
from typing import TypeAlias

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.network.draws import edge_keys
from dadmm_mpi.network.faults import Faults
from dadmm_mpi.network.graph import Graph
from dadmm_mpi.network.simulation.outages import Outages

Edge: TypeAlias = tuple[int, int]

_LEAST_WINDOW = 40  # ticks
_LONGEST_WINDOW = 10_000
_OUTAGES_PER_WINDOW = 21  # in mean lengths, so that a sound link is silent throughout once in 1e9 windows
_SILENT = 0.05  # of the usual messages: a link that brings no more in either direction is given up,
_BACK = 0.5  # and one that brings this many in both is taken back,
_PROBATION = 8  # after so many times more windows with each further failure
_SCHEDULED = 2 * _LEAST_WINDOW  # ticks; a script's shorter outages are a schedule, and no failure


def recovery_rates(faults: Faults, pairs: Array) -> tuple[Array, Array]:
    """For each pair, the chance that a message gets through, and that it does after one that did not."""
    edges = edge_keys(*pairs.T)
    rates = [faults.rates_on(kind, edges) for kind in ("link_failure", "message_loss")]
    working = np.array([*faults.activity_of(pairs.T), *(1 - rate for rate in rates)])
    chances = working.prod(axis=0)
    if faults.burst is None:
        return chances, chances
    with np.errstate(all="ignore"):
        failing = 1 - np.prod(1 - (1 - working) / (faults.burst * working), axis=0)
        return chances, np.where(chances < 1, np.nan_to_num(failing * chances / (1 - chances)), 1.0)


def watched_edges(faults: Faults, graph: Graph) -> list[Edge]:
    """The links that may go silent: those with worse rates of their own, and those that a script stops."""
    watched = {
        (min(link.edge), max(link.edge))
        for link in faults.links
        if (link.link_failure or 0) > faults.link_failure or (link.message_loss or 0) > faults.message_loss
    }
    if faults.script:
        pairs = _both_ways(graph.ends)
        is_stopped = _longest_outages(faults, pairs) >= min(_SCHEDULED, len(faults.script))
        watched.update(map(tuple, np.sort(pairs[is_stopped]).tolist()))
    return sorted(watched)


class Silences:
    """Which of some watched links count as silent in each tick."""

    def __init__(self, faults: Faults, seed: int, edges: list[Edge]) -> None:
        self._edges = edges
        pairs = _both_ways(np.array(edges))
        self._outages = Outages(faults, seed, np.unique(pairs), pairs)
        usual, recoveries = recovery_rates(replace(faults, links=()), pairs)
        window = math.ceil(_OUTAGES_PER_WINDOW / recoveries.min())
        self.window = min(max(window, _LEAST_WINDOW), _LONGEST_WINDOW)
        self._expected = self.window * usual
        chances, _ = recovery_rates(faults, pairs)
        is_dead = chances == 0
        if faults.script:
            is_dead |= _longest_outages(faults, pairs) >= len(faults.script)
        self._is_dead = is_dead.reshape(2, -1).any(axis=0)
        self.dead = self._named(self._is_dead)
        """The links on which nothing will ever get through in some direction."""
        self.hopeless = self.dead | self._named((chances / usual).reshape(2, -1).min(axis=0) <= _SILENT)
        """Those too whose rates are so bad that they would be given up."""
        self._is_silent = np.zeros(len(edges), bool)
        self._failures, self._sound_windows = np.zeros((2, len(edges)), int)
        self._watched_until = self.window if self._is_dead.all() else 0
        self._ticks = [self.window] if self._is_dead.all() else []
        self._silent = [frozenset[Edge](), self.dead] if self._is_dead.all() else [frozenset[Edge]()]
        """The silent links from the start, and after each of the `_ticks`."""

    def at(self, tick: int) -> frozenset[Edge]:
        """The links that count as silent in this tick."""
        self._watch(tick)
        return self._silent[bisect_left(self._ticks, tick)]

    def next_change(self, start: int, stop: int) -> int | None:
        """The first tick from `start` and before `stop` after which other links count as silent."""
        position = bisect_left(self._ticks, start)
        while position == len(self._ticks) and self._watch(min(self._watched_until + self.window + 1, stop)):
            position = bisect_left(self._ticks, start)
        is_found = position < len(self._ticks) and self._ticks[position] < stop
        return self._ticks[position] if is_found else None

    def _watch(self, tick: int) -> bool:
        """Judges the windows that end before this tick, and says whether there was a new one."""
        before = self._watched_until
        while self._watched_until + self.window < tick and not self._is_dead.all():
            ticks = range(self._watched_until + 1, self._watched_until + self.window + 1)
            heard = np.sum([self._outages.at(tick).through for tick in ticks], axis=0)
            share = (heard / self._expected).reshape(2, -1).min(axis=0)
            self._judge(share)
            self._watched_until = ticks[-1]
            if (silent := self._named(self._is_silent)) != self._silent[-1]:
                self._ticks.append(self._watched_until)
                self._silent.append(silent)
        return self._watched_until > before

    def _judge(self, share: Array) -> None:
        """Each change unsettles the run, so a link that keeps failing must prove itself for ever longer."""
        self._sound_windows = np.where(share >= _BACK, self._sound_windows + 1, 0)
        is_on_probation = self._sound_windows < _PROBATION ** (self._failures - 1.0)
        fails = ~self._is_silent & (share <= _SILENT)
        self._is_silent = fails | (self._is_silent & is_on_probation)
        self._failures += fails

    def _named(self, is_chosen: Array) -> frozenset[Edge]:
        return frozenset(self._edges[k] for k in np.flatnonzero(is_chosen))


def _both_ways(ends: Array) -> Array:
    return np.concatenate([ends, ends[:, ::-1]])


def _longest_outages(faults: Faults, pairs: Array) -> Array:
    """For each pair, the most ticks in a row in which the script lets nothing through."""
    outages = Outages(faults, 0, np.unique(pairs[:, 0]), pairs)
    is_out = {step: ~outages.by_script(step).through for step in set(faults.script)}
    longest = run = np.zeros(len(pairs), int)
    for step, repeats in groupby(2 * faults.script):  # the script repeats, and so may an outage
        run = np.where(is_out[step], run + sum(1 for _ in repeats), 0)
        longest = np.maximum(longest, run)
    return longest
