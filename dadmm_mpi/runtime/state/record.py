"""The state of a group of agents, as plain data. The keys are those of the stored files."""

import copy
from collections.abc import Sequence
from typing import Any, TypedDict

import numpy as np

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.algorithms.rule import Rule
from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.point import Point, Start
from dadmm_mpi.runtime.agents.member import Member
from dadmm_mpi.runtime.history_columns import SavedLog
from dadmm_mpi.runtime.phase import Phase
from dadmm_mpi.runtime.state.regroup import per_agent, with_agents_axis
from dadmm_mpi.runtime.state.saved_fields import Saved, to_saved
from dadmm_mpi.solvers.base import MEMORY_LAYOUT, MethodUse


class MemberState(TypedDict, total=False):
    """The part of one agent, or of a batch: see `regroup.py`."""

    index: Any

    # Where it stands, in terms that mean the same to every rule.
    is_present: bool
    neighbors: Array
    """The neighbours' numbers, a row for each."""
    ties: Any
    """For each neighbour, the named ties in its row, with their sizes."""
    point: Point
    variables: int
    """How many entries of x are the model's own. Flows and copies follow them."""
    link_prices: Array
    """In the network form, the price of each neighbour's variable."""

    # What the rule, the tuner and the checks remember.
    state: Any
    soft_rows: int
    notes: Saved

    # What the run has counted.
    steps: Any
    hops: int
    iterates: list[Array]
    local_methods: dict[str, MethodUse]
    step_seconds: Any
    ergodic: Array | None

    # All else that the very same bits depend on.
    digest: Any
    iteration: int
    start: Start | None
    link_point: tuple[Array, Array] | None
    solvers: dict[str, Array]
    solver_layout: int
    in_flight: list[Array]
    traffic: Array
    finding: Saved
    acceleration: Any

    # For the next call of a `Problem`.
    units: Array
    moves: Array


class RunState(TypedDict, total=False):
    """What all agents of a component know, and each member's own part."""

    rule: str
    layout: str
    notes: Saved
    members: list[MemberState]
    typical: Sequence[float]
    acceleration: Saved
    iteration: int
    pace: Saved
    finding: Saved
    """That of the regular check whose sum is under way, if any is."""
    log: SavedLog


def capture(phase: Phase, points: Sequence[Point]) -> RunState:
    """What another run can start from. `points` are the members' at the last check."""
    members = []
    for k, (member, point) in enumerate(zip(phase.group.members, points, strict=True)):
        entry = _solution(member, point)
        entry["state"] = with_agents_axis(member.agent, member.state)
        entry["soft_rows"] = member.agent.soft_rows
        entry["notes"] = to_saved(part.by_member[k] for part in phase.parts if part.by_member)
        members.append(entry)
    notes = to_saved(part.common for part in phase.parts)
    return RunState(rule=describe_rule(phase.rule), layout=phase.group.layout, notes=notes, members=members)


def capture_counts(member: Member) -> MemberState:
    """What goes on being counted for as long as the run lasts."""
    agent = member.agent
    return MemberState(
        index=per_agent(agent, agent.index),
        steps=per_agent(agent, member.steps),
        hops=member.hops,
        iterates=list(member.iterates),
        local_methods={} if agent.batch else member.local_methods(),
        step_seconds=per_agent(agent, agent.step_seconds / agent.size),
        ergodic=member.mean_x,
    )


def counts_for_other_links(member: Member, is_ergodic: bool) -> MemberState:
    """Returns `capture_counts` with a running mean that leaves out the flows and the copies."""
    mean = np.zeros(member.agent.x.shape) if member.mean_x is None else member.mean_x
    return capture_counts(member) | {"ergodic": mean[..., : member.own_size] if is_ergodic else None}


def add_acceleration(state: RunState, phase: Phase) -> None:
    """Adds the history of the acceleration, which is the largest part of a state."""
    state["acceleration"], histories = phase.accelerator.capture()
    for entry, history in zip(state["members"], histories, strict=True):
        entry["acceleration"] = history


def snapshot(phase: Phase, log: SavedLog) -> RunState:
    """The whole state, as a copy that later iterations leave as it is."""
    group = phase.group
    state = capture(phase, [agent.point for agent in group.agents])
    clock = phase.clock
    state["iteration"] = clock.iteration
    state["pace"] = clock.capture_pace() | to_saved([phase.cycle.common])
    state["log"] = log
    add_acceleration(state, phase)
    for member, entry, in_flight, traffic in zip(
        group.members, state["members"], clock.capture(), clock.uncollected_traffic(), strict=True
    ):
        agent = member.agent
        entry.update(capture_counts(member))
        entry["digest"] = per_agent(agent, list(member.digests))
        entry["iteration"] = agent.iteration
        entry["start"] = agent.start if group.has_started_warm else None
        entry["link_point"] = agent.link_point
        entry["in_flight"] = in_flight
        entry["traffic"] = traffic
        entry["solver_layout"] = MEMORY_LAYOUT
        entry["solvers"] = {}
        if not agent.batch:
            if not _is_built_in(member.rule):  # a user's rule may change it in place after all
                entry["state"] = copy.deepcopy(member.state)
            entry["solvers"] = {name: solver.memory().copy() for name, solver in agent.solvers().items()}
        if agent.distrusts_solver:
            entry["notes"]["distrusts solver"] = True
    return state


def describe_rule(rule: Rule) -> str:
    """What must be unchanged for a rule's state to mean the same."""
    options = {key: value for key, value in rule.options().items() if key != "compress"}
    return f"{rule.name!r}, {options!r}"


def neighbor_rows(agent: Agent) -> Array:
    """The neighbours' numbers, with the axes of a stored array."""
    return np.array(agent.neighbors, int)[..., None]


def side_by_side(agent: Agent, mine: Array, theirs: Array) -> Array:
    """Both ends of each link in one row, the lower-numbered agent's first."""
    is_lower = np.less(agent.index, agent.neighbors)[:, None]
    return np.where(is_lower, np.hstack([mine, theirs]), np.hstack([theirs, mine]))


def _is_built_in(rule: Rule) -> bool:
    return type(rule).__module__.startswith("dadmm_mpi.algorithms.")


def _solution(member: Member, point: Point) -> MemberState:
    agent = member.agent
    entry = MemberState(
        index=per_agent(agent, agent.index),
        is_present=member.is_present,
        neighbors=neighbor_rows(agent),
        point=point,
        variables=member.own_size,
    )
    if ties := member.ties_by_link:
        entry["ties"] = per_agent(agent, ties)
    if member.problem.form == "network":
        entry["link_prices"] = _link_prices(agent, point, member.problem.public)
    return entry


def _link_prices(agent: Agent, point: Point, width: int) -> Array:
    if agent.layout == "network":
        return np.zeros((agent.degree, *agent.shape)) if agent.link_point is None else agent.link_point[1][1:]
    if agent.shape[-1] == width:  # both ends hold the link's cost, and each is charged half
        return point.subgradient / 2
    return side_by_side(agent, point.subgradient[:, width:], point.subgradient[:, :width])[:, :width]
