"""A synchronizer: an agent takes its next step once it has its neighbours' messages, and resends till then.

The iterates are then those of a network without faults, so only their pace has to be simulated. Neighbours
are never more than one message apart, so a link carries at most two at a time. This is synchronizer α of
Awerbuch, "Complexity of Network Synchronization".
"""

from dataclasses import asdict
from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.network.faults import Faults
from dadmm_mpi.network.simulation.outages import Outages
from dadmm_mpi.network.simulation.resending import Attempts, Resending, reversed_pairs


class Synchronizer:
    """Follows how many exchanges each agent of a component has completed."""

    def __init__(self, faults: Faults, seed: int, pairs: Array) -> None:
        """`pairs` has a row (receiver, sender) for each direction of each link, sorted by receiver."""
        agents, self._first_rows = np.unique(pairs[:, 0], return_index=True)
        self._senders = agents.searchsorted(pairs[:, 1])
        self._reversed = reversed_pairs(pairs)
        self._outages = Outages(faults, seed, agents, pairs)
        self._has_delay = faults.delay > 0
        self._completed = np.zeros(len(agents), int)
        self._links = Resending.begin(len(pairs))

    @property
    def slowest(self) -> int:
        """The exchanges that all agents have completed."""
        return int(self._completed.min())

    def tick(self, tick: int, exchanges: int) -> list[Attempts]:
        """Lets one tick pass, which has time for so many `exchanges`. Returns what was sent in each."""
        passage = self._outages.at(tick)
        if not (self._has_delay or passage.up.any()):
            return []
        returns = passage.through[self._reversed]
        delays = self._outages.delays(tick) if self._has_delay else None
        links = self._links
        attempts = []
        for _ in range(exchanges):
            newest = self._completed[self._senders] + 1
            attempts.append(links.attempt(newest, passage, returns, tick, delays))
            # Who sends message k must have received message k − 1.
            links.confirmed = np.maximum(links.confirmed, links.received[self._reversed] - 1)
            has_all = np.minimum.reduceat(links.received, self._first_rows) > self._completed
            self._completed = self._completed + (has_all & passage.on)
        return attempts

    def hold_back(self) -> None:
        """The agents have all met at the slowest one's step, so none is ahead of it."""
        level = self.slowest
        self._completed = np.minimum(self._completed, level)
        links = self._links
        links.sent = links.received = links.confirmed = links.delayed = np.full(len(self._senders), level)

    def capture(self) -> dict[str, Any]:
        """The state, for a checkpoint."""
        return {"completed": self._completed, "links": asdict(self._links)}

    def restore(self, stored: dict[str, Any]) -> None:
        """Go on from what `capture` gave."""
        self._completed = stored["completed"]
        self._links = Resending(**stored["links"])
