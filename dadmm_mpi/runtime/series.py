"""A series of runs of the same agents on changing data. Each run goes on from where the last one ended."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.local import LocalProblem
from dadmm_mpi.problems.point import Point
from dadmm_mpi.program.numbers.magnitudes import are_alike
from dadmm_mpi.runtime.agents.member import Member
from dadmm_mpi.runtime.loop import Loop
from dadmm_mpi.runtime.setup.build import Reusable
from dadmm_mpi.runtime.state.carry import Change
from dadmm_mpi.runtime.tuning.thresholds import Warm
from dadmm_mpi.runtime.warm_start import LastCall


class LastPoint(NamedTuple):
    """Where an agent stood at the end of a run."""

    problem: LocalProblem
    neighbors: Sequence[int]
    """The neighbours for which the point's value has a row."""
    point: Point


class Series:
    """What this rank keeps between runs. Each has new agents and groups, so nothing else carries over."""

    def __init__(self, goes_on: bool) -> None:
        """Unless it `goes_on`, only the last points are kept."""
        self._goes_on = goes_on
        self.reusable = Reusable({}, {}, [])
        self.last_points: dict[int, LastPoint] = {}
        """Per agent that has a model, if the last run ended with iterates to use."""
        self._last_calls: list[LastCall] = []
        """What each group kept of the last run that ended with iterates to use."""
        self._change = Change.NOTHING
        self._magnitudes: Array | None = None
        """The magnitudes of the data for which the units were guessed."""

    def note_change(self, magnitudes: Array) -> None:
        """Records new data by their largest magnitudes. Changes add up until a run is kept."""
        if self._magnitudes is not None and are_alike(magnitudes, self._magnitudes, Warm.SAME_DATA):
            self._change = max(self._change, Change.SMALL_DATA)
            return
        self._change = Change.DATA
        self._magnitudes = magnitudes
        self.reusable.routings.clear()

    def last_calls(self) -> list[LastCall]:
        """What each group goes on from. It is empty before the first run."""
        return [last.after(self._change) for last in self._last_calls]

    def keep(self, loops: Sequence[Loop]) -> None:
        """Keeps the end of a run whose iterates are of use, for the next run to start from."""
        pairs = [pair for loop in loops for pair in zip(loop.group.members, loop.points, strict=True)]
        self.last_points = {i: last for pair in pairs for i, last in _last_points(*pair)}
        if not self._goes_on:
            return
        self._last_calls = [loop.for_next_call() for loop in loops]
        self._change = Change.NOTHING
        agents = (member.agent for member, _ in pairs)
        self.reusable.solvers.update({a.index: a.solver for a in agents if a.solver and not a.batch})


def _last_points(member: Member, point: Point) -> Iterator[tuple[int, LastPoint]]:
    agent = member.agent
    if not member.is_present:
        return
    for k, problem in enumerate(member.originals if agent.batch else [member.problem]):
        neighbors = agent.neighbors_of(k) if agent.layout == "shared" else ()
        index = int(agent.index[k]) if agent.batch else agent.index
        yield index, LastPoint(problem, neighbors, member.point_of(point, k))
