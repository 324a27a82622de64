"""The run folder between one job and the next. A rank may have died at any step of taking or filling it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Self

from dadmm_mpi.errors import InputError
from dadmm_mpi.experiment.results.files import remove, writing
from dadmm_mpi.experiment.results.folder import Destination, RunFolder, reserve
from dadmm_mpi.experiment.results.replaced_run import REPLACED, WRITTEN_AT_START, bring_back
from dadmm_mpi.experiment.results.summary import Summary, read_summary, record_early_end, write_summary
from dadmm_mpi.runtime.checkpoint.keep_and_resume import survey_checkpoints
from dadmm_mpi.transport.world import SingleProcess

_HALF_WRITTEN = (
    "checkpoints/.*.partial",
    "state/.*.partial",
    *(f".{name}.*.partial" for name in WRITTEN_AT_START),
)


class Recovery:
    """Remembers a destination as it was found, and keeps other runs out of it, also between two jobs.

    Use it in a `with`, which gives the folder up, and leaves no empty one behind.
    `opening` is always the summary that rank 0 sent once it had the folder, or None if it never got so far.
    """

    def __init__(self, destination: Destination) -> None:
        parents = [path for path in destination.folder.absolute().parents if not os.path.lexists(path)]
        is_new = destination.if_taken == "renumber" or not os.path.lexists(destination.folder)
        if destination.if_taken == "renumber":  # here, as rank 0 might die before it tells the number
            numbered = RunFolder(destination, ())
            numbered.release()
            destination = Destination(numbered.path)
        self.destination = replace(destination, is_reserved=True)
        self.folder = destination.folder
        self._lock = reserve(self.folder)
        self._created = [self.folder, *parents] if is_new else []
        self._earlier_summaries = {
            _identity(folder / "summary.json") for folder in (self.folder, self.folder / REPLACED)
        }
        self._earlier_summaries.discard(None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        with suppress(OSError):
            for path in self._created:
                path.rmdir()
        os.close(self._lock)

    def is_complete(self) -> bool:
        """Whether the run has written its closing summary, which comes after all else."""
        return self._has_new_summary() and "files" in read_summary(self.folder)

    def can_resume(self, opening: Summary | None) -> bool:
        """Whether the folder keeps a checkpoint of this run."""
        with suppress(InputError), self._tidied():
            return self._holds_this_run(opening) and any(self.folder.glob("checkpoints/*"))
        return False

    def record(self, status: str, message: str, opening: Summary | None) -> None:
        """Say in the summary why the run has ended early."""
        with suppress(InputError), self._tidied():
            if self._holds_this_run(opening):
                record_early_end(self.folder, status, message)

    def prepare_restart(self, opening: Summary | None) -> tuple[Destination, int]:
        """Where the next job writes, and the iteration from which it goes on."""
        with self._tidied():
            if not self._holds_this_run(opening):
                return self.destination, 0
            if opening:
                summary = read_summary(self.folder)
                if summary["status"] == "failed":  # by the watchdog
                    write_summary(self.folder, summary | {"status": "running", "message": opening["message"]})
            newest = survey_checkpoints(self.folder, SingleProcess()).newest
            if newest or self._resumes:
                iteration = min((file_set.iteration for file_set in newest.values()), default=0)
                return replace(self.destination, if_taken="resume"), iteration
            if self._earlier_summaries or (self.folder / "history.csv").exists():
                return replace(self.destination, if_taken="replace"), 0
            remove(self.folder, WRITTEN_AT_START)  # bad input may yet come to light, and must leave nothing
            return self.destination, 0

    @property
    def _resumes(self) -> bool:
        return self.destination.if_taken == "resume"

    def _holds_this_run(self, opening: Summary | None) -> bool:
        """Whether the folder holds this run, and not the one to be replaced or one made meanwhile."""
        if self._resumes:
            return True
        if not self._has_new_summary():
            return False
        has_iterated = any((self.folder / name).exists() for name in ("history.csv", "checkpoints"))
        return bool(opening) or not has_iterated

    def _has_new_summary(self) -> bool:
        return _identity(self.folder / "summary.json") not in {None, *self._earlier_summaries}

    @contextmanager
    def _tidied(self) -> Iterator[None]:
        """Remove half-written files, and bring a replaced run back unless this one has iterated."""
        with writing(self.folder):
            for pattern in _HALF_WRITTEN:
                for path in self.folder.glob(pattern):
                    path.unlink()
            if not self._resumes:
                bring_back(self.folder)
            yield


def _identity(file: Path) -> tuple[int, int] | None:
    """A file's inode and time. They outlast a move, and tell apart two runs with the same summary."""
    with suppress(OSError):
        status = file.stat()
        return status.st_ino, status.st_mtime_ns
    return None
