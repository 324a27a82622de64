"""A sweep's folder: sweep.json, which lists the runs, and results.csv, which sums them up."""

import json
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, Self

from dadmm_mpi.errors import InputError
from dadmm_mpi.experiment.results.files import reading, write_json, write_table
from dadmm_mpi.experiment.results.folder import check_writable, lock
from dadmm_mpi.experiment.results.history_io import read_history
from dadmm_mpi.experiment.results.report_files import FIGURES, PAGE
from dadmm_mpi.experiment.results.summary import Summary, read_summary
from dadmm_mpi.experiment.sweep.design import written
from dadmm_mpi.experiment.sweep.optimum import Optimum, read_optimum
from dadmm_mpi.experiment.sweep.trials import Trial, unclaimed_run_of
from dadmm_mpi.experiment.sweep.views import Views
from dadmm_mpi.version import __version__

FORMAT_VERSION = 1
INDEX = "sweep.json"
UNFINISHED = ("pending", "running", "interrupted", "failed")

_OWN_FILES = ("results.csv", "runs", "optima", PAGE, FIGURES, "summary.json")
_MEASURES = ("objective", "optimum", "gap", "violation", "primal_residual", "dual_residual")
_COSTS = ("messages", "bytes", "control_bytes", "seconds", "cpu_seconds", "rounds")


@dataclass
class Entry:
    """One run, as sweep.json lists it."""

    setting: str
    variant: str | None
    point: dict[str, str]
    seed: int
    run: str
    """Its folder's name in runs/."""
    problem: str
    """The name of its optimum in optima/."""
    error: str | None = None
    """Why its last attempt failed."""
    cpu_seconds: float | None = None


@dataclass
class SweepFolder:
    """A sweep's folder, and the runs that it lists."""

    path: Path
    title: str
    entries: list[Entry]
    views: Views = field(default_factory=Views)

    @classmethod
    def read(cls, path: Path) -> Self:
        """From the folder's sweep.json."""
        with reading(path / INDEX, "the index of a sweep"):
            index = json.loads((path / INDEX).read_bytes())
            if index["format_version"] > FORMAT_VERSION:
                raise InputError(f"{path} was written in a newer format; upgrade dadmm-mpi to read it")
            return cls(path, index["title"], [Entry(**run) for run in index["runs"]], Views.read(index))

    @classmethod
    @contextmanager
    def take(
        cls, path: Path, title: str, trials: Sequence[Trial], views: Views | None = None
    ) -> Iterator[Self]:
        """Locks the folder and lists the trials in it, each with the run that has its fingerprint."""
        check_sweep_folder(path)
        with ExitStack() as at_end:
            at_end.callback(os.close, lock(path, f"another sweep is writing to {path}; wait for it to end"))
            earlier = cls.read(path).entries if (path / INDEX).exists() else []
            times = {entry.run: entry.cpu_seconds for entry in earlier}
            names = _existing_runs(path, trials)
            sweep = cls(path, title, [], views or Views())
            for trial in trials:
                setting = trial.setting
                run = names.setdefault(trial.fingerprint, _folder_name(trial))
                point = {key: written(value) for key, value in setting.point.items()}
                where = setting.label, setting.variant, point, trial.seed
                sweep.entries.append(Entry(*where, run, trial.problem, cpu_seconds=times.get(run)))
            sweep.save()
            (path / "optima").mkdir(exist_ok=True)
            at_end.callback(sweep.save)
            yield sweep

    def run_path(self, entry: Entry) -> Path:
        """The entry's run folder."""
        return self.path / "runs" / entry.run

    def optimum_path(self, entry: Entry) -> Path:
        """The file of the entry's centralized optimum."""
        return self.path / "optima" / f"{entry.problem}.npz"

    def summary(self, entry: Entry) -> Summary:
        """The run's summary; just a status and a message if it has none."""
        try:
            summary = read_summary(self.run_path(entry))
        except InputError as error:
            begun = (self.run_path(entry) / "summary.json").exists()
            summary = {"status": "failed" if begun else "pending", "message": str(error) if begun else ""}
        return summary | {"status": "failed", "message": entry.error} if entry.error else summary

    def leftovers(self) -> int:
        """How many runs are from earlier versions of the config."""
        return len({run.name for run in self.path.glob("runs/*")} - {entry.run for entry in self.entries})

    def save(self) -> None:
        """Write sweep.json and results.csv."""
        index = {
            "format_version": FORMAT_VERSION,
            "versions": {"dadmm-mpi": __version__},
        } | self.views.stored()
        write_json(self.path / INDEX, index | {"title": self.title, "runs": list(map(asdict, self.entries))})
        optimum = cache(read_optimum)
        rows = [self._row(entry, optimum(self.optimum_path(entry))) for entry in self.entries]
        write_table(self.path / "results.csv", rows)

    def _row(self, entry: Entry, optimum: Optimum | None) -> dict[str, object]:
        found: dict[str, Any] = dict(self.summary(entry))
        with suppress(InputError, IndexError):
            found = read_history(self.run_path(entry) / "history.csv")[-1] | found
        if optimum is not None:
            gap = None if found.get("objective") is None else optimum.gap(found["objective"])
            found |= {"optimum": optimum.objective, "gap": gap}
        found |= {"seconds": found.get("seconds", {}).get("iterate"), "cpu_seconds": entry.cpu_seconds}
        columns = ("status", "iterations", *_MEASURES, *_COSTS)
        return (
            {"setting": entry.setting}
            | ({} if entry.variant is None else {"variant": entry.variant})
            | entry.point
            | {"seed": entry.seed}
            | {column: found.get(column) for column in columns}
            | {"folder": f"runs/{entry.run}", "message": found["message"]}
        )


def check_sweep_folder(path: Path) -> None:
    """Refuse a folder that cannot take a sweep. Changes nothing."""
    check_writable(path)
    if (path / INDEX).exists():
        SweepFolder.read(path)
    elif taken := [name for name in _OWN_FILES if os.path.lexists(path / name)]:
        raise InputError(f"{path / taken[0]} is not part of a sweep; choose another folder with --out")


def _existing_runs(path: Path, trials: Sequence[Trial]) -> dict[str, str]:
    """The names of the folders in runs/, by fingerprint."""
    runs = {run.name.rpartition("-")[2]: run for run in path.glob("runs/*")}
    wanted = {trial.fingerprint: trial for trial in trials}
    unclaimed = {fingerprint: runs[fingerprint] for fingerprint in runs.keys() - wanted.keys()}
    for fingerprint in wanted.keys() - runs.keys():
        name = _folder_name(wanted[fingerprint]).removesuffix(fingerprint)
        namesakes = [run for run in unclaimed.values() if run.name.startswith(name)]
        if run := unclaimed_run_of(wanted[fingerprint], namesakes):
            runs[fingerprint] = run
    return {fingerprint: run.name for fingerprint, run in runs.items()}


def _folder_name(trial: Trial) -> str:
    words = re.sub(r"[^A-Za-z0-9.]+", "-", trial.setting.label)[:60].strip("-.") or "run"
    return f"{words}-seed{trial.seed}-{trial.fingerprint}"
