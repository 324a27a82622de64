"""The one way in which a run goes on from an earlier state.

A resume, a warm start, the next call of a `Problem` and an event differ only in how much has changed.
"""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from dadmm_mpi.algorithms.rule import Rule
from dadmm_mpi.problems.point import Point, Start
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.agents.member import Member
from dadmm_mpi.runtime.checkpoint.archive import rebuild
from dadmm_mpi.runtime.job import Job
from dadmm_mpi.runtime.phase import Phase
from dadmm_mpi.runtime.setup.build import Setup
from dadmm_mpi.runtime.state.by_tie import penalty_shapes
from dadmm_mpi.runtime.state.record import MemberState, RunState, describe_rule, neighbor_rows
from dadmm_mpi.runtime.state.regroup import entries_for, per_agent
from dadmm_mpi.runtime.state.saved_fields import load_saved
from dadmm_mpi.runtime.state.starts import start_from_solution
from dadmm_mpi.runtime.tuning.units import TypicalEntry
from dadmm_mpi.solvers.base import MEMORY_LAYOUT, MethodUse


class Change(IntEnum):
    """What has changed since a state was captured. Each keeps all that the next one does, and more."""

    PAUSE = 0
    """The same run goes on, with the same bits."""
    NOTHING = 1
    """Another run on the same data. It keeps the sizes that the stopping test has seen."""
    SMALL_DATA = 2
    """The data have changed a little. It keeps the units."""
    DATA = 3
    """The data have changed. It keeps the rule's own state."""
    NETWORK = 4
    """The links or the agents that are present have changed. It keeps the penalty."""
    RULE = 5
    """The rule has changed. It keeps the values and the multipliers of the ties."""


def fitted(state: RunState, group: AgentGroup, rule: Rule, at_least: Change) -> tuple[RunState, Change]:
    """Returns the state and what has changed. Up to `DATA`, the state has an entry per member."""
    entries = entries_for(group.agents, state["members"])
    if at_least is not Change.PAUSE:
        is_same_rule = state["rule"] == describe_rule(rule) and state["layout"] == group.layout
        differs = [not _has_same_links(*pair) for pair in zip(group.members, entries, strict=True)]
        with group.control.uncounted():  # each agent could tell this from the settings and the graph
            flags = [[not is_same_rule, is_different] for is_different in differs]
            _, (has_other_rule, has_other_links) = group.total(maxima=flags)
        if has_other_rule or has_other_links:
            return state, Change.RULE if has_other_rule else Change.NETWORK
    return state | {"members": entries}, at_least


def carry(state: RunState, change: Change, group: AgentGroup, job: Job, setup: Setup) -> Phase:
    """The phase in which the group goes on from the `state`, as `fitted` gives it."""
    if change is Change.PAUSE:
        return _resume(state, group, job, setup)
    group.has_started_warm = True
    if change <= Change.DATA:
        return _on_same_links(state, change, group, job, setup)
    multipliers = start_from_solution(state, group)
    phase = Phase(group, job, setup)
    if change is Change.NETWORK:
        phase.tuner.follow(state["notes"], penalty_shapes(state, group))
    phase.make_first_states()
    for member, edges in zip(group.members, multipliers, strict=True):
        member.state = member.rule.at_solution(member.agent, member.state, edges)
    phase.start_stepping()
    return phase


def carry_counts(entries: Sequence[MemberState], group: AgentGroup) -> None:
    """Goes on counting within one run, given each member's entry."""
    for member, entry in zip(group.members, entries, strict=True):
        agent = member.agent
        member.steps = np.array(entry["steps"]) if agent.batch else entry["steps"]
        member.hops = entry["hops"]
        member.iterates = list(entry["iterates"])
        agent.step_seconds = float(np.sum(entry["step_seconds"]))
        if (mean := entry.get("ergodic")) is not None:
            member.mean_x = member.padded(mean)
        uses = entry.get("local_methods", {})
        member.earlier_methods = {name: MethodUse(*use) for name, use in uses.items()}
        if not (uses or agent.batch) and agent.solver and member.steps:  # it was in a batch
            member.earlier_methods = {agent.solver.method: MethodUse(member.steps)}


def _has_same_links(member: Member, entry: MemberState) -> bool:
    agent = member.agent
    if not {"point", "neighbors", "state"} <= entry.keys():  # the agents of a batch were not alike
        return False
    ties = member.ties_by_link
    return (
        entry["is_present"]
        and np.array_equal(entry["neighbors"], neighbor_rows(agent))
        and entry["point"][1].shape == agent.shape
        and entry["soft_rows"] == agent.soft_rows
        and (not ties or "ties" not in entry or entry["ties"] == per_agent(agent, ties))
    )


def _on_same_links(state: RunState, change: Change, group: AgentGroup, job: Job, setup: Setup) -> Phase:
    entries = state["members"]
    present = [pair for pair in zip(group.members, entries, strict=True) if pair[0].is_present]
    for member, entry in present:
        x, value, subgradient, *_ = entry["point"]
        member.start_at(x if x.shape == member.agent.x.shape else member.agent.x, Start(value, subgradient))
    keeps_units = change <= Change.SMALL_DATA
    if keeps_units:
        group.units = [entry["units"] for entry in entries]
    phase = Phase(group, job, setup, TypicalEntry(*state["typical"]) if keeps_units else None)
    if keeps_units:
        reached = [entry["notes"]["reached"] for entry in entries]
        phase.meter.take_over(state["notes"], reached, is_same_data=change is Change.NOTHING)
    phase.tuner.take_over(state["notes"], [entry["notes"] for entry in entries])
    phase.make_first_states()
    for member, entry in present:
        member.state = member.rule.after_new_data(member.agent, rebuild(member.state, entry["state"]))
    phase.start_stepping()
    if "acceleration" in state:
        phase.accelerator.take_over(state["acceleration"], [entry["acceleration"] for entry in entries])
    return phase


def _resume(state: RunState, group: AgentGroup, job: Job, setup: Setup) -> Phase:
    entries = state["members"]
    phase = Phase(group, job, setup)
    load_saved((part.common for part in phase.parts), state["notes"])
    for k, entry in enumerate(entries):
        load_saved((part.by_member[k] for part in phase.parts if part.by_member), entry["notes"])
    phase.make_first_states()  # they give the stored states their type
    phase.start_stepping()
    for member, entry in zip(group.members, entries, strict=True):
        _resume_member(member, entry)
    group.has_started_warm = entries[0]["start"] is not None
    carry_counts(entries, group)
    phase.clock.restore([entry["in_flight"] for entry in entries])
    phase.clock.set_traffic(entry["traffic"] for entry in entries)
    phase.clock.restore_pace(state["iteration"], state["pace"])
    load_saved([phase.cycle.common], state["pace"])
    phase.accelerator.restore(state["acceleration"], [entry["acceleration"] for entry in entries])
    return phase


def _resume_member(member: Member, entry: MemberState) -> None:
    agent = member.agent
    member.state = rebuild(member.state, entry["state"])
    agent.iteration = entry["iteration"]
    agent.point = Point(*entry["point"])
    agent.distrusts_solver = bool(entry["notes"].get("distrusts solver"))
    if (start := entry["start"]) is not None:
        agent.start = Start(*start)
    if (link_point := entry["link_point"]) is not None:
        agent.link_point = link_point[0], link_point[1]
    memories = entry.get("solvers", {}) if entry["solver_layout"] == MEMORY_LAYOUT else {}
    for name, solver in agent.solvers().items():
        if name in memories:
            solver.restart(memories[name])
