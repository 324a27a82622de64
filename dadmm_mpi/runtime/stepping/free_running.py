"""Stepping in real time: each agent goes on with whatever has arrived, and never waits for a neighbour.

The run's iteration is the number of steps that the slowest agent has taken.
"""

import time
from collections.abc import Sequence
from functools import partial

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.runtime.agents.control_traffic import Cargo
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.job import Job
from dadmm_mpi.runtime.stepping.carrier import Carrier
from dadmm_mpi.runtime.stepping.clock import Clock
from dadmm_mpi.runtime.stepping.driver import Driver
from dadmm_mpi.transport.latest_exchange import LatestMessages
from dadmm_mpi.transport.waiting import poll

_LONGEST_REST = 1e-3  # seconds after which an agent steps again though nothing new has come


class FreeRunning(Clock):
    """`clock: free`. Its runs depend on timing, and cannot be repeated bit for bit."""

    def __init__(self, group: AgentGroup, job: Job) -> None:
        super().__init__(group, job)
        self._latest = LatestMessages(group.halo, group.mailbox, group.component.first)
        self._channels = []
        self._carriers = []
        self._drivers = []
        for member, span, rows in zip(group.members, group.spans, group.halo.rows, strict=True):
            channel = self._channel_into(group.indices[span], group.halo.pairs[rows])
            carrier = Carrier([member], partial(self._latest.open, rows), channel, job.faults, self.traffic)
            self._channels.append(channel)
            self._carriers.append(carrier)
            self._drivers.append(Driver([member], group.mailbox, carrier))
        self._delays = [job.faults.slow.get(agent.index, 0.0) for agent in group.agents]
        self._last_steps = [time.monotonic()] * len(group.members)

    def _take_steps(self, start: int, stop: int) -> None:
        """Goes on until every agent has reached `stop`, and from then on while the check is under way."""
        agents = self.group.agents
        self.group.idle = self._step_while_waiting
        while not all(agent.iteration >= stop for agent in agents):
            poll(self._step_all)
        self.group.total(sums=[np.zeros(1)] * len(agents))
        self.traffic.exchanges = stop - start  # of the slowest agent

    def carry(self, cargo: Cargo, last: float) -> int:
        """The agents go on stepping while they wait for it, so it takes no steps of the count."""
        self.group.control.wait_for(cargo)
        return 0

    def retuned(self) -> None:
        for carrier in self._carriers:
            carrier.retuned()
        self._latest.changes += 1

    def capture(self) -> list[list[Array]]:
        """Returns no messages: a link's ends are saved at different moments, so they count as lost."""
        return [[] for _ in self._carriers]

    def restore(self, stored: Sequence[Sequence[Array]]) -> None:
        """Both ends of each link start afresh."""

    def _step_while_waiting(self) -> None:
        self._step_all()

    def _step_all(self) -> bool:
        """Give each agent that is ready one step, and say whether any was."""
        news = self._latest.news()
        has_stepped = False
        for k, rows in enumerate(self.group.halo.rows):
            rested = time.monotonic() - self._last_steps[k]
            if rested >= self._delays[k] and (rested >= _LONGEST_REST or news[rows].any()):
                self._step(k)
                self._last_steps[k] = time.monotonic()
                has_stepped = True
        self._latest.flush()
        return has_stepped

    def _step(self, k: int) -> None:
        member = self.group.members[k]
        channel = self._channels[k]
        member.agent.iteration += 1
        self._carriers[k].begin(member.agent.iteration)
        if channel is None or channel.on[0]:
            member.state = self._drivers[k].drive_alone(member.rule.step(member.agent, member.state))
            member.steps += 1
        if self.job.ergodic:
            self._average(member)
