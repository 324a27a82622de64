"""Taking a folder for a run: one writer at a time, and nothing lost that was not asked to go."""

import fcntl
import itertools
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeAlias

from dadmm_mpi.errors import InputError, SettingError
from dadmm_mpi.experiment.results import replaced_run
from dadmm_mpi.experiment.results.files import remove
from dadmm_mpi.experiment.results.report_files import FIGURES, PAGE, remove_report
from dadmm_mpi.experiment.results.summary import read_summary

IfTaken: TypeAlias = Literal["refuse", "replace", "resume", "renumber"]
"""What to do when the folder holds a run. `renumber` takes the next free name instead."""

EXTRAS = {"denoise": ("denoised.png",)}
"""What the problems of a kind add to the folder."""

_RESULTS = (
    "solution.npz",
    "solution.csv",
    "iterates.npz",
    "picture.npz",
    "multipliers.npz",
    "multipliers.csv",
    "prices.csv",
)
_OWN_FILES = (*_RESULTS, "history.csv", "state", *replaced_run.WRITTEN_AT_START)
_HALF_WRITTEN = re.compile(r"\.(.+\.\d+|extras\..+)\.partial")
_BUSY = "another run is writing to {}; wait for it, or choose another folder"


@dataclass(frozen=True)
class Destination:
    """Where a run is to be written."""

    folder: Path
    if_taken: IfTaken = "refuse"
    is_reserved: bool = False
    """Whether the run's launcher holds the folder's lock, and shares it with the run."""

    def check(self, warm_start: Path | None = None) -> None:
        """Refuse a folder that cannot take the run. Changes nothing."""
        path = self.folder
        check_writable(path)
        if self.if_taken in ("resume", "renumber"):
            return
        if _recorded_files(path) is None and _recorded_files(path / replaced_run.REPLACED) is None:
            _refuse_foreign(path, [*_OWN_FILES, PAGE, FIGURES, replaced_run.REPLACED])
        elif self.if_taken == "refuse":
            raise InputError(f"{path} already holds a run; choose another folder, or replace it with --force")
        if self.if_taken == "replace" and warm_start and warm_start.resolve() == path.resolve():
            raise SettingError(("warm_start",), "is the run that would be replaced; write to another folder")


class RunFolder:
    """Locked from construction to `release`. A replaced run is only set aside until `drop_earlier_run`."""

    def __init__(self, destination: Destination, extras: Sequence[str]) -> None:
        self.path = path = destination.folder
        self.is_fresh = destination.if_taken != "resume"
        self._created = [folder for folder in (path, *path.absolute().parents) if not os.path.lexists(folder)]
        if destination.if_taken == "renumber":
            with _explained(path):
                self.path = path = _make_numbered(path)
            self._created = [path, *self._created[1:]]
        self._lock = lock(path, _BUSY.format(path), is_shared=destination.is_reserved)
        try:
            with _explained(path):
                destination.check()
                if self.is_fresh:
                    replaced_run.bring_back(path)  # from a run that was killed before it iterated
                _refuse_foreign(path, [name for name in extras if name not in _result_files(path)])
                if self.is_fresh:
                    replaced_run.set_aside(path, _own_files(path))
                self._outdated = _result_files(path)
        except InputError:
            self.release()
            raise

    def commit(self) -> None:
        """The input counts as good, so what a killed writer left can go."""
        remove(self.path, filter(_HALF_WRITTEN.fullmatch, os.listdir(self.path)))

    def drop_earlier_run(self) -> None:
        """The run has iterated, so the one that it replaces goes, or the results that it goes on from."""
        replaced_run.discard(self.path)
        remove(self.path, self._outdated)
        remove_report(self.path)

    def undo(self) -> None:
        """Nothing ran: leave all as it was found."""
        with suppress(OSError):
            if self.is_fresh and not replaced_run.bring_back(self.path):
                remove(self.path, _OWN_FILES)
                for folder in self._created:
                    folder.rmdir()

    def release(self) -> None:
        """Let other runs have the folder."""
        os.close(self._lock)


def reserve(path: Path) -> int:
    """As `lock`, but the folder stays open to a `Destination` that `is_reserved`."""
    descriptor = lock(path, _BUSY.format(path))
    with suppress(OSError):
        fcntl.flock(descriptor, fcntl.LOCK_SH)
    return descriptor


def lock(path: Path, if_busy: str, is_shared: bool = False) -> int:
    """Make the folder and lock it, until the descriptor that is returned is closed."""
    with _explained(path):
        path.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(path, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, (fcntl.LOCK_SH if is_shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise InputError(if_busy) from None
    except OSError:
        pass  # some cluster file systems have no locks
    return descriptor


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = "a file has that name" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot write to the folder {path}: {cause}") from None


def check_writable(path: Path) -> None:
    """Refuse a folder that cannot be made or written to."""
    nearest = next(folder for folder in (path, *path.absolute().parents) if os.path.exists(folder))
    if not nearest.is_dir():
        raise InputError(f"cannot write to the folder {path}: {nearest} is a file")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"cannot write to the folder {path}: {nearest} is read-only, or not yours")


def _refuse_foreign(path: Path, names: Sequence[str]) -> None:
    for name in names:
        if os.path.lexists(path / name):
            cause = "is not part of a run and would be lost"
            raise InputError(f"{path / name} {cause}; move it, or choose another folder")


def _result_files(path: Path) -> list[str]:
    """What a run writes at its end, including the extras that this one has written."""
    return list(dict.fromkeys([*_RESULTS, *(_recorded_files(path) or ())]))


def _recorded_files(path: Path) -> list[str] | None:
    """None where there is no run. Only names within the folder count, whatever the summary says."""
    try:
        summary = read_summary(path)
    except InputError:
        return None
    recorded = summary.get("files", EXTRAS.get(summary.get("problem", ""), ()))  # if killed as it wrote them
    return [name for name in os.listdir(path) if name in recorded]


def _own_files(path: Path) -> list[str]:
    return [name for name in sorted({*_result_files(path), *_OWN_FILES}) if os.path.lexists(path / name)]


def _make_numbered(path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    numbers = itertools.count(2)
    candidate = path
    while True:
        with suppress(FileExistsError):
            candidate.mkdir()
            return candidate
        candidate = path.with_name(f"{path.name}-{next(numbers)}")
