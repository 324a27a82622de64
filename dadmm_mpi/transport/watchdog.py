"""Names the neighbour that an agent has waited long for, and gives up on it."""

import time
from collections.abc import Callable, Collection

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import RankLost
from dadmm_mpi.transport.waiting import poll
from dadmm_mpi.transport.world import World

_TOPIC = 1
_LONG = 30.0


class Watchdog:
    """Waits for messages, and finds the agent that has stalled.

    One stalled agent soon makes everyone wait. So a waiting rank sends its peers heartbeats, and only the
    ranks next to a silent one report it.
    """

    def __init__(
        self,
        world: World,
        ranks: Array,
        peers: Collection[int],
        limit: float,
        tell: Callable[[str], None],
    ) -> None:
        self._world = world
        self._ranks = ranks
        self._peers = peers
        self._limit = limit
        self._tell = tell
        self._heartbeat = min(_LONG, limit / 2) / 3
        self._heard: dict[int, float] = {}
        self._next_heartbeat = 0.0
        self._told = False
        self._late: Callable[[], list[tuple[int, int]]] = list

    def wait(self, done: Callable[[], bool], late: Callable[[], list[tuple[int, int]]]) -> None:
        """Return once `done()`. `late` returns the (agent, neighbour) pairs that are being waited for."""
        self._late = late
        self._told = False
        poll(done, self._check_peers)

    def _check_peers(self, waited: float) -> None:
        now = time.monotonic()
        if waited < self._heartbeat or now < self._next_heartbeat:
            return
        self._next_heartbeat = now + self._heartbeat / 2
        for peer in self._peers:
            if not self._world.backlog(peer, _TOPIC):
                self._world.send(peer, _TOPIC, np.zeros(1))
        self._heard.update((peer, now) for peer, _ in self._world.receive(_TOPIC))
        late = self._late()
        silent = [
            pair
            for pair in late
            if now - self._heard.get(self._ranks[pair[1]], -np.inf) > 2 * self._heartbeat
        ]
        suspects = silent or (late if waited > 2 * self._limit else [])
        if not suspects or waited < 3 * self._heartbeat:
            return
        agent, neighbor = suspects[0]
        rank = self._ranks[neighbor]
        delay = f"agent {agent} has waited {waited:.3g} s for agent {neighbor} (rank {rank})"
        if waited > self._limit:
            raise RankLost(
                f"{delay} and gives up. If its steps really take that long, raise stop.stall_limit"
            )
        if not self._told:
            self._told = True
            self._tell(f"{delay}; it gives up after {self._limit:g} s (stop.stall_limit)")
