"""From a job to this rank's groups. A rank builds its own agents and no others."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from dadmm_mpi.algorithms import acceleration
from dadmm_mpi.algorithms.agent import Agent, Component
from dadmm_mpi.algorithms.isolated_agent import Isolated
from dadmm_mpi.algorithms.options import AUTO
from dadmm_mpi.algorithms.rule import Rule
from dadmm_mpi.errors import InputError, RunError, SettingError
from dadmm_mpi.network.graph import Graph
from dadmm_mpi.network.placement import place_agents
from dadmm_mpi.network.spectrum import spectral_gap
from dadmm_mpi.problems import interface
from dadmm_mpi.problems.checkpoint_format_1 import is_first_format
from dadmm_mpi.problems.digest import digest
from dadmm_mpi.problems.links import Link, Projection
from dadmm_mpi.problems.local import Form, LocalProblem, Node
from dadmm_mpi.problems.sizes_and_kinds import Profile, profile_of
from dadmm_mpi.problems.ties.lowering import lower
from dadmm_mpi.problems.ties.routes import Routing
from dadmm_mpi.program.huge_bounds import INFINITE, without_bounds_from
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.agents.member import Member
from dadmm_mpi.runtime.job import Job
from dadmm_mpi.runtime.setup.consistency import agree
from dadmm_mpi.runtime.setup.names import find_routes
from dadmm_mpi.runtime.setup.projections import match_projections
from dadmm_mpi.solvers.base import Solver, SolverError
from dadmm_mpi.tracebacks import describe
from dadmm_mpi.transport.mailbox import Mailbox
from dadmm_mpi.transport.watchdog import Watchdog
from dadmm_mpi.transport.world import World

_PROJECTION = Projection.__name__  # a profile's text for such a link


class Setup(NamedTuple):
    """This rank's agents, ready for their first states."""

    form: Form
    rule: Rule
    acceleration: str
    """The config's word, or `none` where no more is allowed."""
    groups: list[AgentGroup]
    """One per component with an agent on this rank, in the order of the components."""
    notes: Sequence[str] = ()
    """What the user should know about the names in their model."""


class Reusable(NamedTuple):
    """What an earlier set-up of the same graph leaves to the next."""

    solvers: dict[int, Solver]
    """By agent. The set-up takes them out."""
    components: dict[int, Component]
    """By first agent. The set-up adds those that it works out."""


class _Built(NamedTuple):
    node: Node
    problem: LocalProblem
    links: list[Link]
    profile: Profile


def set_up(job: Job, world: World, reusable: Reusable | None = None) -> Setup:
    """Called on every rank. All return, or all raise the same error."""
    graph, (solvers, components) = job.graph, reusable or Reusable({}, {})
    if world.size > graph.size:
        raise InputError(
            f"{world.size} ranks were started for {graph.size} agents; use at most one per agent"
        )
    job.faults.check(graph)
    ranks = place_agents(graph, world.size)
    nodes = [
        Node(i, graph.size, graph.neighbors[i], job.seed) for i in range(graph.size) if ranks[i] == world.rank
    ]
    problems = world.together(lambda: {node.index: _build(job, node) for node in nodes})
    routing = find_routes(problems, graph, world)
    built = world.together(
        lambda: {node.index: _lowered(problems[node.index], node, routing) for node in nodes}
    )
    notes = routing.notes if routing else []
    if world.rank == 0 and job.on_notice:
        for note in notes:
            job.on_notice(f"note: {note}")
    gathered = world.gather([own.profile for own in built.values()])
    profiles = sorted((profile for part in gathered for profile in part), key=lambda profile: profile.index)
    traits = agree(profiles, graph)._replace(seed=job.seed)

    def form_groups() -> Setup:
        rule, groups = job.choose_rule(traits), []
        method = acceleration.allowed_method(job.acceleration, rule, job.faults)
        if is_first_format() and method == AUTO:
            method = acceleration.NONE
        peers = {ranks[j] for i in built for j in graph.neighbors[i]} - {world.rank}
        watchdog = Watchdog(world, ranks, peers, job.limits.stall_limit, job.on_notice or print)
        mailbox, layouts = Mailbox(world, ranks, watchdog), _Layouts(profiles, rule)
        for part in graph.components:
            if own := [built[i] for i in part if i in built]:
                component = components[part[0]] = components.get(part[0]) or _component(graph, part)
                followed = rule if len(part) > 1 else Isolated()
                members = [_member(job, one, layouts, component, followed, solvers) for one in own]
                groups.append(AgentGroup(members, component, mailbox))
        return Setup(traits.form, rule, method, groups, notes)

    setup = world.together(form_groups)
    if any(_PROJECTION in profile.links.values() for profile in profiles):
        match_projections([group for group in setup.groups if group.size > 1], world)
    return setup


