"""The agents of one component that live on this rank, and how their requests for messages are served."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from dadmm_mpi.algorithms.agent import Component
from dadmm_mpi.algorithms.messages import Exchange, Inbox, Receive, Send, Step
from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import RunError
from dadmm_mpi.runtime.agents.member import Member, failure
from dadmm_mpi.transport.halo_exchange import HaloExchange
from dadmm_mpi.transport.mailbox import Mailbox
from dadmm_mpi.transport.tree_reduce import Rows, TreeReduce


class Carrier(Protocol):
    """Carries an update rule's messages, through whatever faults are simulated."""

    def exchange(self, messages: list[Array]) -> list[Inbox]:
        """What each member receives when all send their `messages`."""

    def carry(self, sender: int, receiver: int, values: Array) -> Array:
        """A single message, as it will arrive."""


@dataclass
class Reduction:
    """Sums and maxima that have been asked for, with a row per member."""

    sums: Array
    maxima: Array
    result: tuple[Array, Array] | None = None


class AgentGroup:
    """Gives its members the three ways to communicate: a rule's messages, `swap`, and sums over the tree."""

    units: list[Array]
    """Per member and shared entry, a typical subgradient over a typical value."""
    idle: Callable[[], None] | None = None
    """Work to do while control messages are awaited."""

    def __init__(self, members: list[Member], component: Component, mailbox: Mailbox) -> None:
        self.members, self.component, self.mailbox = members, component, mailbox
        self.agents = [member.agent for member in members]
        self.size = len(component.agents)
        self.leads = self.agents[0].index == component.agents[0]
        """Whether the component's first agent is here; its rank keeps the history."""
        neighbors = {agent.index: agent.neighbors for agent in self.agents}
        self.halo = HaloExchange(neighbors, mailbox)
        self._reduce = TreeReduce(neighbors, component.parents, mailbox)
        self.control = np.zeros(2)
        """The control messages, and their bytes, in the whole component."""
        self.depth = _depth(component.parents)
        """Of the spanning tree."""
        self.rounds = 0
        """The hops so far that had to follow one another, but for those of single messages."""
        self._queued: list[Reduction] = []
        self._arcs = round(component.mean_degree * self.size)
        self._waiting: dict[tuple[int, int], int] = {}
        """The member that waits, per (receiver, sender)."""
        self._woken: dict[tuple[int, int], None] = {}

    def make_first_states(self) -> None:
        """Have each member's rule make its state before iteration 1."""
        for member in self.members:
            try:
                member.state = member.rule.init(member.agent)
            except (Exception, SystemExit) as error:
                raise failure(member.agent, error) from error

    def share_lipschitz(self) -> None:
        """Tell each agent the largest Lipschitz constant, if the rule takes gradient steps."""
        if self.members[0].rule.needs == "gradient":
            largest = -self.least([-agent.lipschitz for agent in self.agents])
            for agent in self.agents:
                agent.largest_lipschitz = largest

    @contextmanager
    def uncounted(self, is_uncounted: bool = True) -> Iterator[None]:
        """What is sent within this adds nothing to `rounds` and `control`, which no clock may change."""
        before = self.rounds, self.control.copy()
        yield
        if is_uncounted:
            self.rounds, self.control = before

    def least(self, numbers: Sequence[float] | Array) -> float:
        """In the component, of one number per member."""
        return -float(self.total(maxima=-np.reshape(numbers, (-1, 1)))[1][0])

    def total(self, sums: Rows = (), maxima: Rows = ()) -> tuple[Array, Array]:
        """Component-wide sums and maxima of one vector per member, free of simulated faults."""
        if self._queued:
            return self.await_total(self.queue_total(sums, maxima))
        added, largest = self._reduce(sums, maxima, self.idle)
        self._count_control(2 * (self.size - 1), len(added) + len(largest))
        self.rounds += 2 * self.depth
        return added, largest

    def queue_total(self, sums: Rows = (), maxima: Rows = ()) -> Reduction:
        """Like `total`, but it waits to travel with the next one, which saves a way through the tree."""
        added, compared = (np.asarray(rows, float).reshape(len(self.members), -1) for rows in (sums, maxima))
        self._queued.append(Reduction(added, compared))
        return self._queued[-1]

    def await_total(self, reduction: Reduction) -> tuple[Array, Array]:
        """The result of `queue_total`."""
        if reduction.result is None:
            queued, self._queued = self._queued, []
            added, largest = self.total(
                np.hstack([own.sums for own in queued]), np.hstack([own.maxima for own in queued])
            )
            for own in queued:
                sums, maxima = own.sums.shape[1], own.maxima.shape[1]
                own.result, added, largest = (added[:sums], largest[:maxima]), added[sums:], largest[maxima:]
        assert reduction.result is not None
        return reduction.result

    def swap(self, messages: Sequence[Array]) -> list[Array]:
        """Per member, the rows from its neighbours, free of simulated faults."""
        received, _ = self.halo.exchange(messages, self.idle)
        self._count_control(self._arcs, received.shape[1])
        self.rounds += self.size > 1
        return [received[rows] for rows in self.halo.routes.rows]

    def drive(self, steps: Sequence[Step[Any]], carrier: Carrier) -> list[Any]:
        """Run one generator per member to its end. The order of their turns changes nothing."""
        results: list[Any] = [None] * len(steps)
        offers, offered = results.copy(), 0
        turns: Iterable[tuple[int, Any]] = enumerate(results)
        while True:
            for k, reply in turns:
                try:
                    request: Any = steps[k].send(reply)
                    if type(request) is Exchange or (request := self._serve(k, steps[k], request, carrier)):
                        offers[k] = request.values
                        offered += 1
                except StopIteration as end:
                    results[k] = end.value
                except (Exception, SystemExit) as error:
                    raise failure(self.agents[k], error) from error
            if self._waiting:
                turns = self._wake()
                continue
            self.mailbox.flush()
            if not offered:
                return results
            try:
                if offered < len(steps):
                    raise ValueError("some steps have ended")
                turns, offered = enumerate(carrier.exchange(offers)), 0
                self.rounds += 1
            except (ValueError, IndexError, AttributeError) as error:
                raise RunError(
                    f"at iteration {self.agents[0].iteration}, the agents' exchanges do not match: all must "
                    "yield the same number of Exchange, with a NumPy vector (or a row per link) of one size"
                ) from error

    def _serve(self, k: int, step: Step[Any], request: Any, carrier: Carrier) -> Exchange | None:
        """Serve a member's single messages until it must wait for one, or asks for an Exchange."""
        agent, mailbox = self.agents[k], self.mailbox
        while type(request) is not Exchange:
            if type(request) is not Send and type(request) is not Receive:
                raise RunError(f"a step must yield Exchange(values), not {type(request).__name__}")
            other, reply = request[0], None
            if other not in agent.neighbors:
                raise RunError(f"agent {other} is not its neighbour")
            if type(request) is Send:
                values = carrier.carry(agent.index, other, request.values)
                here = mailbox.put(agent.index, other, np.concatenate([values, [self.members[k].hops + 1]]))
                if here and (other, agent.index) in self._waiting:
                    self._woken[other, agent.index] = None
            elif (reply := self._take(k, other)) is None:
                self._waiting[agent.index, other] = k
                return None
            request = step.send(reply)
        return request

    def _wake(self) -> list[tuple[int, Any]]:
        """The members whose message has come, with it. Other ranks are awaited only if all here wait."""
        self.mailbox.flush()
        pairs, self._woken = self._woken or self.mailbox.wait(self._waiting, self.idle), {}
        return [(k := self._waiting.pop(pair), self._take(k, pair[1])) for pair in pairs]

    def _take(self, k: int, sender: int) -> Array | None:
        """A single message ends with a Lamport clock: the longest chain of such messages that led to it."""
        member = self.members[k]
        message = self.mailbox.take(member.agent.index, sender)
        if message is None:
            return None
        member.hops = max(member.hops, int(message[-1]))
        return message[:-1]

    def _count_control(self, messages: int, width: int) -> None:
        self.control[0] += messages
        self.control[1] += 8 * messages * width


def _depth(parents: dict[int, int]) -> int:
    depths = {-1: -1}
    for agent, parent in parents.items():
        depths[agent] = depths[parent] + 1
    return max(depths.values())
