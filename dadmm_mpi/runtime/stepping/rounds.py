"""Stepping in numbered iterations. The result is the same however the agents are spread over ranks."""

import time
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dadmm_mpi.algorithms.batch import Batch, choose_state
from dadmm_mpi.algorithms.messages import Wire
from dadmm_mpi.arrays import Array
from dadmm_mpi.network.simulation.channel import Channel
from dadmm_mpi.problems.point import Point
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.agents.member import Member
from dadmm_mpi.runtime.job import Job
from dadmm_mpi.runtime.stepping.carrier import Carrier
from dadmm_mpi.runtime.stepping.clock import Clock
from dadmm_mpi.runtime.stepping.driver import Driver
from dadmm_mpi.transport.halo_exchange import HaloExchange

_FEW_STEPS = 3  # are not worth fusing


class _Idle(NamedTuple):
    """The agents of a batch that are off in this iteration, as a column, and where they all stood."""

    is_idle: Array
    point: Point


class Rounds(Clock):
    """All agents take iteration k together."""

    def __init__(self, group: AgentGroup, job: Job) -> None:
        super().__init__(group, job)
        self._channel = self._channel_into(group.indices, group.halo.pairs)
        linked = [member for member in group.members if member.agent.degree]
        alone = [member for member in group.members if not (member.agent.degree or member.agent.idle)]
        open_transport = partial(HaloExchange, group.halo, group.mailbox)
        self._carrier = Carrier(linked, open_transport, self._channel, job.felt_faults, self.traffic)
        is_compressed = any(member.rule.compress for member in linked)
        self._is_plain = not (is_compressed or self._channel or job.faults.slow)
        self._teams = [(team, Driver(team, group.mailbox, self._carrier)) for team in (linked, alone) if team]
        """The members with neighbours, and those without, who make no exchange."""
        is_one = [member.agent.size for team, _ in self._teams for member in team] == [1]
        self._is_lone = is_one and self._is_plain and not (job.ergodic or group.members[0].rule.waits)
        """Whether there is one agent here and nothing to simulate: the main way to run."""
        slow = np.flatnonzero(np.isin(group.indices, list(job.faults.slow))) if job.faults.slow else ()
        self._slow = [(place, job.faults.slow[group.indices[place]]) for place in slow]
        self._idle: dict[int, _Idle] = {}

    def _take_steps(self, start: int, stop: int) -> None:
        if self._is_lone:
            return self._advance_alone(start, stop)
        idle = self._idle
        is_ergodic = self.job.ergodic
        for iteration in range(start + 1, stop + 1):
            if not self._is_plain:
                self._begin(iteration)
            for team, driver in self._teams:
                steps = []
                for member in team:
                    member.agent.iteration = iteration
                    steps.append(member.rule.step(member.agent, member.state))
                for k, state in enumerate(driver.drive(steps)):
                    member = team[k]
                    if idle and id(member) in idle:
                        _keep_idle(member, state, idle[id(member)])
                    elif not member.agent.idle:
                        member.state = state
                        member.steps += 1
                    if is_ergodic:
                        self._average(member)
            self.group.pass_on_totals()
        return None

    def _advance_alone(self, start: int, stop: int) -> None:
        (((member,), driver),) = self._teams
        agent = member.agent
        step = member.rule.step
        drive = driver.drive_alone
        pass_on_totals = self.group.pass_on_totals
        agent.iteration = start
        while agent.iteration < stop:
            agent.iteration += 1
            member.state = drive(step(agent, member.state))
            pass_on_totals()
            if agent.iteration == start + 1 < stop - _FEW_STEPS:
                self._fuse(member, stop - 1 - agent.iteration)
        member.steps += stop - start

    def _fuse(self, member: Member, count: int) -> None:
        """Lets the rule take so many steps without the driver and the carrier, if it can."""
        wire = Wire(partial(self._carrier.plain_exchanges, count=count), self.group.pass_on_totals)
        if (state := member.rule.fused_steps(member.agent, member.state, wire, count)) is not None:
            member.state = state
            member.agent.iteration += count

    def retuned(self) -> None:
        self._carrier.retuned()

    def capture(self) -> list[list[Array]]:
        linked = iter(self._carrier.capture())
        return [next(linked) if agent.degree else [] for agent in self.group.agents]

    def restore(self, stored: Sequence[Sequence[Array]]) -> None:
        self._carrier.restore(
            [arrays for arrays, agent in zip(stored, self.group.agents, strict=True) if agent.degree]
        )

    def _begin(self, iteration: int) -> None:
        self._carrier.begin(iteration)
        if self._channel:
            self._switch_off(self._channel)
        for place, seconds in self._slow:
            time.sleep(seconds if self._channel is None or self._channel.on[place] else 0)

    def _switch_off(self, channel: Channel) -> None:
        self._idle.clear()
        for member, span, rows in zip(
            self.group.members, self.group.spans, self.group.halo.rows, strict=True
        ):
            agent = member.agent
            if agent.batch:
                is_on = channel.on[span]
                if not is_on.all():
                    self._idle[id(member)] = _Idle(~is_on[:, None], agent.point)
            elif agent.degree:
                agent.idle = not channel.on[span.start]
                agent.up = channel.up[rows]


def _keep_idle(member: Member, state: Any, idle: _Idle) -> None:
    """A batch steps as a whole, and then those that were off go back."""
    assert isinstance(member.agent, Batch)
    member.agent.put_back(idle.point, idle.is_idle)
    member.state = choose_state(idle.is_idle, member.state, state)
    member.steps = member.steps + ~idle.is_idle[:, 0]
