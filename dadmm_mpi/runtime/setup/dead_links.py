"""Which silent links the agents go on without. All know the graph, so they come to the same choice.

They keep waiting for a link that they cannot do without. If that one is dead for good, the run ends.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from dadmm_mpi.algorithms.compatibility import DETOURS, FREE_CLOCK, Settings, obstacle
from dadmm_mpi.algorithms.options import AUTO
from dadmm_mpi.network.graph import Graph
from dadmm_mpi.network.simulation.silence import Edge, Silences
from dadmm_mpi.problems.local import LocalProblem
from dadmm_mpi.runtime.job import Job
from dadmm_mpi.transport.world import World

_WINDOWS_AHEAD = 5  # that the simulation looks through for the next change
_CUT_APART = "the network is cut apart without it. Repair it, or add links that go round it"
_NO_RELAY = "no other agent can relay the tie on it. Repair it, or tie by name, which agents can relay"


class Detour(NamedTuple):
    """How the agents deal with the links that are silent."""

    dropped: frozenset[Edge] = frozenset()
    loss: str | None = None
    """A message that names a dead link that they cannot do without."""


class DeadLinks:
    """Follows the watched links of the whole graph."""

    def __init__(
        self, job: Job, run: Settings, watched: list[Edge], problems: Mapping[int, LocalProblem], world: World
    ) -> None:
        """Every rank must make it, with its `problems` that have a watched link, as they were stated."""
        self.watched = watched
        self._labels = job.graph.labels
        self._silences = Silences(job.faults, job.seed, watched) if watched else None
        self.window = self._silences.window if self._silences else 0
        """The iterations that it takes to notice a silence."""
        self.may_change = not FREE_CLOCK.is_used(run)
        """Whether links can be given up in mid-run, which needs an iteration that all agents are at."""
        self._is_noticed_at_start = run.options.get("penalty", AUTO) is AUTO or not self.may_change
        """The set-up's messages find the dead links. A published rule first runs as it was published."""
        tied = [edge for edge in watched for i, j in (edge, edge[::-1]) if _is_tied(problems.get(i), j)]
        self._needed = {edge: _NO_RELAY for part in world.gather(tied) for edge in part}
        if cause := obstacle(DETOURS, run):
            self._needed = dict.fromkeys(watched, f"the agents cannot go on without it, as {cause}")
        self._detours: dict[tuple[frozenset[Edge], Graph], Detour] = {}

    def at(self, iteration: int, graph: Graph, first: int) -> Detour:
        """The detour in the component of agent `first`. `graph` links the agents that are present."""
        if self._silences is None:
            return Detour()
        silent = self._silent(iteration, first)
        if (silent, graph) not in self._detours:
            self._detours[silent, graph] = self._detour(silent, self._silences.dead, graph)
        return self._detours[silent, graph]

    def awaited(self, iteration: int, graph: Graph, first: int) -> list[Edge]:
        """The silent links that the component of agent `first` cannot do without in this iteration."""
        silent = self._silent(iteration, first) - self.at(iteration, graph, first).dropped
        return [(i, j) for i, j in sorted(silent) if j in graph.neighbors[i]]

    def changes(self, start: int, stop: int) -> Iterator[int]:
        """The iterations from `start` and before `stop` after which other links are silent."""
        while self._silences and self.may_change:
            if (change := self._silences.next_change(start, stop)) is None:
                return
            yield change
            start = change + 1

    def foreseen(self, iteration: int) -> float:
        """The iteration up to which the simulation looks ahead from this one."""
        return iteration + _WINDOWS_AHEAD * self.window if self._silences else np.inf

    def _silent(self, iteration: int, first: int) -> frozenset[Edge]:
        if self._silences is None:
            return frozenset()
        silent = self._silences.at(iteration) if self.may_change else frozenset()
        if self._is_noticed_at_start:
            silent |= self._silences.hopeless
        return frozenset(edge for edge in silent if self._labels[edge[0]] == self._labels[first])

    def _detour(self, silent: frozenset[Edge], dead: frozenset[Edge], graph: Graph) -> Detour:
        """Drops as many silent links as leave the graph as connected as it was, the dead ones first."""
        present = [(i, j) for i, j in sorted(silent) if j in graph.neighbors[i]]
        kept = {edge: self._needed[edge] for edge in present if edge in self._needed}
        spare = [edge for edge in present if edge not in kept]
        parts = graph.without(set(spare)).labels.copy()
        for i, j in sorted(spare, key=dead.__contains__):
            if parts[i] != parts[j]:
                parts[parts == parts[i]] = parts[j]
                kept[i, j] = _CUT_APART
        losses = (
            f"the link between agents {i} and {j} is dead, and {cause}"
            for (i, j), cause in kept.items()
            if (i, j) in dead
        )
        return Detour(frozenset(present).difference(kept), next(losses, None))


def _is_tied(problem: LocalProblem | None, neighbor: int) -> bool:
    """Whether the problem has a tie to this neighbour itself, and not to a name."""
    if problem is None:
        return False
    return (
        problem.form == "network" or problem.costs_on_links is not None or neighbor in (problem.shared or ())
    )
