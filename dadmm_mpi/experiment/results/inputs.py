"""What a run was given, in a form that tells later whether its data was edited."""

import hashlib
import os
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from dadmm_mpi.catalog.common.file_patterns import agent_files, is_pattern
from dadmm_mpi.errors import InputError
from dadmm_mpi.experiment.config.source import Config
from dadmm_mpi.readers.documents.read import dump_document

_SECTIONS = ("seed", "problem", "graph")  # the others decide how the problem is solved, not what it is
_DIGITS = 16


class _Input(NamedTuple):
    """The hash or size of an input, and its file if it is one."""

    mark: str
    file: Path | None = None


def mark_inputs(config: Mapping[str, object]) -> dict[str, str]:
    """For a filled config: by dotted key, a hash of the value or of the file that it names.

    Files go by their keys, so that they may move. An agent's own file gives only its size, since no rank but
    the agent's may open it.
    """
    return {key: found.mark for key, found in _inputs(config, None).items()}


def edited_inputs(config: Config, marks: dict[str, str]) -> list[str]:
    """The files, and the values in a run's config, that no longer have their `marks`."""
    present = _inputs(config.data, config.folder) if marks else {}
    gone = _Input("")
    changed = (key for key in marks | present if present.get(key, gone).mark != marks.get(key))
    stored = config.folder / "config.yaml"
    return [str(present.get(key, gone).file or f"{key} in {stored}") for key in changed]


@contextmanager
def watching_files() -> Iterator[set[Path]]:
    """Gives the user's files that are opened meanwhile, such as those that a model reads for itself."""
    files: set[Path] = set()
    _watchers().append(names := set[str]())
    try:
        yield files
    finally:
        _watchers().pop()
        libraries = map(sysconfig.get_path, ("stdlib", "purelib", "platlib"))
        foreign = (str(Path(__file__).parents[2]), *libraries, "/proc", "/sys")
        paths = (path for path in map(os.path.abspath, names) if not path.startswith(foreign))
        files.update(Path(path) for path in paths if os.path.isfile(path) and not path.endswith(".pyc"))


@cache
def _watchers() -> list[set[str]]:
    """An audit hook cannot be taken out again, so there is one for all."""
    watchers: list[set[str]] = []

    def note(event: str, arguments: tuple[Any, ...]) -> None:
        if watchers and event == "open" and not isinstance(arguments[0], int):
            watchers[-1].add(os.fsdecode(arguments[0]))

    sys.addaudithook(note)
    return watchers


def _inputs(config: Mapping[str, object], folder: Path | None) -> dict[str, _Input]:
    return dict(leaf for section in _SECTIONS for leaf in _leaves(section, config.get(section), folder))


def _leaves(key: str, value: object, folder: Path | None) -> Iterator[tuple[str, _Input]]:
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _leaves(f"{key}.{name}", item, folder)
    elif isinstance(value, list | tuple) and value and all(isinstance(item, dict) for item in value):
        yield from ((f"{key}.{i}", _of_value(item)) for i, item in enumerate(value))  # one per agent
    elif (path := _file_named(value, folder)) is None:
        yield key, _of_value(value)
    elif is_pattern(path):
        with suppress(InputError, OSError):
            for i, file in enumerate(agent_files(path, key)[0]):
                yield f"{key}.{i}", _Input(f"{file.stat().st_size} bytes", file)
    else:
        yield key, _of_file(path)


def _file_named(value: object, folder: Path | None) -> Path | None:
    """A run stores whole paths. One that starts at `folder` was put there by whoever moved the data."""
    if not isinstance(value, str | Path):
        return None
    code = str(value).rpartition(":")[0]
    path = Path(code if code.endswith(".py") else value)
    if path.is_absolute():
        return path
    return folder / path if folder and (is_pattern(path) or os.path.isfile(folder / path)) else None


def _of_value(value: object) -> _Input:
    return _Input(hashlib.sha256(dump_document(value).encode()).hexdigest()[:_DIGITS])


def _of_file(path: Path) -> _Input:
    with suppress(OSError):
        if os.path.isfile(path):  # a pipe can be read only once
            with path.open("rb") as file:
                return _Input(hashlib.file_digest(file, "sha256").hexdigest()[:_DIGITS], path)
    return _Input("no file", path)
