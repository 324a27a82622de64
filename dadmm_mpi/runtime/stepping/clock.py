"""What the two ways of stepping a group have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.network.simulation.channel import Channel
from dadmm_mpi.runtime.agents.control_traffic import Cargo
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.agents.member import Member
from dadmm_mpi.runtime.job import Job
from dadmm_mpi.runtime.state.saved_fields import Saved
from dadmm_mpi.runtime.stepping.carrier import Traffic


class Clock(ABC):
    """Calls the members' steps, and counts their messages. An iteration is a tick of the network."""

    iteration = 0
    step = 0
    """The steps that have begun. Only under a synchronizer does one take several iterations."""
    is_between_steps = True

    def __init__(self, group: AgentGroup, job: Job) -> None:
        self.group = group
        self.job = job
        self.traffic = Traffic()

    def advance(self, steps: int, last: int) -> None:
        """Takes so many steps, but goes no further than the `last` iteration."""
        steps = min(steps, last - self.iteration)
        self._take_steps(self.step, self.step + steps)
        self.step += steps
        self.iteration += steps

    @abstractmethod
    def _take_steps(self, start: int, stop: int) -> None:
        """Takes the steps after `start` up to `stop`."""

    def carry(self, cargo: Cargo, last: float) -> int:
        """Sends control messages with the next steps, until the `last` iteration. Returns their number."""
        return self.group.control.ride(cargo, self.iteration, last)

    def capture_pace(self) -> Saved:
        """For a checkpoint: how far the agents are."""
        return {"step": self.step}

    def restore_pace(self, iteration: int, stored: Saved) -> None:
        """Go on at this iteration from what `capture_pace` gave."""
        self.iteration = iteration
        self.step = stored["step"]

    @abstractmethod
    def retuned(self) -> None:
        """Drops the messages that are under way, as those made under the old penalty would mislead."""

    @abstractmethod
    def capture(self) -> list[list[Array]]:
        """For a checkpoint: per member, what is under way on its links."""

    @abstractmethod
    def restore(self, stored: Sequence[Sequence[Array]]) -> None:
        """Go on from what `capture` gave."""

    def uncollected_traffic(self) -> list[Array]:
        """The fields of `traffic`, in a row per agent. One agent has the messages, and all the exchanges."""
        members = self.group.members
        traffic = self.traffic
        rows = [np.zeros((*member.agent.batch, 4)) for member in members]
        for member_rows in rows:
            member_rows[..., -1] = traffic.exchanges
        first_present = next((k for k, member in enumerate(members) if member.is_present), 0)
        np.atleast_2d(rows[first_present])[0, :-1] = traffic.messages, traffic.bytes, traffic.lost
        return rows

    def set_traffic(self, by_member: Iterable[Array] = ()) -> None:
        """Sets the `traffic` to that of these rows, and by default to none."""
        rows = np.vstack([np.zeros(4), *by_member]).astype(int)
        traffic = self.traffic
        traffic.messages, traffic.bytes, traffic.lost, _ = rows.sum(axis=0).tolist()
        traffic.exchanges = int(rows[:, -1].max())

    def _channel_into(self, agents: Array, pairs: Array) -> Channel | None:
        faults = self.job.felt_faults
        if not len(pairs) or not (faults.disruptions or faults.noise or faults.quantize):
            return None
        return Channel(faults, self.job.seed, agents, pairs)

    def _average(self, member: Member) -> None:
        mean = 0.0 if member.mean_x is None else member.mean_x
        member.mean_x = mean + (member.agent.x - mean) / member.agent.iteration
