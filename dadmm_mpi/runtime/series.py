"""A series of runs of the same agents on changing data. Each run goes on from where the last one ended."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.local import LocalProblem
from dadmm_mpi.problems.point import Point
from dadmm_mpi.program.numbers.magnitudes import are_alike
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.agents.member import Member
from dadmm_mpi.runtime.checkpoint.keep_and_resume import Checkpoints
from dadmm_mpi.runtime.checkpoint.regroup import entries_for
from dadmm_mpi.runtime.checkpoint.saved_fields import Saved
from dadmm_mpi.runtime.checkpoint.warm_start import WarmStart, WholeState, start_from_states
from dadmm_mpi.runtime.job import Job
from dadmm_mpi.runtime.loop import Loop
from dadmm_mpi.runtime.setup.build import Reusable, Setup
from dadmm_mpi.runtime.tuning.thresholds import Warm
from dadmm_mpi.runtime.warm_loop import Change, Legacy, WarmLoop, legacy_of
from dadmm_mpi.transport.world import World

Beginning: TypeAlias = tuple[Checkpoints, WarmStart | None]


class Ending(NamedTuple):
    """Where an agent stood at the end of a run."""

    problem: LocalProblem
    neighbors: Sequence[int]
    """Those for which the point's value has a row."""
    point: Point


class Series:
    """What this rank keeps between runs. Each has new agents and groups, so nothing else carries over."""

    def __init__(self, goes_on: bool) -> None:
        """Unless it `goes_on`, only the endings are kept."""
        self._goes_on = goes_on
        self.reusable = Reusable({}, {}, [])
        self.endings: dict[int, Ending] = {}
        """Per agent that has a model, if the last run ended with iterates to use."""
        self._legacies: Sequence[Legacy] = ()
        self._states: Sequence[Saved] = ()
        """Per group, of the last run that ended with iterates to use."""
        self._change: Change = "none"
        self._magnitudes: Array | None = None
        """Of the data for which the units were guessed."""

    def note_change(self, magnitudes: Array) -> None:
        """Given the network's largest. Changes add up until a run ends with iterates to use."""
        if self._magnitudes is None or not are_alike(magnitudes, self._magnitudes, Warm.SAME_DATA):
            self._change = "large"
            self._magnitudes = magnitudes
            self.reusable.routings.clear()
        elif self._change == "none":
            self._change = "small"

    def start(self, groups: list[AgentGroup], world: World) -> Sequence[WarmStart | None] | None:
        """Gives each agent its last value and subgradient to start from. Called on every rank."""
        if not self._states:
            return [None] * len(groups)

        def load() -> list[Saved]:
            pairs = zip(groups, self._states, strict=True)
            return [own | {"members": entries_for(group.agents, own["members"])} for group, own in pairs]

        return start_from_states(load, groups, world)

    def loops(self, job: Job, setup: Setup, beginnings: Sequence[Beginning]) -> list[Loop]:
        """One per group. Under another rule, or from a folder, only the solution carries over."""
        is_own = job.warm_start is None and not job.faults.has_events
        return [
            WarmLoop(job, checkpoints, start, setup, self._legacies[k], self._change)
            if is_own and isinstance(start, WholeState)
            else Loop(job, checkpoints, start, setup)
            for k, (checkpoints, start) in enumerate(beginnings)
        ]

    def keep(self, loops: Sequence[Loop]) -> None:
        """Of a run whose iterates are of use. After any other, the next starts where that one did."""
        kept = [] if not self._goes_on or loops[0].job.faults.has_events else loops
        self._legacies, self._states = zip(*map(legacy_of, kept), strict=True) if kept else ((), ())
        self._change = "none"
        pairs = [pair for loop in loops for pair in zip(loop.group.members, loop.points, strict=True)]
        self.endings = {i: own for pair in pairs for i, own in _endings(*pair)}
        agents = (agent for loop in kept for agent in loop.group.agents)
        self.reusable.solvers.update({a.index: a.solver for a in agents if a.solver and not a.batch})


def _endings(member: Member, point: Point) -> Iterator[tuple[int, Ending]]:
    agent = member.agent
    if not agent.batch and member.is_present:
        yield agent.index, Ending(member.problem, agent.neighbors if agent.layout == "shared" else (), point)
    for k, problem in enumerate(member.originals):
        x, value, subgradient, error = (rows[k] for rows in point[:4])
        yield int(agent.index[k]), Ending(problem, (), Point(x, value, subgradient, error))
