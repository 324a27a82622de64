"""A run's final state, and starting another run from it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeAlias, runtime_checkable

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.algorithms.rule import Rule
from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import SettingError
from dadmm_mpi.problems.oracle import Point
from dadmm_mpi.runtime.archive import rebuild
from dadmm_mpi.runtime.edge_prices import Solution, price_edges, solution_of, start_from
from dadmm_mpi.runtime.member import Member
from dadmm_mpi.runtime.shelf import Shelf, take
from dadmm_mpi.runtime.team import Team
from dadmm_mpi.runtime.tuner import Tuner
from dadmm_mpi.runtime.world import World

_KEY = ("warm_start",)


class _WholeState(NamedTuple):
    """What an earlier run of the same rule on the same graph leaves to a team, beyond its solution."""

    notes: dict[str, Any]
    members: list[dict[str, Any]]

    def hand_to(self, tuner: Tuner) -> None:
        tuner.take_over(self.notes, [entry["notes"] for entry in self.members])
        for member, entry in zip(tuner.team.members, self.members, strict=True):
            member.state = member.rule.after_new_data(member.agent, rebuild(member.state, entry["state"]))


@runtime_checkable
class _TakesPrices(Protocol):
    def at_solution(self, agent: Agent, state: Any, edges: Array) -> Any:
        """The first `state` with the multipliers of `agent.start`, so that a start at the optimum stays.

        `edges` has a row per neighbour. What the rows are depends on the agent's layout:

        - consensus: the edges' prices. They sum to the agent's slope, and an edge's two ends are opposite.
        - coupled: likewise, but they sum to the agent's A x − b less the mean of all agents'.
        - shared and blocks: the agent's slope, which has such rows already.
        - network: the links' prices of the neighbours' values, as in `agent.link_point`.
        """


class _Prices(NamedTuple):
    """What any other run leaves: for each member, its edges' prices."""

    edges: list[Array]

    def hand_to(self, tuner: Tuner) -> None:
        for member, edges in zip(tuner.team.members, self.edges, strict=True):
            if isinstance(member.rule, _TakesPrices):
                member.state = member.rule.at_solution(member.agent, member.state, edges)


Legacy: TypeAlias = _WholeState | _Prices


def save_final_state(folder: Path, endings: list[tuple[Tuner, Sequence[Point]]], world: World) -> None:
    """Called on every rank, with each team's tuner and last points. Replaces what was there."""
    shelf = Shelf(folder / "state")

    def clear() -> None:
        for path in shelf.files() if world.rank == 0 else ():
            path.unlink(missing_ok=True)

    def save() -> None:
        for tuner, points in endings:
            members = [_entry(*pair, tuner.rule) for pair in zip(tuner.team.members, points, strict=True)]
            shelf.put(tuner.team, 0, {"notes": tuner.notes, "members": members})

    world.together(clear)
    world.together(save)


def start_warm(folder: Path, teams: list[Team], agents: int, world: World) -> list[Legacy]:
    """Gives each agent its earlier value and slope to start from. Called on every rank."""
    volumes, damaged = Shelf(folder / "state").survey(world)
    files = {agent: path for volume in volumes for agent, path in volume.files.items()}
    if damaged or not volumes or not all(volume.is_whole for volume in volumes):
        cause = f"{damaged[0]} is damaged" if damaged else "it is not a run that ended with iterates to use"
        raise SettingError(_KEY, f"cannot start from {folder}: {cause}")
    if len(files) != agents:
        raise SettingError(_KEY, f"the run in {folder} had {len(files)} agents, and this one has {agents}")

    def read() -> tuple[list[_WholeState], list[list[Solution]], bool]:
        states, solutions, same = [], [], True
        for team in teams:
            found = take(files, [agent.index for agent in team.agents])
            states.append(_WholeState(found[0][0]["notes"], [entry for _, entry in found]))
            pairs = list(zip(team.members, states[-1].members, strict=True))
            solutions.append([_start(member, entry) for member, entry in pairs])
            same &= all(entry["setting"] == _setting(member, member.rule) for member, entry in pairs)
        return states, solutions, same

    states, solutions, same = world.together(read)
    if all(world.gather(same)):
        return [*states]
    return [_Prices(price_edges(team, own)) for team, own in zip(teams, solutions, strict=True)]


def _entry(member: Member, point: Point, rule: Rule) -> dict[str, Any]:
    return {
        "index": member.agent.index,
        "setting": _setting(member, rule),
        "point": point,
        "solution": solution_of(member, point),
        "state": member.state,
        "notes": {"shape": member.notes["shape"]},
    }


def _setting(member: Member, rule: Rule) -> str:
    """What must be unchanged for a rule's state to mean the same."""
    agent = member.agent
    return repr((rule.name, rule.options(), agent.layout, agent.neighbors, agent.shape, agent.soft_rows))


def _start(member: Member, entry: dict[str, Any]) -> Solution:
    point = Point(*entry["point"])
    stored = entry.get("solution", (point.value, {}))  # the first release did not store it
    return start_from(member, point, Solution(*stored))
