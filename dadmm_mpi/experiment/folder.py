"""Taking a folder for a run: one writer at a time, and nothing lost that was not asked to go."""

import fcntl
import itertools
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Literal, TypeAlias

from dadmm_mpi.errors import InputError
from dadmm_mpi.experiment.summary import read_summary

IfTaken: TypeAlias = Literal["refuse", "replace", "resume", "renumber"]
"""What to do when the folder holds a run. `renumber` takes the next free name instead."""

RESULTS = ("solution.npz", "solution.csv", "iterates.npz", "picture.npz", "report.html", "report-figures")
_OWN_FILES = (*RESULTS, "history.csv", "graph.npz", "checkpoints", "state", "config.yaml", "summary.json")
_REPLACED = ".replaced"


class RunFolder:
    """Locked from construction to `release`. A replaced run is only set aside until `commit`."""

    def __init__(self, path: Path, if_taken: IfTaken) -> None:
        self.path = path
        self.is_fresh = if_taken != "resume"
        self._created = [folder for folder in (path, *path.absolute().parents) if not os.path.lexists(folder)]
        with self._explained():
            if if_taken == "renumber":
                self.path = _make_numbered(path)
                self._created = [self.path, *self._created[1:]]
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(self.path, os.O_RDONLY)
        try:
            with self._explained():
                self._take_lock()
                check_folder(self.path, if_taken)
                if self.is_fresh:
                    remove(self.path, [_REPLACED])
                    _move(self.path, self.path / _REPLACED, _own_files(self.path))
        except InputError:
            self.release()
            raise

    def commit(self) -> None:
        """The run has really begun."""
        remove(self.path, [_REPLACED, *(path.name for path in self.path.glob(".*.partial"))])

    def undo(self) -> None:
        """Nothing ran: leave all as it was found."""
        if self.is_fresh:
            with suppress(OSError):
                remove(self.path, _OWN_FILES)
                if (replaced := self.path / _REPLACED).exists():
                    _move(replaced, self.path, os.listdir(replaced))
                    replaced.rmdir()
                for folder in self._created:
                    folder.rmdir()

    def release(self) -> None:
        os.close(self._lock)

    def _take_lock(self) -> None:
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"another run is writing to {self.path}; wait for it, or choose another folder"
            ) from None
        except OSError:
            pass  # some cluster file systems have no locks

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = "a file has that name" if isinstance(error, FileExistsError) else error.strerror
            raise InputError(f"cannot write to the folder {self.path}: {cause}") from None


def check_folder(path: Path, if_taken: IfTaken) -> None:
    """Refuses a folder that cannot take the run. Changes nothing."""
    nearest = next(folder for folder in (path, *path.absolute().parents) if os.path.exists(folder))
    if not nearest.is_dir():
        raise InputError(f"cannot write to the folder {path}: {nearest} is a file")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"cannot write to the folder {path}: {nearest} is read-only, or not yours")
    if if_taken in ("resume", "renumber") or not (present := _own_files(path)):
        return
    if _recorded_files(path) is None:
        raise InputError(f"{path / present[0]} is not part of a run and would be lost; choose another folder")
    if if_taken == "refuse":
        raise InputError(f"{path} already holds a run; choose another folder, or replace it with --force")


def result_files(path: Path) -> list[str]:
    """What a run writes at its end, including a problem's own extras."""
    return list(dict.fromkeys([*RESULTS, *(_recorded_files(path) or ())]))


def remove(folder: Path, names: Iterable[str]) -> None:
    for name in names:
        if (folder / name).is_dir() and not (folder / name).is_symlink():
            shutil.rmtree(folder / name)
        else:
            (folder / name).unlink(missing_ok=True)


def _recorded_files(path: Path) -> list[str] | None:
    """None where there is no run. Only names within the folder count, whatever the summary says."""
    try:
        recorded = read_summary(path).get("files", ())
    except InputError:
        return None
    return [name for name in os.listdir(path) if name in recorded]


def _own_files(path: Path) -> list[str]:
    return [
        name for name in dict.fromkeys([*result_files(path), *_OWN_FILES]) if os.path.lexists(path / name)
    ]


def _move(source: Path, target: Path, names: Iterable[str]) -> None:
    for name in names:
        target.mkdir(exist_ok=True)
        (source / name).rename(target / name)


def _make_numbered(path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    numbers, candidate = itertools.count(2), path
    while True:
        try:
            candidate.mkdir()
            return candidate
        except FileExistsError:
            candidate = path.with_name(f"{path.name}-{next(numbers)}")
