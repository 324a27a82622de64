"""The agents' problems when ties by name must take other routes, round absent agents and dead links."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from dadmm_mpi.arrays import Array
from dadmm_mpi.network.graph import Graph
from dadmm_mpi.network.presence import events_of, present_at
from dadmm_mpi.problems.local import LocalProblem, Node, among
from dadmm_mpi.problems.ties.lowering import lower
from dadmm_mpi.problems.ties.routes import Routes, Routing, route
from dadmm_mpi.problems.ties.uses import Uses
from dadmm_mpi.runtime.job import Job
from dadmm_mpi.runtime.setup.names import gather_uses, with_links_as_names
from dadmm_mpi.runtime.setup.parts import Part, part_for, stack_parts
from dadmm_mpi.runtime.tuning.name_scales import TieGuesses, gather_guesses, needs_scales, with_scales
from dadmm_mpi.transport.world import World


class Rerouted(NamedTuple):
    """This rank's problems along the new routes."""

    parts: list[Part]
    width: int
    """That of the widest link."""
    cut: str | None


class _Names(NamedTuple):
    """What the agents that are present have told each other of their ties."""

    present: Mapping[int, LocalProblem]
    absent: Mapping[int, LocalProblem]
    """Both hold this rank's agents only."""
    uses: Mapping[int, Uses]
    guesses: TieGuesses
    numbered: Mapping[tuple[int, int], int]
    """The size of each tie to a neighbour's number."""


class Rerouting:
    """Gathers at start-up all that routing needs, so that the agents can reroute without a collective."""

    def __init__(
        self,
        job: Job,
        parts: Sequence[Part],
        problems: Mapping[int, LocalProblem],
        links_may_die: bool,
        world: World,
    ) -> None:
        """Every rank must make it."""
        self._digests = {single.index: single.digests for part in parts for single in part.one_by_one()}
        self._unrouted = Routes("shared", {}, bool(parts[0].problem.maximize))
        self._names: dict[bytes, _Names] = {}
        for iteration in sorted({1, *(event.iteration for event in events_of(job.faults))}):
            is_present = present_at(job.faults, iteration, job.graph.size)
            if links_may_die or not is_present.all():
                self._names[is_present.tobytes()] = _gather(problems, job.graph, is_present, world)

    def along(self, graph: Graph, is_present: Array) -> Rerouted:
        """Routes the names over the links of this graph."""
        names = self._names[is_present.tobytes()]
        routing = route(names.uses, graph.neighbors, form="shared")
        if needs_scales(routing):
            routing = with_scales(routing, names.present, names.guesses)
        parts = []
        for i, problem in sorted({**names.present, **names.absent}.items()):
            node = Node(i, graph.size, graph.neighbors[i])
            lowered = lower(problem, node, routing.agents.get(i, self._unrouted))
            parts.append(part_for(lowered, node)._replace(digests=self._digests[i]))
        return Rerouted(stack_parts(parts, graph), _widest(routing, names.numbered), routing.cut)


def _gather(problems: Mapping[int, LocalProblem], graph: Graph, is_present: Array, world: World) -> _Names:
    remaining = {i: among(problem, i, is_present) for i, problem in problems.items()}
    present = {i: problem for i, problem in remaining.items() if is_present[i]}
    absent = {i: problem for i, problem in remaining.items() if not is_present[i]}
    if any(world.gather(any(problem.costs_on_links is not None for problem in present.values()))):
        present = with_links_as_names(present, graph.among(is_present), world)
    sizes = {(i, j): rows.shape[0] for i in present for j, rows in (present[i].shared or {}).items()}
    numbered = {pair: size for part in world.gather(sizes) for pair, size in part.items()}
    return _Names(present, absent, gather_uses(present, world), gather_guesses(present, world), numbered)


def _widest(routing: Routing, numbered: Mapping[tuple[int, int], int]) -> int:
    widths = Counter(numbered)
    for i, routes in routing.agents.items():
        for use, neighbors in routes.names.values():
            widths.update({(i, j): math.prod(use.shape) for j in neighbors})
    return max([1, *widths.values()])
