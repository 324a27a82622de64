"""A run's final state in its folder, from which another run can start warm."""

from pathlib import Path

import numpy as np

from dadmm_mpi.errors import SettingError
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.agents.member import Member
from dadmm_mpi.runtime.checkpoint.rank_files import Store, read_state
from dadmm_mpi.runtime.state.by_tie import BY_LINK
from dadmm_mpi.runtime.state.record import RunState
from dadmm_mpi.transport.world import World

_KEY = ("warm_start",)
_USED_NOTES = ("shape", "correction")  # the others only serve the run that took them


def save_final_state(folder: Path, states: list[tuple[AgentGroup, RunState]], world: World) -> None:
    """Replaces the folder's final state. Every rank must call it, with each of its groups."""
    store = Store(folder / "state")

    def clear() -> None:
        if world.rank == 0:
            for path in store.files():
                path.unlink(missing_ok=True)

    def save() -> None:
        for group, state in states:
            for entry in state["members"]:
                entry["notes"] = {key: note for key, note in entry["notes"].items() if key in _USED_NOTES}
            store.put(group, 0, state)

    world.together(clear)
    world.together(save)


def load_final_state(folder: Path, groups: list[AgentGroup], agents: int, world: World) -> list[RunState]:
    """Returns a state for each group, once it is known to fit. Every rank must call it."""
    file_sets, damaged = Store(folder / "state").survey(world)
    files = {agent: path for file_set in file_sets for agent, path in file_set.files.items()}
    if damaged or not file_sets or not all(file_set.is_whole for file_set in file_sets):
        cause = f"{damaged[0]} is damaged" if damaged else "it is not a run that ended with iterates to use"
        raise SettingError(_KEY, f"cannot start from {folder}: {cause}")
    if len(files) != agents:
        raise SettingError(_KEY, f"the run in {folder} had {len(files)} agents, and this one has {agents}")

    def load(group: AgentGroup) -> RunState:
        state: RunState = read_state(files, group)
        _require_same_problem(state, group)
        return state

    return world.together(lambda: list(map(load, groups)))


def _require_same_problem(state: RunState, group: AgentGroup) -> None:
    entry_of = {i: entry for entry in state["members"] for i in np.ravel(entry["index"]).tolist()}
    for member in group.members:
        for i in np.ravel(member.agent.index).tolist():
            entry = entry_of[i]
            width = entry["point"][1].shape[-1]
            if not _fits(member, state["layout"], width, entry["variables"]):
                sizes = f"agent {i} shares {width} numbers there, and {member.agent.shape[-1]} here"
                raise SettingError(_KEY, f"that run was of another problem: {sizes}")


def _fits(member: Member, layout: str, width: int, variables: int) -> bool:
    """Whether an agent that shared `width` numbers at a time, and had so many variables, may be this one."""
    agent = member.agent
    is_like_value = (layout in BY_LINK) == (agent.layout in BY_LINK) and width == agent.shape[-1]
    if agent.layout in ("consensus", "coupled"):
        return is_like_value
    return is_like_value or variables == member.own_size
