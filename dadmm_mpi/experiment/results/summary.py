"""summary.json, which says how a run ended and marks its folder as a run."""

import json
import os
import platform
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypedDict, cast

from dadmm_mpi.errors import InputError, RunError
from dadmm_mpi.experiment.config.plan import Plan
from dadmm_mpi.experiment.results.files import reading, write_json
from dadmm_mpi.experiment.results.history_io import read_history
from dadmm_mpi.experiment.results.replaced_run import bring_back
from dadmm_mpi.network.presence import events_of
from dadmm_mpi.runtime.job import Outcome
from dadmm_mpi.version import __version__

FORMAT_VERSION = 1
STOPPED_AT_ONCE = "Stopped at once; `dadmm resume` goes on with it."

_FIGURES = ("objective", "primal_residual", "dual_residual")
_PACKAGES = ("numpy", "scipy", "mpi4py", "cvxpy", "daqp", "clarabel")
_OF_OUTCOME = ("status", "message", "iterations", "rounds", "form", "algorithm", "acceleration", "steps")


class Summary(TypedDict, total=False):
    """The content of summary.json; docs/run-folder.md explains it. Unfinished and old runs lack some keys."""

    format_version: int
    status: str
    message: str
    iterations: int
    rounds: int
    objective: float | None
    bound: float | None
    primal_residual: float | None
    dual_residual: float | None
    problem: str
    form: str | None
    algorithm: str | Any  # None until the rule is chosen, which a finished run's reader need not test
    acceleration: str
    synchronized: bool
    agents: int
    edges: int
    ranks: int
    messages: int
    bytes: int
    messages_lost: int
    control_messages: int
    control_bytes: int
    steps: list[int]
    local_methods: dict[str, dict[str, int]]
    slowest_agent: dict[str, float]
    seconds: dict[str, float]
    events: list[dict[str, Any]]
    notes: list[str]
    findings: list[str]
    files: list[str]
    inputs: dict[str, str]
    versions: dict[str, str]


def opening_summary(plan: Plan, ranks: int) -> Summary:
    """The summary of a run that has yet to iterate."""
    events = [
        {"iteration": iteration, "agent": agent, "event": "join" if joins else "leave"}
        for iteration, agent, joins in events_of(plan.settings.faults.faults())
    ]
    return {
        "format_version": FORMAT_VERSION,
        "status": "running",
        "message": "The run has not ended, or it was killed. If killed, `dadmm resume` goes on with it.",
        "iterations": 0,
        "rounds": 0,
        "objective": None,
        "bound": None,
        "primal_residual": None,
        "dual_residual": None,
        "problem": plan.kind,
        "form": None,
        "algorithm": plan.algorithm.name if isinstance(plan.algorithm.name, str) else None,
        "agents": plan.graph.size,
        "edges": len(plan.graph.ends),
        "ranks": ranks,
        "messages": 0,
        "bytes": 0,
        "seconds": {"total": 0.0, "iterate": 0.0},
        "events": events,
        "notes": plan.notes,
        "versions": {"dadmm-mpi": __version__, "python": platform.python_version()},
    }


def closing_summary(opening: Summary, outcome: Outcome, seconds: float) -> Summary:
    """The summary of a run that has ended, after `seconds` in all."""
    copied = outcome.traffic | {key: getattr(outcome, key) for key in (*_OF_OUTCOME, *_FIGURES, "bound")}
    slowest = outcome.step_seconds.index(max(outcome.step_seconds))
    work: Summary = {
        "synchronized": outcome.is_synchronized,
        "local_methods": {method: use._asdict() for method, use in outcome.local_methods.items()},
        "slowest_agent": {"agent": slowest, "seconds": outcome.step_seconds[slowest]},
        "seconds": {"total": max(seconds, outcome.seconds), "iterate": outcome.seconds},
        "notes": [*opening["notes"], *outcome.notes],
    }
    return opening | cast(Summary, copied) | work


def write_summary(folder: Path, summary: Summary) -> None:
    """Write summary.json, with the versions of the packages added."""
    write_json(folder / "summary.json", summary | {"versions": summary["versions"] | _package_versions()})


def read_summary(folder: Path) -> Summary:
    """A run's summary.json. Refuses a folder that is no run, or of a newer format."""
    path = folder / "summary.json"
    with reading(path, "the summary of a run"):
        try:
            summary: Summary = json.loads(path.read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            raise InputError(f"{folder} is not a run folder: {_why_no_run(folder)}") from None
        version = int(summary["format_version"])
        release = summary["versions"]["dadmm-mpi"]
    if version > FORMAT_VERSION:
        raise InputError(f"{folder} was written by dadmm-mpi {release} in a newer format; upgrade to read it")
    return summary


def _why_no_run(folder: Path) -> str:
    if not folder.is_dir():
        return "it is a file" if folder.exists() else "there is no such folder"
    inside = sorted(folder.glob("*/summary.json"), key=os.path.getmtime)
    return "it holds no summary.json" + (f"; the newest run in it is {inside[-1].parent}" if inside else "")


def seconds_spent(folder: Path) -> float:
    """On a run so far. One that was killed has only its history to tell."""
    with suppress(InputError, LookupError, TypeError):
        total = read_summary(folder)["seconds"]["total"]
        return float(total or read_history(folder / "history.csv")[-1]["seconds"])
    return 0.0


def record_early_end(folder: Path, status: str, message: str) -> None:
    """For a run that gave no outcome. Whichever process calls it first has its say.

    A run that has not iterated leaves no record where it was to replace another: that one is brought back.
    """
    with suppress(InputError, RunError, OSError):
        summary = read_summary(folder)
        if summary["status"] != "running" or bring_back(folder):
            return
        for row in read_history(folder / "history.csv")[-1:]:
            last = {key: row.get(key) for key in (*_FIGURES, "messages", "bytes", "rounds")}
            seconds = dict.fromkeys(("total", "iterate"), row.get("seconds"))
            summary |= cast(Summary, {**last, "iterations": row["iteration"], "seconds": seconds})
        write_summary(folder, summary | {"status": status, "message": message})


@cache
def _package_versions() -> dict[str, str]:
    from importlib import metadata

    versions = {}
    for name in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


def algorithm_of(summary: Summary) -> str:
    """The rule's name, with the method that accelerated it."""
    method = summary.get("acceleration")
    suffix = "" if method in (None, "none") else f" with {method.capitalize()} acceleration"
    return (summary["algorithm"] or "") + suffix
