"""All that a member needs to go on from a check, as plain data."""

import copy
from typing import Any, TypeAlias

import numpy as np

from dadmm_mpi.problems.oracle import Point
from dadmm_mpi.runtime.checkpoint.archive import rebuild
from dadmm_mpi.runtime.stepping.clock import Clock
from dadmm_mpi.solvers.base import MethodUse

Snapshot: TypeAlias = dict[str, Any]

_SOLVER_LAYOUT = 2  # raise it when a solver's `memory()` changes; under another layout solvers start cold


def rest_solvers(clock: Clock) -> None:
    """Drop the solvers' hidden state, so that a run resumed here has the same last bits as this one."""
    for agent in clock.group.agents:
        for solver in agent.solvers().values():
            solver.restart(solver.memory())


def capture_members(clock: Clock) -> list[Snapshot]:
    entries = [
        {
            "index": member.agent.index,
            "digest": member.digest,
            "iteration": member.agent.iteration,
            "steps": member.steps,
            "hops": member.hops,
            "local_methods": member.local_methods(),
            "step_seconds": member.agent.step_seconds,
            "state": copy.deepcopy(member.state),
            "notes": dict(member.notes),
            "iterates": list(member.iterates),
            "point": member.agent.point,
            "link_point": member.agent.link_point,
            "solver_layout": _SOLVER_LAYOUT,
            "solvers": {name: solver.memory().copy() for name, solver in member.agent.solvers().items()},
        }
        for member in clock.group.members
    ]
    for entry, (channel, rows) in zip(entries, clock.channels(), strict=False):
        entry["in_flight"] = [held[rows].copy() for held in channel.in_flight.values()]
    return entries


def restore_members(clock: Clock, entries: list[Snapshot]) -> None:
    """The members must have their notes and a first state already; that gives the state's type."""
    for member, entry in zip(clock.group.members, entries, strict=True):
        agent = member.agent
        member.state = rebuild(member.state, entry["state"])
        member.steps, member.iterates, agent.iteration = entry["steps"], entry["iterates"], entry["iteration"]
        member.hops, agent.step_seconds = entry.get("hops", 0), entry.get("step_seconds", 0.0)
        uses = entry.get("local_methods", {})
        member.earlier_methods = {method: MethodUse(*use) for method, use in uses.items()}
        agent.point = Point(*entry["point"])
        agent.link_point = entry["link_point"] and tuple(entry["link_point"])
        for name, solver in agent.solvers().items() if entry.get("solver_layout") == _SOLVER_LAYOUT else ():
            solver.restart(entry["solvers"][name])
    for entry, (channel, rows) in zip(entries, clock.channels(), strict=False):
        for exchange, held in enumerate(entry["in_flight"]):
            if exchange not in channel.in_flight:
                channel.in_flight[exchange] = np.zeros((channel.size, *held.shape[1:]))
            channel.in_flight[exchange][rows] = held
