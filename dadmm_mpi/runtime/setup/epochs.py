"""The groups of a run in which agents leave or join. An epoch lasts from one event to the next.

The iterations of the events are known to all, and so is the graph. So each agent can tell, with no message,
who its neighbours are from then on, and which of them is its parent in the repaired tree.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.network.component import describe_component
from dadmm_mpi.network.graph import Graph
from dadmm_mpi.network.presence import Event, events_of, present_at, told
from dadmm_mpi.problems.local import Form, LocalProblem, Node, among, with_share_of_absent
from dadmm_mpi.problems.ties.lowering import lower
from dadmm_mpi.problems.ties.routes import Routes
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.job import Job, Verdict
from dadmm_mpi.runtime.setup.members import MemberMaker
from dadmm_mpi.runtime.setup.names import find_routes
from dadmm_mpi.runtime.setup.parts import Part, part_for, stack_parts
from dadmm_mpi.transport.world import World

_ADVICE = "Add links that go round the agents who leave"


class Epoch(NamedTuple):
    """The iterations from one event to the next, in one component."""

    start: int = 0
    """The iterations before it."""
    stop: float = np.inf
    """Its last iteration."""
    events: Sequence[Event] = ()
    """All events so far."""
    cut: str | None = None
    """Which agents have no path to each other, though the problem needs one."""

    @property
    def is_last(self) -> bool:
        """Whether no event is to come."""
        return self.stop == np.inf

    def explained(self, verdict: Verdict) -> Verdict:
        """Returns the verdict with a word on the events, which may be why a run ends unsolved."""
        if not self.is_last:
            return verdict._replace(
                message=f"{verdict.message}. The next event was due at iteration {self.stop + 1:,}"
            )
        if not self.events or verdict.status not in ("infeasible", "unbounded", "disconnected"):
            return verdict
        return verdict._replace(message=f"after {told(self.events)}, {verdict.message}")


class _Rerouted(NamedTuple):
    """An epoch's problems, where names take other routes in it."""

    parts: list[Part]
    width: int
    cut: str | None


class Epochs:
    """Makes a component's group for any iteration, with no collective."""

    def __init__(self, job: Job, form: Form, parts: Sequence[Part], maker: MemberMaker) -> None:
        self._job = job
        self._form = form
        self._parts = parts
        self._maker = maker
        self._events = events_of(job.faults)
        self._rerouted: dict[int, _Rerouted] = {}

    def reroute(self, problems: Mapping[int, LocalProblem], world: World) -> None:
        """Find the names' routes in every epoch in which some agent is absent. Called on every rank."""
        job = self._job
        digests = {single.index: single.digests for part in self._parts for single in part.one_by_one()}
        unrouted = Routes("shared", {}, bool(self._parts[0].problem.maximize))
        for start in sorted({0, *(event.iteration - 1 for event in self._events)}):
            is_present = present_at(job.faults, start + 1, job.graph.size)
            if is_present.all():
                continue
            graph = job.graph.among(is_present)
            remaining = {i: among(problem, i, is_present) for i, problem in problems.items()}
            present = {i: problem for i, problem in remaining.items() if is_present[i]}
            routed = find_routes(present, graph, world, is_after_event=True)
            assert routed.routing is not None
            parts = []
            for i in sorted(remaining):
                node = Node(i, graph.size, graph.neighbors[i])
                lowered = lower(
                    routed.problems.get(i, remaining[i]), node, routed.routing.agents.get(i, unrouted)
                )
                parts.append(part_for(lowered, node)._replace(digests=digests[i]))
            widths = [rows.shape[0] for part in parts for rows in (part.problem.shared or {}).values()]
            width = max(world.gather(max([1, *widths])))
            self._rerouted[start] = _Rerouted(stack_parts(parts, graph), width, routed.routing.cut)

    def at(self, iteration: int, other: AgentGroup) -> tuple[Epoch, AgentGroup]:
        """Returns the epoch and the group at this iteration. `other` is these agents' group in any epoch."""
        job = self._job
        agents = other.component.agents
        events = [event for event in self._events if event.agent in agents]
        past = [event for event in events if event.iteration <= max(iteration, 1)]
        start = past[-1].iteration - 1 if past else 0
        stop = events[len(past)].iteration - 1 if len(past) < len(events) else np.inf

        is_present = present_at(job.faults, start + 1, job.graph.size)
        graph = job.graph.among(is_present)
        component = describe_component(job.graph, agents.tolist(), graph, is_present)
        rerouted = self._rerouted.get(start)
        label = job.graph.labels[agents[0]]
        all_parts = rerouted.parts if rerouted else self._parts
        parts = [part for part in all_parts if job.graph.labels[part.first] == label]
        if not (rerouted or is_present.all()):
            parts = self._among(parts, graph, is_present)
        members = self._maker.members(parts, graph, component, rerouted.width if rerouted else None)
        for member in members:
            member.is_present = bool(is_present[member.agent.lowest])
            member.agent.idle = not (member.is_present and (member.agent.degree or stop == np.inf))

        cut = rerouted.cut if rerouted else self._cut(agents[component.is_present], graph)
        epoch = Epoch(start, stop, past, cut and f"the network is cut apart: {cut}. {_ADVICE}")
        return epoch, AgentGroup(members, component, graph, job.faults, other.mailbox)

    def _cut(self, present: Array, graph: Graph) -> str | None:
        apart = present[graph.labels[present] != graph.labels[present[:1]]]
        if self._form not in ("consensus", "coupled") or not apart.size:
            return None
        return f"no path is left between agents {present[0]} and {apart[0]}, as the {self._form} form needs"

    def _among(self, parts: Sequence[Part], graph: Graph, is_present: Array) -> list[Part]:
        """Agents that keep all their links stay in their stacks, and the others are stacked anew."""
        keeps_links = (graph.degrees == self._job.graph.degrees) & is_present
        kept = []
        changed = []
        for part in parts:
            if not part.is_stack:
                changed.append(part)
                continue
            changed += map(part.single, np.flatnonzero(~keeps_links[part.index]).tolist())
            positions = np.flatnonzero(keeps_links[part.index])
            if len(positions):
                rest = part.subset(positions, self._job.graph)
                originals = [with_share_of_absent(problem, is_present) for problem in rest.originals]
                kept.append(
                    rest._replace(problem=with_share_of_absent(rest.problem, is_present), originals=originals)
                )
        changed.sort(key=lambda part: part.index)
        return kept + stack_parts((self._without_absent(part, is_present) for part in changed), graph)

    def _without_absent(self, part: Part, is_present: Array) -> Part:
        pairs = zip(self._job.graph.neighbors[part.index], part.links, strict=False)
        links = [link for j, link in pairs if is_present[j] and is_present[part.index]]
        return part._replace(problem=among(part.problem, part.index, is_present), links=links)
