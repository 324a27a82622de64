"""A run's final state, and starting another run from it."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeAlias, runtime_checkable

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
from dadmm_mpi.runtime.checkpoint.saved_fields import Saved, to_saved
from dadmm_mpi.runtime.tuning.penalty import PenaltyTuner
from dadmm_mpi.transport.world import World

_KEY = ("warm_start",)


class _WholeState(NamedTuple):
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


WarmStart: TypeAlias = _WholeState | _Prices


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


def start_warm(folder: Path, groups: list[AgentGroup], agents: int, world: World) -> list[WarmStart]:
    """Gives each agent its earlier value and subgradient to start from. Called on every rank."""
    file_sets, damaged = Store(folder / "state").survey(world)
    files = {agent: path for file_set in file_sets for agent, path in file_set.files.items()}
    if damaged or not file_sets or not all(file_set.is_whole for file_set in file_sets):
        cause = f"{damaged[0]} is damaged" if damaged else "it is not a run that ended with iterates to use"
        raise SettingError(_KEY, f"cannot start from {folder}: {cause}")
    if len(files) != agents:
        raise SettingError(_KEY, f"the run in {folder} had {len(files)} agents, and this one has {agents}")

    def load() -> list[Saved]:
        found = [take(files, [agent.index for agent in group.agents]) for group in groups]
        return [{"notes": own[0][0]["notes"], "members": [entry for _, entry in own]} for own in found]

    return start_from_states(load, groups, world)


def start_from_states(
    load: Callable[[], list[Saved]], groups: list[AgentGroup], world: World
) -> list[WarmStart]:
    """The rest of `start_warm`, where `load` gives each group's `final_state`."""

    def read() -> tuple[list[_WholeState], list[list[Solution]], bool]:
        states, solutions, same = [], [], True
        for group, stored in zip(groups, load(), strict=True):
            states.append(_WholeState(stored["notes"], stored["members"]))
            pairs = list(zip(group.members, states[-1].members, strict=True))
            solutions.append([_start(member, entry) for member, entry in pairs])
            same &= all(entry["setting"] == _setting(member, member.rule) for member, entry in pairs)
        return states, solutions, same

    states, solutions, same = world.together(read)
    if all(world.gather(same)):
        return [*states]
    return [_Prices(price_edges(group, own)) for group, own in zip(groups, solutions, strict=True)]


def _entry(tuner: PenaltyTuner, k: int, point: Point) -> Saved:
    member = tuner.group.members[k]
    return {
        "index": member.agent.index,
        "setting": _setting(member, tuner.rule),
        "point": point,
        "solution": solution_of(member, point),
        "state": member.state,
        "notes": {"shape": tuner.own[k].shape},
    }


def _setting(member: Member, rule: Rule) -> str:
    """What must be unchanged for a rule's state to mean the same."""
    agent = member.agent
    return repr((rule.name, rule.options(), agent.layout, agent.neighbors, agent.shape, agent.soft_rows))


def _start(member: Member, entry: Saved) -> Solution:
    point = Point(*entry["point"])
    stored = entry.get("solution", (point.value, {}))  # the first release did not store it
    return start_from(member, point, Solution(*stored))
