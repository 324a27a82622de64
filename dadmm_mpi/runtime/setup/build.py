"""From a job to this rank's groups. A rank builds its own agents and no others."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from dadmm_mpi.algorithms import acceleration
from dadmm_mpi.algorithms.compatibility import Settings
from dadmm_mpi.algorithms.isolated_agent import Isolated
from dadmm_mpi.algorithms.rule import Rule
from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import InputError
from dadmm_mpi.network.component import Component, describe_component
from dadmm_mpi.network.placement import place_agents
from dadmm_mpi.network.simulation.silence import Edge, watched_edges
from dadmm_mpi.problems.links import Projection
from dadmm_mpi.problems.local import Form, LocalProblem, Node
from dadmm_mpi.problems.sizes_and_kinds import Profile, profile_of
from dadmm_mpi.problems.ties.lowering import lower
from dadmm_mpi.problems.ties.routes import Routing
from dadmm_mpi.runtime.agents.control_traffic import ControlTraffic
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.job import Job
from dadmm_mpi.runtime.setup.consistency import agree, precision_notes
from dadmm_mpi.runtime.setup.dead_links import DeadLinks
from dadmm_mpi.runtime.setup.epochs import Epochs
from dadmm_mpi.runtime.setup.members import MemberMaker
from dadmm_mpi.runtime.setup.names import find_routes
from dadmm_mpi.runtime.setup.parts import Part, blamed, build_problem, part_for, stack_parts, with_digests
from dadmm_mpi.runtime.setup.projections import match_projections
from dadmm_mpi.runtime.setup.rerouting import Rerouting
from dadmm_mpi.solvers.base import Solver
from dadmm_mpi.transport.mailbox import Mailbox
from dadmm_mpi.transport.watchdog import Watchdog
from dadmm_mpi.transport.world import World

_PROJECTION = Projection.__name__  # a profile's text for such a link
_MANY_UNBATCHED = 32  # agents on one rank, from which the lack of batches is worth a note


class Setup(NamedTuple):
    """This rank's agents, ready for their first states."""

    job: Job
    """The job, in which `synchronize` is no longer auto."""
    form: Form
    rule: Rule
    acceleration: str
    """The config's word, or `none` where no more is allowed."""
    groups: list[AgentGroup]
    """One per component with an agent on this rank, in the order of the components."""
    notes: Sequence[str] = ()
    """What the user should know about their names, and about the fast paths that the run has lost."""
    epochs: Epochs | None = None
    """If agents leave or join, or links may go silent. `groups` has all agents and links, present or not."""

    def rule_of(self, group: AgentGroup) -> Rule:
        """The rule that the group follows."""
        return self.rule if len(group.component.agents) > 1 else Isolated()


class Reusable(NamedTuple):
    """What an earlier set-up of the same graph leaves to the next."""

    solvers: dict[int, Solver]
    """The solvers by agent. The set-up takes them out."""
    components: dict[int, Component]
    """The components by first agent. The set-up adds those that it works out."""
    routings: list[Routing | None]
    """The routes of the names, once they are known. They hold guesses at the data's size."""


def set_up(job: Job, world: World, reusable: Reusable | None = None) -> Setup:
    """Builds this rank's agents. Every rank must call it; all return, or all raise the same error."""
    graph = job.graph
    solvers, components, routings = reusable or Reusable({}, {}, [])
    if world.size > graph.size:
        raise InputError(
            f"{world.size} ranks were started for {graph.size} agents; use at most one per agent"
        )
    job.faults.check(graph)
    ranks = np.array(place_agents(graph, world.size))
    agents_here = np.flatnonzero(ranks == world.rank)
    parts, routing, problems = _build_parts(job, agents_here, world, routings)
    if job.folder:
        parts = world.together(lambda: list(map(with_digests, parts)))
    profiles = _gather_profiles(parts, job, world)
    traits = agree(profiles, graph)
    wants_acceleration = job.acceleration != acceleration.NONE
    traits = traits._replace(
        seed=job.seed, wants_acceleration=wants_acceleration, synchronize=job.synchronize
    )

    def form_groups() -> tuple[Setup, MemberMaker]:
        rule, is_synchronized = job.choose_rule(traits)
        chosen = replace(job, synchronize=is_synchronized)
        method, notes = acceleration.allowed_method(job.acceleration, Settings.of(rule, chosen.felt_faults))
        maker = MemberMaker(chosen, rule, profiles, solvers)
        groups = _groups(job, parts, maker, _mailbox(job, ranks, agents_here, world), components)
        return Setup(chosen, traits.form, rule, method, groups, notes), maker

    setup, maker = world.together(form_groups)
    if "equal ends" in traits.lacks and any(_PROJECTION in profile.links.values() for profile in profiles):
        match_projections([group for group in setup.groups if group.size > 1], world)
    epochs = None
    if (watched := watched_edges(job.faults, graph)) or job.faults.has_events:
        is_named = bool(routing and routing.links and traits.form == "shared")
        has_blocks = any(profile.has_block for profile in profiles)
        stated = problems or {single.index: single.problem for single in _at_ends(parts, watched)}
        dead_links = DeadLinks(job, Settings.of(setup.rule, job.faults, has_blocks), watched, stated, world)
        rerouting = Rerouting(job, parts, problems, bool(watched), world) if is_named else None
        epochs = Epochs(job, traits.form, parts, maker, dead_links, rerouting)
    notes = [*(routing.notes if routing else []), *precision_notes(profiles, job.limits.tolerance)]
    notes += [*setup.notes, *_batch_notes(maker, graph.size, world)]
    if world.rank == 0 and job.on_notice:
        for note in notes:
            job.on_notice(f"note: {note}")
    return setup._replace(notes=notes, epochs=epochs)


