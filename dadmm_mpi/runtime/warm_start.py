"""A run's final state, and starting another run from it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dadmm_mpi.algorithms.rule import Rule
from dadmm_mpi.errors import SettingError
from dadmm_mpi.problems.oracle import Point, Start
from dadmm_mpi.runtime.archive import rebuild
from dadmm_mpi.runtime.member import Member
from dadmm_mpi.runtime.shelf import Shelf, take
from dadmm_mpi.runtime.team import Team
from dadmm_mpi.runtime.tuner import Tuner
from dadmm_mpi.runtime.world import World

_KEY = ("warm_start",)


class Legacy(NamedTuple):
    """What an earlier run of the same rule on the same graph leaves to a team, beyond its solution."""

    notes: dict[str, Any]
    members: list[dict[str, Any]]

    def hand_to(self, tuner: Tuner) -> None:
        tuner.take_over(self.notes, [entry["notes"] for entry in self.members])
        for member, entry in zip(tuner.team.members, self.members, strict=True):
            member.state = member.rule.after_new_data(member.agent, rebuild(member.state, entry["state"]))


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


def start_warm(folder: Path, teams: list[Team], agents: int, world: World) -> list[Legacy | None]:
    """Gives each agent its earlier value and slope to start from. Called on every rank."""
    volumes, damaged = Shelf(folder / "state").survey(world)
    files = {agent: path for volume in volumes for agent, path in volume.files.items()}
    if damaged or not volumes or not all(volume.is_whole for volume in volumes):
        cause = f"{damaged[0]} is damaged" if damaged else "it is not a run that ended with iterates to use"
        raise SettingError(_KEY, f"cannot start from {folder}: {cause}")
    if len(files) != agents:
        raise SettingError(_KEY, f"the run in {folder} had {len(files)} agents, and this one has {agents}")

    def read() -> tuple[list[Legacy], bool]:
        legacies, same = [], True
        for team in teams:
            found = take(files, [agent.index for agent in team.agents])
            for member, (_, entry) in zip(team.members, found, strict=True):
                _start_from(member, Point(*entry["point"]))
                same &= entry["setting"] == _setting(member, member.rule)
            legacies.append(Legacy(found[0][0]["notes"], [entry for _, entry in found]))
        return legacies, same

    legacies, same = world.together(read)
    return [*legacies] if all(world.gather(same)) else [None] * len(teams)


def _entry(member: Member, point: Point, rule: Rule) -> dict[str, Any]:
    return {
        "index": member.agent.index,
        "setting": _setting(member, rule),
        "point": point,
        "state": member.state,
        "notes": {"shape": member.notes["shape"]},
    }


def _setting(member: Member, rule: Rule) -> str:
    """What must be unchanged for a rule's state to mean the same."""
    agent = member.agent
    return repr((rule.name, rule.options(), agent.layout, agent.neighbors, agent.shape, agent.soft_rows))


def _start_from(member: Member, point: Point) -> None:
    agent = member.agent
    if point.value.shape == agent.shape:
        agent.start = Start(point.value, point.slope)
    elif agent.layout in ("network", "shared") and len(point.x) == agent.program.size:
        agent.start = Start(agent.expose(point.x), np.zeros(agent.shape))
    else:
        sizes = f"{point.value.size} numbers there, and {agent.start.value.size} here"
        raise SettingError(_KEY, f"that run was of another problem: agent {agent.index} shares {sizes}")
    if len(point.x) == agent.program.size:  # where it stands until its first step
        agent.point = agent.point._replace(x=point.x, value=agent.start.value, slope=agent.start.slope)
