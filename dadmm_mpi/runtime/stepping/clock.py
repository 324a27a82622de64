"""What the two ways of stepping a group have in common."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.network.channel import Channel
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.agents.member import Member
from dadmm_mpi.runtime.job import Job


class Clock(ABC):
    """Calls the members' steps, and counts their messages."""

    def __init__(self, group: AgentGroup, job: Job) -> None:
        self.group, self.job = group, job
        self.traffic = np.zeros(3)
        """Messages, bytes and lost messages on this rank since they were last collected."""

    @abstractmethod
    def advance(self, start: int, stop: int) -> None:
        """Take the iterations after `start` up to `stop`."""

    @abstractmethod
    def channels(self) -> list[tuple[Channel, slice]]:
        """Per member, the channel into it and its rows there; nothing if no fault is simulated."""

    def retuned(self) -> None:
        """Messages made under the old penalty would mislead, so those still under way are dropped."""
        for channel, rows in self.channels():
            for held in channel.in_flight.values():
                held[rows] = 0

    def collect_traffic(self) -> Array:
        """A row per member, for a sum over the tree. The first has all of this rank's."""
        rows = np.zeros((len(self.group.members), 3))
        rows[0], self.traffic = self.traffic, np.zeros(3)
        return rows

    def _channel_into(self, members: Sequence[Member]) -> Channel | None:
        faults = self.job.faults
        if self.group.size == 1 or not (faults.disruptions or faults.noise or faults.quantize):
            return None
        return Channel(faults, self.job.seed, self.job.graph, [member.agent.index for member in members])

    def _average(self, member: Member) -> None:
        mean = 0.0 if member.mean_x is None else member.mean_x
        member.mean_x = mean + (member.agent.x - mean) / member.agent.iteration