def _at_ends(parts: Sequence[Part], edges: Sequence[Edge]) -> Iterator[Part]:
    """The parts of the single agents at the ends of these edges."""
    for part in parts:
        for position in np.flatnonzero(np.isin(part.index, edges)).tolist():
            yield part.single(position) if part.is_stack else part


def _mailbox(job: Job, ranks: Array, agents_here: Array, world: World) -> Mailbox:
    _, neighbors = job.graph.arcs(agents_here)
    peers = set(np.flatnonzero(np.bincount(ranks[neighbors])).tolist()) - {world.rank}
    watchdog = Watchdog(world, ranks, peers, job.limits.stall_limit, job.on_notice or print)
    return Mailbox(world, ranks, watchdog)


def _groups(
    job: Job, parts: Sequence[Part], maker: MemberMaker, mailbox: Mailbox, components: dict[int, Component]
) -> list[AgentGroup]:
    graph = job.graph
    everyone = np.ones(graph.size, bool)
    by_component = defaultdict(list)
    for part in parts:
        by_component[graph.labels.item(part.first)].append(part)
    groups = []
    for label in sorted(by_component):
        agents = graph.components[label]
        component = components.get(agents[0]) or describe_component(graph, agents, graph, everyone)
        components[component.first] = component
        members = maker.members(by_component[label], graph, component)
        control = ControlTraffic(component, graph, job.faults, job.seed)
        groups.append(AgentGroup(members, component, control, mailbox))
    return groups


def _batch_notes(maker: MemberMaker, agents: int, world: World) -> list[str]:
    """A note if so many of some rank's agents step one by one that batches would save much of its time."""
    if agents < _MANY_UNBATCHED * world.size:
        return []
    by_rank = world.gather(maker.unbatched)
    reasons = sum(by_rank, Counter[str]())
    if max(counts.total() for counts in by_rank) < _MANY_UNBATCHED:
        return []
    ((reason, _),) = reasons.most_common(1)
    return [f"{reasons.total():,} of the {agents:,} agents step one by one and not in batches, as {reason}"]


def _build_parts(
    job: Job, agents_here: Array, world: World, routings: list[Routing | None]
) -> tuple[list[Part], Routing | None, dict[int, LocalProblem]]:
    """Plain problems are stacked at once. The others wait until the agents have compared their names."""
    graph = job.graph
    waiting: dict[int, LocalProblem] = {}

    def node(i: int) -> Node:
        return Node(i, graph.size, graph.neighbors[i], job.seed)

    def plain_parts() -> Iterator[Part]:
        for place in map(node, agents_here.tolist()):
            if (problem := build_problem(job, place)).is_plain:
                yield part_for(problem, place)
            else:
                waiting[place.index] = problem

    parts = world.together(lambda: stack_parts(plain_parts(), graph))
    if not any(world.gather(bool(waiting))):
        return parts, None, {}
    for part in parts:
        for single in part.one_by_one():
            waiting[single.index] = _with_links(single, node(single.index))
    problems, routing = find_routes(waiting, graph, world, routings[0] if routings else None)
    routings[:] = [routing]

    def lowered(i: int) -> Part:
        try:
            problem = lower(problems[i], node(i), routing.agents[i]) if routing else problems[i]
        except Exception as error:
            raise blamed(i, error) from error
        return part_for(problem, node(i))

    return world.together(lambda: stack_parts(map(lowered, sorted(problems)), graph)), routing, waiting


def _with_links(part: Part, node: Node) -> LocalProblem:
    """Returns the part's problem with its links, which a stack has left out."""
    if part.problem.form != "network":
        return part.problem
    return replace(part.problem, links=dict(zip(node.neighbors, part.links, strict=True)))


def _gather_profiles(parts: Sequence[Part], job: Job, world: World) -> list[Profile]:
    """Returns every agent's profile. A stack's agents share one, unless it says who shares what."""

    def profile(part: Part) -> Profile:
        first = part.single(0) if part.is_stack else part
        node = Node(first.index, job.graph.size, job.graph.neighbors[first.index])
        return profile_of(first.problem, node, first.links, is_typical=part.is_stack)

    def own_profiles() -> list[tuple[Any, Profile]]:
        apart = (part.one_by_one() if part.problem.form == "shared" else [part] for part in parts)
        return [(part.index, profile(part)) for part in chain.from_iterable(apart)]

    profiles: list[Any] = [None] * job.graph.size
    for gathered in world.gather(world.together(own_profiles)):
        for index, received in gathered:
            for i in np.ravel(index).tolist():
                profiles[i] = received
    return profiles
