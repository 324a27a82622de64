"""All that a group of agents needs to go on from a check, as plain data. The keys are those of the file."""

import copy
from collections.abc import Sequence
from typing import Any, TypedDict

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.point import Point
from dadmm_mpi.runtime.acceleration.base import Accelerator
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.agents.member import Member
from dadmm_mpi.runtime.checkpoint.archive import rebuild
from dadmm_mpi.runtime.checkpoint.regroup import per_agent, with_agents_axis
from dadmm_mpi.runtime.checkpoint.saved_fields import Saved, Stateful, load_saved, to_saved
from dadmm_mpi.runtime.history_columns import HistoryLog, SavedLog
from dadmm_mpi.runtime.stepping.clock import Clock
from dadmm_mpi.solvers.base import MEMORY_LAYOUT, MethodUse


class SavedMember(TypedDict):
    """An agent's part, or from format 3 on a batch's: see `regroup.py`. Format 1 ends before `hops`."""

    index: int | list[int]
    digest: str | list[str]
    iteration: int
    steps: int | list[int]
    state: Any
    notes: Saved
    iterates: list[Array]
    point: Point
    link_point: tuple[Array, Array] | None
    solvers: dict[str, Array]
    in_flight: list[Array]
    hops: int
    local_methods: dict[str, MethodUse]
    step_seconds: float | list[float]
    solver_layout: int
    acceleration: Any


class Snapshot(TypedDict):
    """What all agents know, and each one's own part. Format 1 lacks `acceleration`."""

    iteration: int
    notes: Saved
    log: SavedLog
    members: list[SavedMember]
    acceleration: Saved


def restart_solvers(group: AgentGroup) -> None:
    """Drop the solvers' hidden state, so that a run resumed here has the same last bits as this one."""
    for solver in (solver for agent in group.agents for solver in agent.solvers().values()):
        solver.restart(solver.memory())


def capture(
    iteration: int, parts: Sequence[Stateful], clock: Clock, accelerator: Accelerator, log: HistoryLog
) -> Snapshot:
    """A copy that later iterations leave as it is."""
    members = clock.group.members
    common, own = accelerator.capture()
    links = clock.capture()
    entries = [_entry(m, to_saved(_records(parts, k)), own[k], links[k]) for k, m in enumerate(members)]
    notes = to_saved(part.common for part in parts)
    return Snapshot(iteration=iteration, notes=notes, log=log.capture(), members=entries, acceleration=common)


def restore_parts(stored: Snapshot, parts: Sequence[Stateful]) -> None:
    """The first half of resuming. The penalty comes back with it, from which the first states are made."""
    load_saved((part.common for part in parts), stored["notes"])
    for k, entry in enumerate(stored["members"]):
        load_saved(_records(parts, k), entry["notes"])


def restore(stored: Snapshot, clock: Clock, accelerator: Accelerator, log: HistoryLog) -> int:
    """The second half, once the members have first states, which give their type. Gives the iteration."""
    entries = stored["members"]
    for member, entry in zip(clock.group.members, entries, strict=True):
        _restore_member(member, entry)
    clock.restore([entry.get("in_flight", []) for entry in entries])
    accelerator.restore(stored.get("acceleration", {}), [entry.get("acceleration") for entry in entries])
    log.restore(stored["log"])
    return stored["iteration"]


def _records(parts: Sequence[Stateful], k: int) -> list[object]:
    return [part.own[k] for part in parts if part.own]


def _entry(member: Member, notes: Saved, acceleration: Any, in_flight: list[Array]) -> SavedMember:
    agent = member.agent
    return SavedMember(
        index=per_agent(agent, agent.index),
        digest=per_agent(agent, list(member.digests)),
        iteration=agent.iteration,
        steps=per_agent(agent, member.steps),
        state=with_agents_axis(agent, member.state) if agent.batch else copy.deepcopy(member.state),
        notes=notes
        | {"ergodic": member.mean_x}
        | ({"distrusts solver": True} if agent.distrusts_solver else {}),
        iterates=list(member.iterates),
        point=agent.point,
        link_point=agent.link_point,
        solvers={name: solver.memory().copy() for name, solver in agent.solvers().items() if not agent.batch},
        in_flight=in_flight,
        hops=member.hops,
        local_methods={} if agent.batch else member.local_methods(),
        step_seconds=per_agent(agent, agent.step_seconds / agent.size),
        solver_layout=MEMORY_LAYOUT,
        acceleration=acceleration,
    )


def _restore_member(member: Member, entry: SavedMember) -> None:
    agent = member.agent
    links = entry["link_point"]
    member.state = rebuild(member.state, entry["state"])
    member.mean_x = entry["notes"].get("ergodic")
    member.steps = np.array(entry["steps"]) if agent.batch else entry["steps"]
    agent.iteration = entry["iteration"]
    agent.distrusts_solver = bool(entry["notes"].get("distrusts solver"))
    member.iterates = [own.reshape(*agent.batch, -1) for own in entry["iterates"]]
    member.hops = entry.get("hops", 0)
    agent.step_seconds = float(np.sum(entry.get("step_seconds", 0.0)))
    member.earlier_methods = {name: MethodUse(*use) for name, use in entry.get("local_methods", {}).items()}
    if entry.get("local_methods") == {} and agent.solver and not agent.batch:  # it was in a batch
        member.earlier_methods = {agent.solver.method: MethodUse(member.steps)} if member.steps else {}
    agent.point = Point(*entry["point"])
    agent.link_point = links and (links[0], links[1])
    for name, solver in agent.solvers().items() if entry.get("solver_layout") == MEMORY_LAYOUT else ():
        if name in entry.get("solvers", {}):
            solver.restart(entry["solvers"][name])
