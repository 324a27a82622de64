"""The groups of a run whose network changes. An epoch lasts until an agent or a link comes or goes.

The iterations of the agents' events are known to all, and so is the graph. The news of a link spreads from
its ends. So each agent can tell its neighbours from then on, and its parent in the mended tree.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.network.component import describe_component
from dadmm_mpi.network.graph import Graph
from dadmm_mpi.network.presence import Event, events_of, present_at, told
from dadmm_mpi.network.simulation.silence import Edge
from dadmm_mpi.problems.local import Form, among, with_share_of_absent
from dadmm_mpi.runtime.agents.control_traffic import ControlTraffic
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.job import Job, Verdict
from dadmm_mpi.runtime.setup.dead_links import DeadLinks, Detour
from dadmm_mpi.runtime.setup.members import MemberMaker
from dadmm_mpi.runtime.setup.parts import Part, stack_parts
from dadmm_mpi.runtime.setup.rerouting import Rerouting

_MOST_NOTES = 5
_ADVICE = "Add links that go round the agents who leave"


class Epoch(NamedTuple):
    """The iterations from one event to the next, in one component."""

    stop: float = np.inf
    """The last iteration before agents next leave or join."""
    events: Sequence[Event] = ()
    """All events so far."""
    detour: Detour = Detour()
    cut: str | None = None
    """Which path or link is missing, though the problem needs it."""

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


class Epochs:
    """Makes a component's group for any iteration, with no collective."""

    def __init__(
        self,
        job: Job,
        form: Form,
        parts: Sequence[Part],
        maker: MemberMaker,
        dead_links: DeadLinks,
        rerouting: Rerouting | None,
    ) -> None:
        self._job = job
        self._form = form
        self._parts = parts
        self._maker = maker
        self.dead_links = dead_links
        self._rerouting = rerouting
        self._events = events_of(job.faults)
        self._graphs: dict[bytes, Graph] = {}

    def at(self, iteration: int, other: AgentGroup, has_all_links: bool = False) -> tuple[Epoch, AgentGroup]:
        """Returns the epoch and the group at this iteration. `other` is these agents' group in any epoch."""
        job = self._job
        agents = other.component.agents
        events = [event for event in self._events if event.agent in agents]
        past = [event for event in events if event.iteration <= max(iteration, 1)]
        stop = events[len(past)].iteration - 1 if len(past) < len(events) else np.inf

        is_present = present_at(job.faults, past[-1].iteration if past else 1, job.graph.size)
        detour = Detour() if has_all_links else self._detour(iteration, other.component.first)
        graph = job.graph.among(is_present).without(detour.dropped)
        component = describe_component(job.graph, agents.tolist(), graph, is_present)
        is_whole = is_present.all() and not detour.dropped
        rerouted = self._rerouting.along(graph, is_present) if self._rerouting and not is_whole else None
        label = job.graph.labels[agents[0]]
        all_parts = rerouted.parts if rerouted else self._parts
        parts = [part for part in all_parts if job.graph.labels[part.first] == label]
        if not (rerouted or is_whole):
            parts = self._among(parts, graph, is_present)
        members = self._maker.members(parts, graph, component, rerouted.width if rerouted else None)
        for member in members:
            member.is_present = bool(is_present[member.agent.lowest])
            member.agent.idle = not (member.is_present and (member.agent.degree or stop == np.inf))

        cut = rerouted.cut if rerouted else self._cut(agents[component.is_present], graph)
        cut = f"the network is cut apart: {cut}. {_ADVICE}" if cut else detour.loss
        control = ControlTraffic(component, graph, job.faults, job.seed)
        control.tally = other.control.tally
        control.limit_waiting(self.dead_links.watched, self.dead_links.window)
        return Epoch(stop, past, detour, cut), AgentGroup(members, component, control, other.mailbox)

    def end(self, epoch: Epoch, iteration: int, first: int) -> float:
        """The last iteration of the epoch of agent `first`, as far as it can be foreseen at this one."""
        if self.dead_links.may_change and self._detour(iteration + 1, first) != epoch.detour:
            return iteration
        stop = min(self.dead_links.foreseen(iteration), epoch.stop)
        changes = self.dead_links.changes(iteration, int(stop)) if self.dead_links.watched else ()
        return next((tick for tick in changes if self._detour(tick + 1, first) != epoch.detour), epoch.stop)

    def notes(self, iteration: int, first: int) -> list[str]:
        """What the user should know of the links that the component of agent `first` has gone on without."""
        given_up: dict[Edge, int] = {}
        for tick in (0, *self.dead_links.changes(0, iteration)):
            given_up = dict.fromkeys(sorted(self._detour(tick + 1, first).dropped), tick) | given_up
        return _told_links(given_up, self._detour(iteration, first).dropped)

    def awaited(self, iteration: int, first: int) -> list[Edge]:
        """The silent links for which the component of agent `first` waits in this iteration."""
        return self.dead_links.awaited(iteration, self._among_present(iteration), first)

    def _detour(self, iteration: int, first: int) -> Detour:
        if not self.dead_links.watched:
            return Detour()
        return self.dead_links.at(iteration, self._among_present(iteration), first)

    def _among_present(self, iteration: int) -> Graph:
        is_present = present_at(self._job.faults, iteration, self._job.graph.size)
        if (key := is_present.tobytes()) not in self._graphs:
            self._graphs[key] = self._job.graph.among(is_present)
        return self._graphs[key]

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
        return kept + stack_parts((self._on_graph(part, graph, is_present) for part in changed), graph)

    def _on_graph(self, part: Part, graph: Graph, is_present: Array) -> Part:
        pairs = zip(self._job.graph.neighbors[part.index], part.links, strict=False)
        links = [link for j, link in pairs if j in graph.neighbors[part.index]]
        return part._replace(problem=among(part.problem, part.index, is_present), links=links)


def _told_links(given_up: Mapping[Edge, int], dropped: Collection[Edge]) -> list[str]:
    notes = []
    for (i, j), iteration in sorted(given_up.items()):
        when = f"by iteration {iteration:,}" if iteration else "from the start"
        outcome = "went on without it" if (i, j) in dropped else "did without it until it worked again"
        notes.append(f"the link between agents {i} and {j} was silent {when}, and the agents {outcome}")
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [f"{len(notes) - _MOST_NOTES:,} more links were silent"]
    return notes
