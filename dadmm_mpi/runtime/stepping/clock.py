"""What the two ways of stepping a group have in common."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.network.channel import Channel
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.agents.member import Member
from dadmm_mpi.runtime.job import Job
from dadmm_mpi.runtime.stepping.carrier import Traffic


class Clock(ABC):
    """Calls the members' steps, and counts their messages."""

    def __init__(self, group: AgentGroup, job: Job) -> None:
        self.group = group
        self.job = job
        self.traffic = Traffic()

    @abstractmethod
    def advance(self, start: int, stop: int) -> None:
        """Take the iterations after `start` up to `stop`."""

    @abstractmethod
    def retuned(self) -> None:
        """Drops the messages that are under way, as those made under the old penalty would mislead."""

    @abstractmethod
    def capture(self) -> list[list[Array]]:
        """For a checkpoint: per member, what is under way on its links."""

    @abstractmethod
    def restore(self, stored: Sequence[Sequence[Array]]) -> None:
        """Go on from what `capture` gave."""

    def collect_traffic(self) -> tuple[list[Array], int]:
        """Returns and resets the traffic, as rows for a sum over the tree, and the number of exchanges."""
        members = self.group.members
        traffic = self.traffic
        exchanges = self.traffic.exchanges
        rows = [np.zeros((member.agent.size, 3)) for member in members]
        first_present = next((k for k, member in enumerate(members) if member.is_present), 0)
        rows[first_present][0] = traffic.messages, traffic.bytes, traffic.lost
        traffic.messages = traffic.bytes = traffic.lost = traffic.exchanges = 0
        return rows, exchanges

    def _channel_into(self, agents: Array, pairs: Array) -> Channel | None:
        faults = self.job.faults
        if not len(pairs) or not (faults.disruptions or faults.noise or faults.quantize):
            return None
        return Channel(faults, self.job.seed, agents, pairs)

    def _average(self, member: Member) -> None:
        mean = 0.0 if member.mean_x is None else member.mean_x
        member.mean_x = mean + (member.agent.x - mean) / member.agent.iteration
