"""The groups of a run in which agents leave or join. An epoch lasts from one event to the next.

The iterations of the events are known to all, and so is the graph. So each agent can tell, with no message,
who its neighbours are from then on, and which of them is its parent in the mended tree.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dadmm_mpi.network.component import describe_component
from dadmm_mpi.network.presence import Event, events_of, present_at, told
from dadmm_mpi.problems.local import Form, LocalProblem, Node, among
from dadmm_mpi.problems.ties.lowering import lower, row_spans
from dadmm_mpi.problems.ties.routes import Routes
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.job import Job, Verdict
from dadmm_mpi.runtime.setup.members import MemberMaker
from dadmm_mpi.runtime.setup.names import find_routes
from dadmm_mpi.runtime.setup.parts import Part, part_for
from dadmm_mpi.transport.world import World

_ADVICE = "Add links that go round the agents who leave"


class Epoch(NamedTuple):
    """Of one component."""

    start: int = 0
    """The iterations before it."""
    stop: float = np.inf
    """Its last iteration."""
    events: Sequence[Event] = ()
    """All so far."""
    cut: str | None = None
    """Which agents have no path to each other, though the problem needs one."""

    @property
    def is_last(self) -> bool:
        """Whether no event is to come."""
        return self.stop == np.inf

    def explained(self, verdict: Verdict) -> Verdict:
        """Where a run ends unsolved, the events may be why."""
        if not self.is_last:
            return verdict._replace(
                message=f"{verdict.message}. The next event was due at iteration {self.stop + 1:,}"
            )
        if not self.events or verdict.status not in ("infeasible", "unbounded", "disconnected"):
            return verdict
        return verdict._replace(message=f"after {told(self.events)}, {verdict.message}")


class _Rerouted(NamedTuple):
    """An epoch's problems, where names take other ways in it."""

    parts: dict[int, Part]
    width: int
    cut: str | None


class Epochs:
    """Makes a component's group for any iteration, with no collective."""

    def __init__(self, job: Job, form: Form, parts: Sequence[Part], maker: MemberMaker) -> None:
        self._job = job
        self._form = form
        self._maker = maker
        self._events = events_of(job.faults)
        self._parts = {one.index: one for part in parts for one in part.one_by_one()}
        self._rerouted: dict[int, _Rerouted] = {}

    def reroute(self, problems: Mapping[int, LocalProblem], world: World) -> None:
        """Find the names' routes in every epoch. Called on every rank, before the loop."""
        job = self._job
        for start in sorted({0, *(event.iteration - 1 for event in self._events)}):
            is_present = present_at(job.faults, start + 1, job.graph.size)
            graph = job.graph.among(is_present)
            own = {i: among(p, i, is_present) for i, p in problems.items()}
            routing = find_routes({i: own[i] for i in own if is_present[i]}, graph, world, is_mended=True)
            parts = {}
            for i, problem in own.items():
                node = Node(i, graph.size, graph.neighbors[i])
                routes = routing.agents.get(i) if routing else None
                routes = routes or Routes("shared", {}, bool(self._parts[i].problem.maximize))
                part = part_for(lower(problem, node, routes), node)
                spans = {j: row_spans(problem, routes, j) for j in node.neighbors}
                parts[i] = part._replace(digests=self._parts[i].digests, row_spans=spans)
            widths = [
                rows.shape[0] for part in parts.values() for rows in (part.problem.shared or {}).values()
            ]
            self._rerouted[start] = _Rerouted(
                parts, max(world.gather(max([1, *widths]))), routing and routing.cut
            )

    def at(self, iteration: int, whole: AgentGroup) -> tuple[Epoch, AgentGroup]:
        """For the agents of `whole`, which may be the group of any other epoch."""
        job = self._job
        agents = whole.component.agents
        events = [event for event in self._events if event.agent in agents]
        past = [event for event in events if event.iteration <= max(iteration, 1)]
        start = past[-1].iteration - 1 if past else 0
        stop = events[len(past)].iteration - 1 if len(past) < len(events) else np.inf
        is_present = present_at(job.faults, start + 1, job.graph.size)
        graph = job.graph.among(is_present)
        rerouted = self._rerouted.get(start)
        component = describe_component(job.graph, agents.tolist(), graph, is_present)
        members = []
        for i in whole.indices.tolist():
            part = rerouted.parts[i] if rerouted else self._among(self._parts[i], is_present)
            (member,) = self._maker.members(part, graph, component, rerouted and rerouted.width)
            member.is_present = bool(is_present[i])
            member.agent.idle = not (member.is_present and (member.agent.degree or stop == np.inf))
            members.append(member)
        cut = rerouted and rerouted.cut
        there = agents[component.is_present]
        if (
            self._form in ("consensus", "coupled")
            and (apart := there[graph.labels[there] != graph.labels[there[:1]]]).size
        ):
            cut = f"no path is left between agents {there[0]} and {apart[0]}, as the {self._form} form needs"
        epoch = Epoch(start, stop, past, cut and f"the network is cut apart: {cut}. {_ADVICE}")
        return epoch, AgentGroup(members, component, graph, job.faults, whole.mailbox)

    def _among(self, part: Part, is_present: np.ndarray) -> Part:
        pairs = zip(self._job.graph.neighbors[part.index], part.links, strict=False)
        links = [link for j, link in pairs if is_present[j] and is_present[part.index]]
        return part._replace(problem=among(part.problem, part.index, is_present), links=links)
