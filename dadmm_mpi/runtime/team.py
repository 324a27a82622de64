"""The agents of one component that live on this rank, and how their requests for messages are served."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from dadmm_mpi.algorithms.agent import Component
from dadmm_mpi.algorithms.messages import Exchange, Inbox, Receive, Send, Step
from dadmm_mpi.algorithms.tree import total
from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import RunError
from dadmm_mpi.runtime.member import Member, failure
from dadmm_mpi.runtime.post import Post
from dadmm_mpi.runtime.wire import Wire


class Carrier(Protocol):
    """Carries an update rule's messages, through whatever faults are simulated."""

    def exchange(self, messages: list[Array]) -> list[Inbox]: ...

    def carry(self, sender: int, receiver: int, values: Array) -> Array: ...


class Team:
    idle: Callable[[], None] | None = None
    """Work to do while control messages are awaited."""

    def __init__(self, members: list[Member], component: Component, post: Post) -> None:
        self.members, self.component, self.post = members, component, post
        self.agents = [member.agent for member in members]
        self.size = len(component.agents)
        self.leads = self.agents[0].index == component.agents[0]
        """Whether the component's first agent is here; its rank keeps the history."""
        self.wire = Wire(self.agents, post)
        self.control = np.zeros(2)
        """The control messages, and their bytes, in the whole component."""
        self._arcs = round(component.mean_degree * self.size)

    def total(self, sums: Sequence[Any] = (), maxima: Sequence[Any] = ()) -> tuple[Array, Array]:
        """Component-wide sums and maxima of one vector per member, free of simulated faults."""
        count = len(sums[0]) if len(sums) else 0
        both = zip(*(part for part in (sums, maxima) if len(part)), strict=True)
        steps = [
            total(a, np.concatenate(own, dtype=float), count)
            for a, own in zip(self.agents, both, strict=True)
        ]
        totals = self.drive(steps)[0]
        self.control += 2 * (self.size - 1) * np.array([1, totals.nbytes])
        return totals[:count], totals[count:]

    def swap(self, messages: Sequence[Array]) -> list[Array]:
        """Per member, the rows from its neighbours, free of simulated faults."""
        received, _ = self.wire.exchange(messages, self.idle)
        self.control += self._arcs * np.array([1, 8 * received.shape[1]])
        return [received[rows] for rows in self.wire.routes.rows]

    def drive(self, steps: Sequence[Step[Any]], carrier: Carrier | None = None) -> list[Any]:
        """Run one generator per member to its end. The order of their turns changes nothing."""
        results: list[Any] = [None] * len(steps)
        ready: deque[tuple[int, Any]] = deque(enumerate(results))
        waiting: dict[tuple[int, int], int] = {}
        offers: dict[int, Array] = {}
        while True:
            while ready:
                k, reply = ready.popleft()
                try:
                    request = steps[k].send(reply)
                    if type(request) is Exchange:
                        offers[k] = request.values
                    else:
                        self._serve(k, request, ready, waiting, carrier)
                except StopIteration as end:
                    results[k] = end.value
                except (Exception, SystemExit) as error:
                    raise failure(self.agents[k], error) from error
            if waiting:
                for pair in self.post.wait(waiting, self.idle):
                    ready.append((waiting.pop(pair), self.post.take(*pair)))
                continue
            self.post.flush()
            if not offers or carrier is None:
                return results
            try:
                ready.extend(enumerate(carrier.exchange([offers.pop(k) for k in range(len(steps))])))
            except (KeyError, ValueError, IndexError, AttributeError) as error:
                raise RunError(
                    f"at iteration {self.agents[0].iteration}, the agents' exchanges do not match: all must "
                    "yield the same number of Exchange, with vectors of one length (one, or a row per link)"
                ) from error

    def _serve(
        self,
        k: int,
        request: Any,
        ready: deque[tuple[int, Any]],
        waiting: dict[tuple[int, int], int],
        carrier: Carrier | None,
    ) -> None:
        agent = self.agents[k]
        if not isinstance(request, Send | Receive):
            raise RunError(f"a step must yield Exchange(values), not {type(request).__name__}")
        other = request[0]
        if other not in agent.neighbors:
            raise RunError(f"agent {other} is not its neighbour")
        if isinstance(request, Send):
            values = carrier.carry(agent.index, other, request.values) if carrier else request.values
            if (other, agent.index) in waiting and self.post.ranks[other] == self.post.world.rank:
                ready.append((waiting.pop((other, agent.index)), values))
            else:
                self.post.put(agent.index, other, values)
            ready.appendleft((k, None))
        elif (message := self.post.take(agent.index, other)) is not None:
            ready.appendleft((k, message))
        else:
            waiting[agent.index, other] = k
