"""Messages to other ranks. Single ones keep their order per pair, and go in one batch per peer rank."""

from collections import defaultdict, deque
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import RunError
from dadmm_mpi.transport.waiting import give_way
from dadmm_mpi.transport.watchdog import Watchdog
from dadmm_mpi.transport.world import PersistentExchange, World

_TOPIC = 2
_LATEST_TOPIC = 3
_QUICK_POLLS = 100  # most transfers end within these, and so never involve the watchdog


class Mailbox:
    """A rank's messages between single agents, and its waiting for any message."""

    def __init__(self, world: World, ranks: Array, watchdog: Watchdog) -> None:
        self.world = world
        self.ranks = ranks
        self.watchdog = watchdog
        self._boxes: dict[tuple[int, int], deque[Array]] = defaultdict(deque)
        self._batches: dict[int, list[Any]] = defaultdict(list)
        self._latest: dict[int, dict[int, Array]] = defaultdict(dict)

    def transfer(
        self,
        exchange: PersistentExchange,
        edges: Collection[tuple[int, int]],
        idle: Callable[[], None] | None = None,
    ) -> None:
        """Exchange the fixed buffers once. `edges` are the (agent, neighbour) pairs that they serve."""
        exchange.start()
        for _ in range(_QUICK_POLLS):
            if exchange.done():
                return
            give_way()
        self.complete(exchange, edges, idle)

    def complete(
        self,
        exchange: PersistentExchange,
        edges: Collection[tuple[int, int]],
        idle: Callable[[], None] | None,
    ) -> None:
        """Waits for an exchange that has begun, and calls `idle` meanwhile."""

        def late() -> list[tuple[int, int]]:
            peers = exchange.late()
            return [edge for edge in edges if self.ranks[edge[1]] in peers]

        self.watchdog.wait((lambda: idle() or exchange.done()) if idle else exchange.done, late)

    def post_latest(self, rank: int, component: int, values: Array) -> None:
        """Send values that replace all earlier ones of that component. MPI has too few tags for one each."""
        self.world.send(rank, _LATEST_TOPIC, np.append(values, component))

    def latest_backlog(self, rank: int) -> int:
        """How many messages from `post_latest` that rank has not yet taken."""
        return self.world.backlog(rank, _LATEST_TOPIC)

    def take_latest(self, component: int) -> dict[int, Array]:
        """The component's newest values, flat, from each rank that has posted any since the last call."""
        for rank, message in self.world.receive(_LATEST_TOPIC):
            self._latest[int(message[-1])][rank] = message[:-1]
        return self._latest.pop(component, {})

    def put(self, sender: int, receiver: int, values: Array) -> bool:
        """Queue a message. Returns whether the receiver is on this rank, and so has it at once."""
        rank = self.ranks.item(receiver)
        if rank == self.world.rank:
            self._boxes[receiver, sender].append(values)
        else:
            self._batches[rank] += (receiver, sender, len(values)), values
        return rank == self.world.rank

    def take(self, receiver: int, sender: int) -> Array | None:
        """The oldest message of that pair, if one has come."""
        box = self._boxes.get((receiver, sender))
        if box is None:
            return None
        if len(box) == 1:
            del self._boxes[receiver, sender]
        return box.popleft()

    def flush(self) -> None:
        """Send what was put for other ranks."""
        while self._batches:
            rank, parts = self._batches.popitem()
            self.world.send(rank, _TOPIC, np.concatenate(parts, dtype=float))

    def wait(self, wanted: Collection[tuple[int, int]]) -> list[tuple[int, int]]:
        """Wait until some of the (receiver, sender) pairs have a message, and return those."""
        self.flush()
        arrived: dict[tuple[int, int], None] = {}

        def remote() -> list[tuple[int, int]]:
            return [pair for pair in wanted if self.ranks[pair[1]] != self.world.rank]

        def collect() -> bool:
            for _, batch in self.world.receive(_TOPIC):
                while len(batch):
                    receiver, sender, length = map(int, batch[:3].tolist())
                    self._boxes[receiver, sender].append(batch[3 : 3 + length])
                    if (receiver, sender) in wanted:
                        arrived[receiver, sender] = None
                    batch = batch[3 + length :]
            return bool(arrived)

        if self.world.size == 1:
            receiver, sender = next(iter(wanted))
            raise RunError(f"agent {receiver} waits for a message that agent {sender} never sends")
        self.watchdog.wait(collect, remote)
        return list(arrived)
