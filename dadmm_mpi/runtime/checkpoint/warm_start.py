"""A run's final state, and starting another run from it."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeAlias, runtime_checkable

import numpy as np

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.algorithms.rule import Rule
from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import SettingError
from dadmm_mpi.problems.point import Point
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.agents.member import Member
from dadmm_mpi.runtime.checkpoint.archive import rebuild
from dadmm_mpi.runtime.checkpoint.edge_prices import Solution, price_edges, solution_of, start_from
from dadmm_mpi.runtime.checkpoint.rank_files import Store, take
from dadmm_mpi.runtime.checkpoint.regroup import per_agent, with_agents_axis
from dadmm_mpi.runtime.checkpoint.saved_fields import Saved, to_saved
from dadmm_mpi.runtime.tuning.penalty import PenaltyTuner
from dadmm_mpi.transport.world import World

_KEY = ("warm_start",)


class WholeState(NamedTuple):
    """What an earlier run of the same rule on the same graph leaves to a group, beyond its solution."""

    notes: Saved
    members: list[Saved]

    def hand_to(self, tuner: PenaltyTuner) -> None:
        tuner.take_over(self.notes, [entry["notes"] for entry in self.members])
        for member, entry in zip(tuner.group.members, self.members, strict=True):
            member.state = member.rule.after_new_data(member.agent, rebuild(member.state, entry["state"]))


@runtime_checkable
class _TakesPrices(Protocol):
    def at_solution(self, agent: Agent, state: Any, edges: Array) -> Any:
        """The first `state` with the multipliers of `agent.start`, so that a start at the optimum stays.

        `edges` has a row per neighbour. What the rows are depends on the agent's layout:

        - consensus: the edges' prices. They sum to the agent's subgradient, and cancel along each edge.
        - coupled: likewise, but they sum to the agent's A x − b less the mean of all agents'.
        - shared and blocks: the agent's subgradient, which has such rows already.
        - network: the links' prices of the neighbours' values, as in `agent.link_point`.
        """


class _Prices(NamedTuple):
    """What any other run leaves: for each member, its edges' prices."""

    edges: list[Array]

    def hand_to(self, tuner: PenaltyTuner) -> None:
        for member, edges in zip(tuner.group.members, self.edges, strict=True):
            if isinstance(member.rule, _TakesPrices):
                member.state = member.rule.at_solution(member.agent, member.state, edges)


WarmStart: TypeAlias = WholeState | _Prices


def final_state(tuner: PenaltyTuner, points: Sequence[Point]) -> Saved:
    """What a group leaves to a later run."""
    members = [_entry(tuner, k, point) for k, point in enumerate(points)]
    return {"notes": to_saved([tuner.common]), "members": members}


def save_final_state(folder: Path, endings: list[tuple[PenaltyTuner, Sequence[Point]]], world: World) -> None:
    """Called on every rank, with each group's tuner and last points. Replaces what was there."""
    store = Store(folder / "state")

    def clear() -> None:
        for path in store.files() if world.rank == 0 else ():
            path.unlink(missing_ok=True)

    def save() -> None:
        for tuner, points in endings:
            store.put(tuner.group, 0, final_state(tuner, points))

    world.together(clear)
    world.together(save)


def start_warm(folder: Path, groups: list[AgentGroup], agents: int, world: World) -> list[WarmStart] | None:
    """Gives each agent its earlier value and subgradient to start from. Called on every rank.

    Prices are carried over to another rule or graph agent by agent, so with batches that gives None.
    """
    file_sets, damaged = Store(folder / "state").survey(world)
    files = {agent: path for file_set in file_sets for agent, path in file_set.files.items()}
    if damaged or not file_sets or not all(file_set.is_whole for file_set in file_sets):
        cause = f"{damaged[0]} is damaged" if damaged else "it is not a run that ended with iterates to use"
        raise SettingError(_KEY, f"cannot start from {folder}: {cause}")
    if len(files) != agents:
        raise SettingError(_KEY, f"the run in {folder} had {len(files)} agents, and this one has {agents}")

    def load() -> list[Saved]:
        return [take(files, group) for group in groups]

    return start_from_states(load, groups, world)


def start_from_states(
    load: Callable[[], list[Saved]], groups: list[AgentGroup], world: World
) -> list[WarmStart] | None:
    """The rest of `start_warm`, where `load` gives each group's `final_state`."""

    states = world.together(lambda: [WholeState(stored["notes"], stored["members"]) for stored in load()])
    pairs = [
        list(zip(group.members, own.members, strict=True)) for group, own in zip(groups, states, strict=True)
    ]
    is_same = all(entry["setting"] == _setting(member, member.rule) for own in pairs for member, entry in own)
    is_single = not any(agent.batch for group in groups for agent in group.agents)
    is_same, is_single = map(all, zip(*world.gather((is_same, is_single)), strict=True))
    if not (is_same or is_single):
        return None
    solutions = world.together(lambda: [[_start(*pair) for pair in own] for own in pairs])
    if is_same:
        return [*states]
    return [_Prices(price_edges(group, own)) for group, own in zip(groups, solutions, strict=True)]


def _entry(tuner: PenaltyTuner, k: int, point: Point) -> Saved:
    member = tuner.group.members[k]
    agent = member.agent
    value, prices = solution_of(member, point)
    return {
        "index": per_agent(agent, agent.index),
        "setting": _setting(member, tuner.rule),
        "point": point,
        "own": _own_size(member),
        "value": value,
        "prices": prices,
        "partners": np.transpose([*agent.neighbors, agent.index]).tolist(),
        "state": with_agents_axis(agent, member.state),
        "notes": {"shape": tuner.own[k].shape},
    }


def _setting(member: Member, rule: Rule) -> str | list[str]:
    """What must be unchanged for a rule's state to mean the same, agent by agent."""
    agent = member.agent
    options = {key: value for key, value in rule.options().items() if key != "compress"}
    start = f"({rule.name!r}, {options!r}, {agent.layout!r}"
    end = f"{agent.first(agent.start.value).shape}, {agent.soft_rows})"
    neighbors = map(tuple, np.transpose(agent.neighbors).tolist()) if agent.batch else [agent.neighbors]
    return per_agent(agent, [f"{start}, {own}, {end}" for own in neighbors])


def _own_size(member: Member) -> int:
    """The entries of x that come before the flows and relayed copies of names; 0 where there are none."""
    origin = member.problem.origin
    return len(origin.place) if origin is not None and member.agent.layout == "shared" else 0


def _start(member: Member, entry: Saved) -> Solution:
    point = Point(*entry["point"])
    size = member.agent.program.size
    own = _own_size(member)
    if own and entry.get("own") == own and point.x.shape[-1] != size:  # names took other routes there
        point = point._replace(x=np.pad(point.x[:own], (0, size - own)))
    stored = entry.get("solution", (point.value, {}))  # as in format 2; the first release did not store it
    if "prices" in entry and not member.agent.batch:
        stored = entry["value"], dict(zip(map(str, entry["partners"]), entry["prices"], strict=False))
    return start_from(member, point, Solution(*stored))
