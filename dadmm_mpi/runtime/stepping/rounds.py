"""Stepping in numbered iterations. The result is the same however the agents are spread over ranks."""

import time
from collections import Counter

import numpy as np

from dadmm_mpi.algorithms.messages import FullInbox, Inbox
from dadmm_mpi.arrays import Array
from dadmm_mpi.network.channel import Channel
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.job import Job
from dadmm_mpi.runtime.stepping.clock import Clock


class Rounds(Clock):
    """All agents take iteration k together. It also carries their messages, through any simulated faults."""

    def __init__(self, group: AgentGroup, job: Job) -> None:
        super().__init__(group, job)
        self._channel = self._channel_into(group.members)
        self._rows = group.halo.routes.rows
        self._all_arrived = [(rows, np.ones((rows.stop - rows.start, 1), dtype=bool)) for rows in self._rows]
        self._slow = [agent for agent in group.agents if agent.index in job.faults.slow]
        self._serials: Counter[tuple[int, int]] = Counter()
        self._messages = self._bytes = self._lost = 0

    def advance(self, start: int, stop: int) -> None:
        members = self.group.members
        for iteration in range(start + 1, stop + 1):
            if self._channel:
                self._draw_faults(self._channel, iteration)
            for agent in self._slow:
                time.sleep(0 if agent.idle else self.job.faults.slow[agent.index])
            steps = []
            for member in members:
                member.agent.iteration = iteration
                steps.append(member.rule.step(member.agent, member.state))
            for k, state in enumerate(self.group.drive(steps, self)):
                member = members[k]
                if not member.agent.idle:
                    member.state = state
                    member.steps += 1
                if self.job.ergodic:
                    self._average(member)
        self.traffic += self._messages, self._bytes, self._lost
        self._messages = self._bytes = self._lost = 0

    def exchange(self, messages: list[Array]) -> list[Inbox]:
        received, sent = self.group.halo.exchange(messages)
        if self._channel is None:
            self._messages += len(received)
            self._bytes += received.nbytes
            return [FullInbox(received[rows], arrived) for rows, arrived in self._all_arrived]
        received, arrived = self._channel.deliver(received, sent)
        count = int(np.count_nonzero(self._channel.up))
        self._messages += count
        self._bytes += count * 8 * received.shape[1]
        self._lost += count - int(np.count_nonzero(arrived))
        return [Inbox(received[rows], arrived[rows, None]) for rows in self._rows]

    def carry(self, sender: int, receiver: int, values: Array) -> Array:
        self._messages += 1
        self._bytes += values.nbytes
        if self._channel is None:
            return values
        self._serials[sender, receiver] += 1
        return self._channel.distort(values, sender, receiver, self._serials[sender, receiver])

    def channels(self) -> list[tuple[Channel, slice]]:
        return [(self._channel, rows) for rows in self._rows] if self._channel else []

    def _draw_faults(self, channel: Channel, iteration: int) -> None:
        channel.begin(iteration)
        self._serials.clear()
        for agent, on, rows in zip(self.group.agents, channel.on.tolist(), self._rows, strict=True):
            agent.idle, agent.up = not on, channel.up[rows]
