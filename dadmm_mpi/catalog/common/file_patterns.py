"""One file per agent, named by a pattern such as `data/agent_{i}.npz`."""

import glob
import re
from pathlib import Path

from dadmm_mpi.catalog.common.keys import refuse

_SLOT = re.compile(r"\{i(?::0?\d?d?)?\}")


def is_pattern(path: Path) -> bool:
    """Whether the path has an `{i}` for the agent's number."""
    return bool(_SLOT.search(str(path)))


def agent_files(pattern: Path, key: str) -> tuple[list[Path], list[str]]:
    """The files that match, in the order of their numbers, and a note if those start at 1. None is opened."""
    pieces = _SLOT.split(str(pattern))
    if len(pieces) == 1:
        raise refuse(key, cause=f"'{pattern.name}' has no {{i}} to stand for the agent's number")
    first, *others = map(re.escape, pieces)
    numbered = re.compile(first + r"(\d+)" + r"(?:\1)".join(others))
    files: dict[int, Path] = {}
    for name in sorted(glob.glob("*".join(map(glob.escape, pieces)))):
        if match := numbered.fullmatch(name):
            if (number := int(match[1])) in files:
                raise refuse(key, cause=f"both {files[number]} and {name} have the number {number}")
            files[number] = Path(name)
    if not files:
        raise refuse(key, cause=f"no file matches {pattern}")
    start = 0 if 0 in files else 1
    numbers = range(start, start + len(files))
    for number in numbers:
        if number not in files:
            cause = f"{str(number).join(pieces)} is missing, though the numbers go on to {max(files)}"
            raise refuse(key, cause=cause)
    notes = [f"the files are numbered from 1, so {files[1].name} is agent 0's"] if start == 1 else []
    return [files[number] for number in numbers], notes
