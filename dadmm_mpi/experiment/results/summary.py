"""summary.json, which says how a run ended and marks its folder as a run."""

import json
import os
import platform
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

from dadmm_mpi.errors import InputError, RunError
from dadmm_mpi.experiment.config.plan import Plan
from dadmm_mpi.experiment.results.files import write_json
from dadmm_mpi.experiment.results.history import read_history
from dadmm_mpi.experiment.results.replaced import bring_back
from dadmm_mpi.runtime.job import Outcome
from dadmm_mpi.version import __version__

FORMAT_VERSION = 1
STOPPED_AT_ONCE = "Stopped at once; `dadmm resume` goes on with it."
Summary: TypeAlias = dict[str, Any]

_FIGURES = ("objective", "primal_residual", "dual_residual")
_PACKAGES = ("numpy", "scipy", "mpi4py", "cvxpy", "daqp", "clarabel")


def opening_summary(plan: Plan, ranks: int) -> Summary:
    return {
        "format_version": FORMAT_VERSION,
        "status": "running",
        "message": "The run has not ended, or it was killed. If killed, `dadmm resume` goes on with it.",
        "iterations": 0,
        "rounds": 0,
        **dict.fromkeys(_FIGURES),
        "problem": plan.kind,
        "form": None,
        "algorithm": plan.algorithm.name if isinstance(plan.algorithm.name, str) else None,
        "agents": plan.graph.size,
        "edges": len(plan.graph.edges),
        "ranks": ranks,
        "messages": 0,
        "bytes": 0,
        "seconds": {"total": 0.0, "iterate": 0.0},
        "notes": plan.notes,
        "versions": {"dadmm-mpi": __version__, "python": platform.python_version()},
    }


def closing_summary(opening: Summary, outcome: Outcome, seconds: float) -> Summary:
    keys = (
        "status",
        "message",
        "iterations",
        "rounds",
        *_FIGURES,
        "form",
        "algorithm",
        "acceleration",
        "steps",
    )
    slowest = outcome.step_seconds.index(max(outcome.step_seconds))
    work = {
        "local_methods": {method: use._asdict() for method, use in outcome.local_methods.items()},
        "slowest_agent": {"agent": slowest, "seconds": outcome.step_seconds[slowest]},
        "seconds": {"total": max(seconds, outcome.seconds), "iterate": outcome.seconds},
    }
    return opening | outcome.traffic | {key: getattr(outcome, key) for key in keys} | work


def write_summary(folder: Path, summary: Summary) -> None:
    write_json(folder / "summary.json", summary | {"versions": summary["versions"] | _package_versions()})


def read_summary(folder: Path) -> Summary:
    path = folder / "summary.json"
    try:
        summary = json.loads(path.read_bytes())
        version, written_by = int(summary["format_version"]), summary["versions"]["dadmm-mpi"]
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{folder} is not a run folder: {_why_no_run(folder)}") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path} is damaged, or is not the summary of a run") from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{folder} was written by dadmm-mpi {written_by} in a newer format; upgrade to read it"
        )
    return dict(summary)


def _why_no_run(folder: Path) -> str:
    if not folder.is_dir():
        return "it is a file" if folder.exists() else "there is no such folder"
    inside = sorted(folder.glob("*/summary.json"), key=os.path.getmtime)
    return "it holds no summary.json" + (f"; the newest run in it is {inside[-1].parent}" if inside else "")


def seconds_spent(folder: Path) -> float:
    """On a run so far. One that was killed has only its history to tell."""
    with suppress(InputError, LookupError, TypeError):
        return float(
            read_summary(folder)["seconds"]["total"] or read_history(folder / "history.csv")[-1]["seconds"]
        )
    return 0.0


def record_early_end(folder: Path, status: str, message: str) -> None:
    """For a run that gave no outcome. Any process may call it; the first word stands.

    A run that has not iterated leaves no record where it was to replace another: that one is brought back.
    """
    with suppress(InputError, RunError, OSError):
        summary = read_summary(folder)
        if summary["status"] != "running" or bring_back(folder):
            return
        for row in read_history(folder / "history.csv")[-1:]:
            summary |= {key: row.get(key) for key in (*_FIGURES, "messages", "bytes", "rounds")}
            summary["iterations"] = row["iteration"]
            summary["seconds"] = dict.fromkeys(("total", "iterate"), row.get("seconds"))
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
