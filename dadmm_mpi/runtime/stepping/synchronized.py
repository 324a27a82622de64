"""Stepping under a synchronizer: the steps are those without faults, and each takes as long as it must.

The simulated network decides when each message arrives, and how often it is sent. MPI moves it once.
"""

from collections.abc import Sequence

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.network.draws import pair_keys
from dadmm_mpi.network.simulation.resending import Attempts
from dadmm_mpi.network.simulation.synchronizer import Synchronizer
from dadmm_mpi.runtime.agents.control_traffic import LONGEST_RIDE, Cargo, Load
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.job import Job
from dadmm_mpi.runtime.state.saved_fields import Saved
from dadmm_mpi.runtime.stepping.rounds import Rounds


class Synchronized(Rounds):
    """`algorithm.synchronize`. A step is over once the slowest agent has all its messages."""

    _exchanges = 0
    """In a step, and so in a tick. Each hop in a chain of single messages counts as one."""
    _goal = 0
    """The exchanges of all steps that have begun."""

    def __init__(self, group: AgentGroup, job: Job) -> None:
        super().__init__(group, job)
        links = group.control.links
        self._synchronizer = Synchronizer(job.faults, job.seed, links)
        self._rows_out = pair_keys(*links.T).searchsorted(pair_keys(*group.halo.pairs[:, ::-1].T))
        self._row_bytes = np.zeros(len(self._rows_out), int)
        """The size of the messages that each agent here sends each neighbour."""
        self._riders: list[tuple[Array | int, Load]] = []
        """The number of the message that carries a control message on each link, and what that holds."""
        self._waited = group.control.tally.waited

    def advance(self, steps: int, last: int) -> None:
        if self._waited != self.group.control.tally.waited:
            self._waited = self.group.control.tally.waited
            self._synchronizer.hold_back()
        stop = self.step + steps - (not self.is_between_steps)
        while self.iteration < last and not (self.is_between_steps and self.step >= stop):
            if self.is_between_steps:
                self._begin_step()
            self.iteration += 1
            self.traffic.exchanges += self._exchanges
            for attempts in self._synchronizer.tick(self.iteration, self._exchanges):
                self._count(attempts)
            self.is_between_steps = self._synchronizer.slowest >= self._goal

    def carry(self, cargo: Cargo, last: float) -> int:
        """Every message arrives in its turn, so control messages take a step for each hop."""
        control = self.group.control
        hops = cargo.swap_hops + control.sweep_hops
        if hops > LONGEST_RIDE:
            control.wait_for(cargo, ridden=LONGEST_RIDE)
            return LONGEST_RIDE
        control.count_once(cargo)
        sum_numbers = np.zeros(len(control.hops.pairs), int)
        sum_numbers[control.hops.tree_rows] = self._goal + 1 + cargo.swap_hops + control.hops.tree_levels
        self._riders = [(self._goal + 1 + hop, cargo.swap) for hop in range(cargo.swap_hops) if cargo.swaps]
        self._riders.append((sum_numbers[: len(control.links)], Load(1.0, cargo.numbers)))
        return hops

    def capture_pace(self) -> Saved:
        pace: Saved = {"exchanges": self._exchanges, "goal": self._goal, "waited": self._waited}
        pace["riders"] = self._riders
        return super().capture_pace() | pace | self._synchronizer.capture()

    def restore_pace(self, iteration: int, stored: Saved) -> None:
        super().restore_pace(iteration, stored)
        if "goal" in stored:
            self._exchanges = stored["exchanges"]
            self._goal = stored["goal"]
            self._waited = stored["waited"]
            self._riders = [(number, Load(*load)) for number, load in stored["riders"]]
            self._synchronizer.restore(stored)
            self.is_between_steps = self._synchronizer.slowest >= self._goal

    def capture(self) -> list[list[Array]]:
        """Adds the sizes of the messages that may have to be sent again."""
        sizes = self.group.halo.split(self._row_bytes[:, None])
        return [[*arrays, rows] for arrays, rows in zip(super().capture(), sizes, strict=True)]

    def restore(self, stored: Sequence[Sequence[Array]]) -> None:
        super().restore([arrays[:-1] for arrays in stored])
        self._row_bytes = np.concatenate([arrays[-1].ravel() for arrays in stored])

    def _begin_step(self) -> None:
        """Takes the whole step at once. Its ticks follow."""
        members = self.group.members
        exchanges = self.traffic.exchanges
        hops = [member.hops for member in members]
        self._carrier.sent_bytes = np.zeros_like(self._row_bytes)
        self._take_steps(self.step, self.step + 1)
        self.step += 1
        if not self._exchanges:
            taken = self.traffic.exchanges - exchanges
            with self.group.control.uncounted():  # it follows from the rule and the graph
                _, largest = self.group.total(maxima=[[taken, member.hops] for member in members])
            self._exchanges = max(int(largest.sum()), 1)
        for member, before in zip(members, hops, strict=True):
            member.hops = before
        self.traffic.exchanges = exchanges
        self._goal += self._exchanges
        self._row_bytes = self._carrier.sent_bytes // self._exchanges

    def _count(self, attempts: Attempts) -> None:
        """Counts the repeats and the losses. The carrier has counted each message once."""
        after, repeated, lost = attempts
        is_used = self._row_bytes > 0
        traffic = self.traffic
        traffic.lost += int(lost[self._rows_out] @ is_used)
        if not repeated.any():
            return
        traffic.messages += int(repeated[self._rows_out] @ is_used)
        traffic.bytes += int(repeated[self._rows_out] @ self._row_bytes)
        for number, load in self._riders:
            is_repeated = (after < number) & (number <= after + repeated)
            self.group.control.count(int(is_repeated.sum()), load)
