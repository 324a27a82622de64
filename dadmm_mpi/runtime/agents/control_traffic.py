"""Counts the messages, bytes and rounds of checks, tuning and acceleration.

Control messages either ride on the iterations that follow, or the agents wait for them. On a faulty network
they meet the same faults as the rule's own, and are resent until they arrive.
"""

import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.network.component import Component
from dadmm_mpi.network.draws import edge_keys
from dadmm_mpi.network.faults import Faults
from dadmm_mpi.network.graph import Graph
from dadmm_mpi.network.simulation.hops import MOST_TRIES, Delivery, Hops, Stage
from dadmm_mpi.network.simulation.silence import Edge

LONGEST_RIDE = 48  # hops; on a deeper tree a verdict would come too late to be of use, so the rest is awaited
_BYTES = 8  # of a number


@dataclass
class Tally:
    """The control traffic of a whole component so far."""

    messages: float = 0.0
    bytes: float = 0.0
    waited: int = 0
    """The rounds in which no agent stepped."""
    iteration: int = 0
    """The iteration at which the agents last paused, and at which a script goes on while they wait."""


class Load(NamedTuple):
    """What one hop of an operation sends."""

    share: float
    """Of the hops that it might take, those that carry anything."""
    numbers: float
    """In each of their messages."""


@dataclass
class Cargo:
    """What rides on the next iterations: swaps between all neighbours, and then one sum over the tree."""

    swap_hops: int
    """How many of the swaps must follow one another."""
    swaps: list[Load] = field(default_factory=list)
    numbers: int = 0

    @property
    def swap(self) -> Load:
        """What each of the `swap_hops` sends, on average."""
        share = max((load.share for load in self.swaps), default=0.0)
        numbers = sum(load.share * load.numbers for load in self.swaps)
        return Load(share, numbers / (share * self.swap_hops)) if share * self.swap_hops else Load(0.0, 0.0)


class ControlTraffic:
    """Adds one group's control messages to the `tally`, which the groups of a run hand on."""

    _cargo: Cargo | None = None
    _is_counted = True

    def __init__(self, component: Component, graph: Graph, faults: Faults, seed: int) -> None:
        self.tally = Tally()
        self.sweep_hops = 2 * int(component.depths[component.is_heard].max(initial=0))
        """The hops of a sum, up the tree and back down."""
        self._component = component
        self._graph = graph
        self._faults = faults
        self._seed = seed
        self._is_faulty = bool(faults.disruptions)
        self._link_messages = int(graph.degrees[component.agents].sum())
        self._tree_messages = 2 * int(np.count_nonzero(component.is_heard & (component.parents >= 0)))
        self._patience: tuple[Collection[Edge], int] = (), MOST_TRIES

    @cached_property
    def links(self) -> Array:
        """The component's (receiver, sender) pairs, sorted by receiver."""
        return self._graph.pairs(self._component.agents)

    @cached_property
    def hops(self) -> Hops:
        """The simulation of the messages' way."""
        return Hops(self._faults, self._seed, self._component, self.links)

    def limit_waiting(self, edges: Collection[Edge], ticks: int) -> None:
        """Agents that wait send a message another way once one of these links has been silent so long."""
        self._patience = edges, ticks

    @contextmanager
    def uncounted(self) -> Iterator[None]:
        """What is sent within this is not counted. It serves the history, or follows a wall clock."""
        was_counted = self._is_counted
        self._is_counted = False
        try:
            yield
        finally:
            self._is_counted = was_counted

    @contextmanager
    def loading(self, swap_hops: int) -> Iterator[Cargo]:
        """What is sent within this is not waited for. The clock then lets it ride, and counts it."""
        self._cargo = Cargo(swap_hops)
        try:
            yield self._cargo
        finally:
            self._cargo = None

    @contextmanager
    def at_once(self, swap_hops: int) -> Iterator[None]:
        """The swaps within this travel side by side in so many hops, before a sum if there is one."""
        with self.loading(swap_hops) as cargo:
            yield
        self.wait_for(cargo, has_sum=cargo.numbers > 0)

    def swap(self, load: Load) -> None:
        """Counts one message each way on the links."""
        if self._is_counted and self._cargo:
            self._cargo.swaps.append(load)
        elif self._is_counted:
            self.wait_for(Cargo(1, [load]), has_sum=False)

    def sweep(self, numbers: int) -> None:
        """Counts a sum of so many numbers."""
        if self._is_counted and self._cargo:
            self._cargo.numbers += numbers
        elif self._is_counted:
            self.wait_for(Cargo(0, numbers=numbers))

    def wait_for(self, cargo: Cargo, has_sum: bool = True, ridden: int = 0) -> None:
        """Counts a cargo for which the agents wait, but for the ticks that it has `ridden`."""
        if self._is_faulty:
            stages = self._stages(cargo, has_sum)
            delivery = self.hops.wait(stages, self.tally.waited, self.tally.iteration, self._tries)
        else:
            delivery = self._at_once(cargo, has_sum)
        self._add(cargo, delivery)
        self.tally.waited += max(delivery.ticks - ridden, 0)

    def ride(self, cargo: Cargo, iteration: int, last: float) -> int:
        """Counts a cargo that leaves after this iteration. Returns the ticks until all agents have it.

        It is given up after the `last` iteration, and then takes a tick more than that.
        """
        if self._is_faulty:
            delivery = self.hops.ride(self._stages(cargo, has_sum=True), iteration, last + 1)
        else:
            delivery = self._at_once(cargo, has_sum=True)
        self._add(cargo, delivery)
        hops = cargo.swap_hops + self.sweep_hops
        ticks = math.ceil(delivery.ticks * LONGEST_RIDE / max(hops, LONGEST_RIDE))
        self.tally.waited += delivery.ticks - ticks
        return ticks

    def count_once(self, cargo: Cargo) -> None:
        """Counts each message of a cargo once. The synchronizer that carries it counts the repeats."""
        self._add(cargo, self._at_once(cargo, has_sum=True))

    def count(self, messages: float, load: Load) -> None:
        """Counts messages on so many hops."""
        self.tally.messages += load.share * messages
        self.tally.bytes += load.share * messages * load.numbers * _BYTES

    @cached_property
    def _tries(self) -> Array:
        edges, ticks = self._patience
        is_watched = np.isin(edge_keys(*self.hops.pairs.T), [edge_keys(*edge) for edge in edges])
        return np.where(is_watched, ticks, MOST_TRIES)

    def _swap_hops(self, cargo: Cargo) -> int:
        return cargo.swap_hops if cargo.swaps and self._link_messages else 0

    def _stages(self, cargo: Cargo, has_sum: bool) -> list[Stage]:
        return self._swap_hops(cargo) * self.hops.swap + (self.hops.sweep if has_sum else [])

    def _at_once(self, cargo: Cargo, has_sum: bool) -> Delivery:
        swaps = self._swap_hops(cargo)
        messages = [self._link_messages] * swaps + [self._tree_messages] * has_sum
        return Delivery(swaps + has_sum * self.sweep_hops, messages)

    def _add(self, cargo: Cargo, delivery: Delivery) -> None:
        swaps = self._swap_hops(cargo)
        self.count(sum(delivery.messages[:swaps]), cargo.swap)
        self.count(sum(delivery.messages[swaps:]), Load(1.0, cargo.numbers))
