"""A folder of archives: each rank stores its own agents, and any number of ranks can read them."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.checkpoint.archive import read_archive, write_archive
from dadmm_mpi.runtime.checkpoint.regroup import entries_for
from dadmm_mpi.transport.world import World

_NAME = re.compile(r"iteration(\d+)-component(\d+)-rank\d+of(\d+)\.bin")


class FileSet(NamedTuple):
    """The sound files of one component at one iteration."""

    iteration: int
    component: int
    """Its first agent."""
    size: int
    """How many agents the component has."""
    files: dict[int, Path]
    """Per agent."""
    first_format: bool
    """Whether its run was begun in format 1. Such a run keeps the programs and the rule that it had."""

    @property
    def is_whole(self) -> bool:
        """Whether every agent is there."""
        return len(self.files) == self.size


class Store:
    """A run's `checkpoints/` or `state/`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def put(self, group: AgentGroup, iteration: int, content: dict[str, Any]) -> Path:
        """`content["members"]` has a dict per member, with its "index": a number, or a list of them."""
        world = group.mailbox.world
        component = group.component.first
        path = self.folder / f"iteration{iteration}-component{component}-rank{world.rank}of{world.size}.bin"
        write_archive(path, content | {"size": len(group.component.agents)})
        return path

    def files(self) -> dict[Path, tuple[int, ...]]:
        """With each one's iteration, component and number of ranks."""
        matches = {path: _NAME.fullmatch(path.name) for path in sorted(self.folder.glob("*.bin"))}
        return {path: tuple(map(int, match.groups())) for path, match in matches.items() if match}

    def survey(self, world: World) -> tuple[list[FileSet], list[Path]]:
        """All sets, oldest first, and the damaged files. Called on every rank; they share the reading."""
        files = world.broadcast(self.files())
        share = list(files)[world.rank :: world.size]
        listings = world.gather(world.together(lambda: {path: _listing(path) for path in share}))
        found: dict[tuple[int, ...], dict[int, Path]] = defaultdict(dict)
        damaged = []
        for path, listing in (item for part in listings for item in part.items()):
            if listing is None:
                damaged.append(path)
            else:
                found[*files[path], *listing[:2]].update(dict.fromkeys(listing[2], path))
        return [FileSet(key[0], key[1], key[3], found[key], bool(key[4])) for key in sorted(found)], damaged


def take(files: dict[int, Path], group: AgentGroup) -> dict[str, Any]:
    """The content of the file with the component's first agent, but with the entries of these members."""
    paths = dict.fromkeys(map(files.__getitem__, [group.component.first, *group.indices.tolist()]))
    contents = list(map(read_archive, paths))
    return contents[0] | {
        "members": entries_for(group.agents, (one for own in contents for one in own["members"]))
    }


def _listing(path: Path) -> tuple[int, bool, list[int]] | None:
    if not (content := read_archive(path)):
        return None
    agents = np.hstack([entry["index"] for entry in content["members"]]).tolist()
    return content["size"], content.get("first_format", True), agents
