"""A series of runs of the same agents on changing data. Each run goes on from where the last one ended."""

from collections.abc import Sequence
from typing import NamedTuple

from dadmm_mpi.problems.point import Point
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.agents.member import Member
from dadmm_mpi.runtime.checkpoint.saved_fields import Saved
from dadmm_mpi.runtime.checkpoint.warm_start import WarmStart, final_state, start_from_states
from dadmm_mpi.runtime.loop import Loop
from dadmm_mpi.runtime.setup.build import Reusable
from dadmm_mpi.transport.world import World


class Ending(NamedTuple):
    """Where an agent stood at the end of a run."""

    member: Member
    point: Point


class Series:
    """What this rank keeps between runs. Each has new agents and groups, so nothing else carries over."""

    def __init__(self) -> None:
        self.reusable = Reusable({}, {})
        self.endings: dict[int, Ending] = {}
        """Per agent, if the last run ended with iterates to use."""
        self._states: list[Saved] = []
        """Per group, of the last run that did."""

    def start(self, groups: list[AgentGroup], world: World) -> Sequence[WarmStart | None]:
        """Gives each agent its last value and subgradient to start from. Called on every rank."""
        if not self._states:
            return [None] * len(groups)
        return start_from_states(lambda: self._states, groups, world)

    def keep(self, loops: Sequence[Loop]) -> None:
        """Of a run whose iterates are of use. After any other, the next starts where that one did."""
        self._states = [final_state(loop.tuner, loop.points) for loop in loops]
        pairs = [pair for loop in loops for pair in zip(loop.group.members, loop.points, strict=True)]
        self.endings = {member.agent.index: Ending(member, point) for member, point in pairs}
        self.reusable.solvers.update({m.agent.index: m.agent.solver for m, _ in pairs if m.agent.solver})
