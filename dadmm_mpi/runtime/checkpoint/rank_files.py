"""A folder of archives: each rank stores its own agents, and any number of ranks can read them."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.checkpoint.archive import VERSION, read_archive, write_archive
from dadmm_mpi.runtime.checkpoint.upgrade.keys import began_in_format_1, pinned_settings, upgraded
from dadmm_mpi.transport.world import World

_NAME = re.compile(r"iteration(\d+)-component(\d+)-rank\d+of(\d+)\.bin")


class FileSet(NamedTuple):
    """The undamaged files of one component at one iteration."""

    iteration: int
    component: int
    """Its first agent."""
    size: int
    """How many agents the component has."""
    files: dict[int, Path]
    """The file that holds each agent."""
    pinned: Mapping[str, str]
    """The settings on `auto` that the run must keep as it began, though a new run would choose otherwise."""
    is_format_1: bool
    """Whether its fingerprints are those of format 1."""

    @property
    def is_whole(self) -> bool:
        """Whether every agent is there."""
        return len(self.files) == self.size


class Store:
    """A run's `checkpoints/` or `state/`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def put(self, group: AgentGroup, iteration: int, content: Mapping[str, Any]) -> Path:
        """Writes the group's file. Each of `content["members"]` has an "index": a number, or a list."""
        world = group.mailbox.world
        component = group.component.first
        path = self.folder / f"iteration{iteration}-component{component}-rank{world.rank}of{world.size}.bin"
        write_archive(path, {**content, "format": VERSION, "size": len(group.component.agents)})
        return path

    def files(self) -> dict[Path, tuple[int, ...]]:
        """Returns the files, with each one's iteration, component and number of ranks."""
        matches = {path: _NAME.fullmatch(path.name) for path in sorted(self.folder.glob("*.bin"))}
        return {path: tuple(map(int, match.groups())) for path, match in matches.items() if match}

    def survey(self, world: World) -> tuple[list[FileSet], list[Path]]:
        """All sets, oldest first, and the damaged files. Called on every rank; they share the reading."""
        files = world.broadcast(self.files())
        share = list(files)[world.rank :: world.size]
        listings = world.gather(world.together(lambda: {path: _listing(path) for path in share}))
        file_sets: dict[tuple[int, ...], FileSet] = {}
        damaged = []
        for path, listing in (item for part in listings for item in part.items()):
            if listing is None:
                damaged.append(path)
                continue
            iteration, component, _ = files[path]
            file_set = FileSet(iteration, component, listing.size, {}, listing.pinned, listing.is_format_1)
            file_set = file_sets.setdefault((*files[path], listing.size), file_set)
            file_set.files.update(dict.fromkeys(listing.agents, path))
        return [file_sets[key] for key in sorted(file_sets)], damaged


def read_state(files: dict[int, Path], group: AgentGroup) -> Any:
    """The file with the component's first agent, with the entries of all that hold this group's."""
    paths = dict.fromkeys(map(files.__getitem__, [group.component.first, *group.indices.tolist()]))
    contents = [upgraded(read_archive(path)) for path in paths]
    return contents[0] | {"members": [entry for content in contents for entry in content["members"]]}


class _Listing(NamedTuple):
    size: int
    pinned: Mapping[str, str]
    is_format_1: bool
    agents: list[int]


def _listing(path: Path) -> _Listing | None:
    if not (content := read_archive(path)):
        return None
    agents = np.hstack([entry["index"] for entry in content["members"]]).tolist()
    return _Listing(content["size"], pinned_settings(content), began_in_format_1(content), agents)
