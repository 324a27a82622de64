"""What `solve` and `Problem` share: their arguments as a config, and their errors under mpiexec."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import TracebackType
from typing import Any

from dadmm_mpi.catalog.custom.user_code import load_object
from dadmm_mpi.environment import launched_size
from dadmm_mpi.errors import FAILED, InputError, RunError, SettingError, exit_status
from dadmm_mpi.experiment.config.graph_section import section_of
from dadmm_mpi.experiment.config.source import Config
from dadmm_mpi.experiment.current_world import current_world, say_once
from dadmm_mpi.experiment.result import Result
from dadmm_mpi.experiment.results.folder import Destination
from dadmm_mpi.transport.world import World

_raised_on_all: list[Exception] = []


@contextmanager
def on_every_rank() -> Iterator[World]:
    """For the body of a function that the user calls on every rank."""
    _refuse_call_on_import()
    if launched_size() not in (None, 1) and sys.excepthook is sys.__excepthook__:
        sys.excepthook = _end_every_rank
    try:
        yield current_world()
    except (InputError, RunError) as error:
        _raised_on_all[:] = [error]
        raise


def config_of(problem: object, graph: object, sections: dict[str, Any], world: World) -> Config:
    """The config that the arguments of `solve` stand for."""
    # Rank 0's graph counts: one drawn without a seed, or built from a set, differs from rank to rank.
    graph = world.broadcast(world.together(lambda: section_of(graph)))
    problem = {"kind": "python", "model": problem} if callable(problem) else problem
    return Config(sections_of(sections) | {"graph": graph, "problem": problem}, Path.cwd())


def sections_of(keywords: dict[str, Any]) -> dict[str, Any]:
    """With Python's short forms written out."""
    sections = dict(keywords)
    if isinstance(sections.get("algorithm"), str | type):
        sections["algorithm"] = {"name": sections["algorithm"]}
    if isinstance(sections.get("warm_start"), Result):
        sections["warm_start"] = _folder_of(sections["warm_start"])
    if "sweep" in sections:
        raise SettingError(("sweep",), "is for `dadmm sweep`; in Python, call solve in a loop")
    return sections


def destination_of(out: str | Path | None, force: bool) -> Destination | None:
    """Where the run folder goes, if there is one."""
    return None if out is None else Destination(Path(out), "replace" if force else "refuse")


def _refuse_call_on_import() -> None:
    """A script that is imported for its model must not run again, and perhaps replace its own run."""
    if any(frame.f_code is load_object.__code__ for frame, _ in traceback.walk_stack(None)):
        caller = traceback.extract_stack(limit=5)[0]
        raise InputError(
            f"{caller.filename}, line {caller.lineno}: solve is called when this file is imported for its "
            'model; put the call under `if __name__ == "__main__":`'
        )


def _folder_of(result: Result) -> Path:
    if result.folder is None:
        raise SettingError(("warm_start",), "that result has no run folder; pass `out` to the earlier solve")
    return result.folder


def _end_every_rank(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
    """Under mpiexec, an uncaught error gives one message, and leaves no rank waiting for this one."""
    if isinstance(error, Exception) and error in _raised_on_all:
        say_once(error)
        sys.exit(exit_status(error))
    current_world().abort("".join(traceback.format_exception(error)).rstrip(), FAILED)