class _Layouts:
    """Lays each agent's problem out as the rule needs it."""

    def __init__(self, profiles: Sequence[Profile], rule: Rule) -> None:
        self._profiles = profiles
        self._blocks = any(profile.has_block for profile in profiles)
        self._width = max(1, *(max(profile.widths.values(), default=0) for profile in profiles))
        self._by_edges = "shared" in rule.forms

    def interface(self, node: Node, problem: LocalProblem, links: list[Link]) -> interface.Interface:
        if problem.form == "coupled":
            return interface.coupled_interface(problem)
        if self._blocks:
            members = [k for k, j in enumerate(node.neighbors) if self._profiles[j].widths.get(node.index)]
            return interface.block_interface(problem, node, members, self._width)
        if problem.form == "shared":
            return interface.shared_interface(problem, node, links, self._width)
        if problem.form == "network" and self._by_edges and links:
            return interface.edgewise_interface(problem, node, links)
        return interface.variable_interface(problem, links)


def _build(job: Job, node: Node) -> LocalProblem:
    with _blaming(node.index):
        problem = job.build(node)
        if not isinstance(problem, LocalProblem):
            raise InputError(f"the model must return from_cvxpy(...), not {type(problem).__name__}")
        return problem


def _lowered(problem: LocalProblem, node: Node, routing: Routing | None) -> _Built:
    with _blaming(node.index):
        problem = lower(problem, node, routing.agents[node.index]) if routing else problem
        links = interface.links_of(problem, node)
        return _Built(node, problem, links, profile_of(problem, node, links))


def _member(
    job: Job, own: _Built, layouts: _Layouts, component: Component, rule: Rule, solvers: dict[int, Solver]
) -> Member:
    with _blaming(own.node.index):
        laid_out = layouts.interface(own.node, own.problem, own.links)
        if not is_first_format():  # its checkpoints may hold a multiplier for each row
            laid_out = laid_out._replace(program=without_bounds_from(INFINITE, laid_out.program))
        agent = Agent(own.node.index, laid_out, job.graph, component, job.seed)
        rule.check_agent(agent)
        try:
            method = rule.inner_setting("solver")
            agent.prepare(rule.needs, None if method is AUTO else method, solvers.pop(agent.index, None))
        except SolverError as error:
            agent.trouble = error
        problem, shared = own.problem, sorted((own.problem.shared or {}).items())
        data = problem.program, problem.coupling, shared, own.links, problem.block
        return Member(agent, problem, digest(data) if job.folder else "", rule)


def _component(graph: Graph, agents: list[int]) -> Component:
    mean_degree = sum(len(graph.neighbors[i]) for i in agents) / len(agents)
    return Component(agents, graph.spanning_tree(agents[0]), mean_degree, spectral_gap(graph, agents))


@contextmanager
def _blaming(index: int) -> Iterator[None]:
    try:
        yield
    except (SettingError, RunError):
        raise
    except InputError as error:
        named = re.search(rf"\bagent {index}\b", str(error))
        raise InputError(str(error) if named else f"agent {index}: {error}") from error
    except (Exception, SystemExit) as error:
        raise RunError(f"agent {index} failed while its problem was built: {describe(error)}") from error
