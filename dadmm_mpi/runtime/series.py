"""A series of runs of the same agents on changing data. Each run goes on from where the last one ended."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from dadmm_mpi.problems.local import LocalProblem
from dadmm_mpi.problems.point import Point
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.agents.member import Member
from dadmm_mpi.runtime.checkpoint.regroup import entries_for
from dadmm_mpi.runtime.checkpoint.saved_fields import Saved
from dadmm_mpi.runtime.checkpoint.warm_start import WarmStart, final_state, start_from_states
from dadmm_mpi.runtime.loop import Loop
from dadmm_mpi.runtime.setup.build import Reusable
from dadmm_mpi.transport.world import World


class Ending(NamedTuple):
    """Where an agent stood at the end of a run."""

    problem: LocalProblem
    neighbors: Sequence[int]
    """Those for which the point's value has a row."""
    point: Point


class Series:
    """What this rank keeps between runs. Each has new agents and groups, so nothing else carries over."""

    def __init__(self) -> None:
        self.reusable = Reusable({}, {})
        self.endings: dict[int, Ending] = {}
        """Per agent that has a model, if the last run ended with iterates to use."""
        self._last: list[Loop] = []
        """Of the last run that ended with iterates to use."""

    def start(self, groups: list[AgentGroup], world: World) -> Sequence[WarmStart | None] | None:
        """Gives each agent its last value and subgradient to start from. Called on every rank."""
        if not self._last:
            return [None] * len(groups)

        def load() -> list[Saved]:
            states = (final_state(loop.tuner, loop.points) for loop in self._last)
            pairs = zip(groups, states, strict=True)
            return [own | {"members": entries_for(group.agents, own["members"])} for group, own in pairs]

        return start_from_states(load, groups, world)

    def keep(self, loops: Sequence[Loop]) -> None:
        """Of a run whose iterates are of use. After any other, the next starts where that one did."""
        self._last = [] if any(loop.job.faults.has_events for loop in loops) else list(loops)
        pairs = [pair for loop in loops for pair in zip(loop.group.members, loop.points, strict=True)]
        self.endings = {i: own for pair in pairs for i, own in _endings(*pair)}
        agents = (agent for loop in self._last for agent in loop.group.agents)
        self.reusable.solvers.update({a.index: a.solver for a in agents if a.solver and not a.batch})


def _endings(member: Member, point: Point) -> Iterator[tuple[int, Ending]]:
    agent = member.agent
    if not agent.batch and member.is_present:
        yield agent.index, Ending(member.problem, agent.neighbors if agent.layout == "shared" else (), point)
    for k, problem in enumerate(member.originals):
        x, value, subgradient, error = (rows[k] for rows in point[:4])
        yield int(agent.index[k]), Ending(problem, (), Point(x, value, subgradient, error))
