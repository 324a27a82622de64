"""Stepping in real time: each agent goes on with whatever has arrived, and never waits for a neighbour.

A row in the buffer is the newest message on its link, after a serial number and the number of penalty changes
that its sender had seen. The run's iteration is the number of steps that the slowest agent has taken.
"""

import time
from collections.abc import Sequence

import numpy as np

from dadmm_mpi.algorithms.messages import Exchange, Inbox
from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import RunError
from dadmm_mpi.network.channel import Channel
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.agents.member import failure
from dadmm_mpi.runtime.job import Job
from dadmm_mpi.runtime.stepping.clock import Clock
from dadmm_mpi.transport.waiting import poll

_QUEUE = 32  # the most messages that may wait for one peer; while it is full, newer ones replace each other
_IMPATIENCE = 1e-3  # seconds after which an agent steps again though nothing new has come
_SERIAL = 0
_EPOCH = 1
_MESSAGE = slice(2, None)


class FreeRunning(Clock):
    """`clock: free`. Its runs depend on timing, and cannot be repeated bit for bit."""

    def __init__(self, group: AgentGroup, job: Job) -> None:
        super().__init__(group, job)
        self._routes = group.routes
        self._mailbox = group.mailbox
        self._component = group.component.first
        self._channels = [
            self._channel_into(group.indices[span], group.routes.pairs[rows])
            for span, rows in zip(group.spans, group.routes.rows, strict=True)
        ]
        self._buffer = self._routes.buffer(2 + group.agents[0].shape[-1])
        self._seen = np.zeros(len(self._routes.pairs))
        self._delays = [job.faults.slow.get(agent.index, 0.0) for agent in group.agents]
        self._last_steps = [time.monotonic()] * len(group.members)
        self._unsent: set[int] = set()
        self._epoch = 0

    def advance(self, start: int, stop: int) -> None:
        """Goes on until every agent has reached `stop`, and from then on while the check is under way."""
        agents = self.group.agents
        self.group.idle = self._turn
        while not all(agent.iteration >= stop for agent in agents):
            poll(self._step_all)
        self.traffic.exchanges += stop - start
        self.group.total(sums=[np.zeros(1)] * len(agents))

    def retuned(self) -> None:
        for channel in filter(None, self._channels):
            channel.drop_in_flight()
        self._epoch += 1

    def capture(self) -> list[list[Array]]:
        return [[held.copy() for held in channel.in_flight] if channel else [] for channel in self._channels]

    def restore(self, stored: Sequence[Sequence[Array]]) -> None:
        for channel, in_flight in zip(self._channels, stored, strict=True):
            if channel:
                channel.in_flight = list(in_flight)

    def _turn(self) -> None:
        self._step_all()

    def _step_all(self) -> bool:
        """Give each agent that is ready one step, and say whether any was."""
        self._receive()
        news = self._buffer[self._routes.sources, _SERIAL] > self._seen
        stepped = False
        for k, rows in enumerate(self._routes.rows):
            rested = time.monotonic() - self._last_steps[k]
            if rested >= self._delays[k] and (rested >= _IMPATIENCE or news[rows].any()):
                try:
                    self._step(k, rows)
                except (Exception, SystemExit) as error:
                    raise failure(self.group.agents[k], error) from error
                self._last_steps[k] = time.monotonic()
                stepped = True
        for peer in [peer for peer in self._unsent if self._mailbox.latest_backlog(peer) < _QUEUE]:
            leaving = self._routes.leaving[self._routes.peers[peer]]
            self._mailbox.post_latest(peer, self._component, self._buffer[leaving])
            self._unsent.remove(peer)
        return stepped

    def _step(self, k: int, rows: slice) -> None:
        member = self.group.members[k]
        channel = self._channels[k]
        agent = member.agent
        agent.iteration += 1
        if channel:
            channel.begin(agent.iteration)
        if channel is None or channel.on[0]:
            step = member.rule.step(agent, member.state)
            try:
                request = next(step)
                assert isinstance(request, Exchange)
                step.send(self._exchange(request.values, rows, channel))
                raise RunError("a free clock needs a rule with one Exchange per step")
            except StopIteration as end:
                member.state = end.value
                member.steps += 1
        if self.job.ergodic:
            self._average(member)

    def _exchange(self, message: np.ndarray, rows: slice, channel: Channel | None) -> Inbox:
        own = self._buffer[rows]
        own[:, _SERIAL] += 1
        own[:, _EPOCH] = self._epoch
        own[:, _MESSAGE] = message
        self._unsent.update(self._routes.peers)
        self._receive()
        theirs = self._buffer[self._routes.sources[rows]]
        fresh = (theirs[:, _SERIAL] > self._seen[rows]) & (theirs[:, _EPOCH] == self._epoch)
        self._seen[rows] = theirs[:, _SERIAL]
        if channel:
            values, arrived = channel.deliver(theirs[:, _MESSAGE], own[:, _MESSAGE], fresh)
        else:
            values = np.where(fresh[:, None], theirs[:, _MESSAGE], own[:, _MESSAGE])
            arrived = fresh
        self.traffic.messages += len(own)
        self.traffic.bytes += values.nbytes
        self.traffic.lost += int(fresh.sum() - arrived.sum())
        return Inbox(values, arrived[:, None])

    def _receive(self) -> None:
        received = self._buffer[len(self._routes.pairs) :]
        for peer, values in self._mailbox.take_latest(self._component).items():
            received[self._routes.peers[peer]] = values.reshape(-1, received.shape[1])
