"""What `solve` and `Problem` share: their arguments as a config, and their errors under mpiexec."""

import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from numbers import Real
from pathlib import Path
from types import TracebackType
from typing import Any

from dadmm_mpi.catalog.custom.user_code import load_object
from dadmm_mpi.environment import launched_rank, launched_size
from dadmm_mpi.errors import FAILED, NO_SOLUTION, InputError, RunError, SettingError, exit_status
from dadmm_mpi.experiment.config.graph_section import section_of
from dadmm_mpi.experiment.config.source import Config
from dadmm_mpi.experiment.current_world import say_once, world_for
from dadmm_mpi.experiment.rank_differences import note_different_problems, require_same_settings
from dadmm_mpi.experiment.result import Result
from dadmm_mpi.experiment.results.folder import Destination
from dadmm_mpi.runtime.job import Limits
from dadmm_mpi.transport.mpi_library import library_version
from dadmm_mpi.transport.roll_call import ALONE_OR_TOGETHER, RollCall
from dadmm_mpi.transport.world import World


@contextmanager
def on_every_rank(call: str, comm: object, *sections: Mapping[str, Any]) -> Iterator[World]:
    """For the body of a function that the user calls on every rank of `comm`, which may be a known world.

    It begins once all have made this `call`. The first of the `sections` with a stall limit bounds the wait.
    """
    _refuse_call_on_import()
    if launched_size() not in (None, 1) and sys.excepthook is sys.__excepthook__:
        sys.excepthook = _end_every_rank
    roll_call = RollCall(call, _stall_limit(sections))
    is_whole_job = comm is None
    try:
        world = comm if isinstance(comm, World) else world_for(comm, roll_call)
        is_whole_job |= world.size == launched_size()
        calls = world.meet(roll_call, call)
        for rank, other in enumerate(calls):
            if other != calls[0]:
                raise InputError(f"rank 0 calls {calls[0]}, but rank {rank} {other}. {ALONE_OR_TOGETHER}")
        yield world
    except (InputError, RunError) as error:
        error.is_on_every_rank = is_whole_job
        raise


def config_of(problem: object, graph: object, sections: dict[str, Any], world: World, comm: object) -> Config:
    """The config that the arguments of `solve` stand for, once it is known to be that of every rank."""
    graph = world.together(lambda: section_of(graph))
    sections = world.together(lambda: sections_of(sections))
    if world.size > 1:
        settings = world.together(Config(sections | {"problem": {}}, Path.cwd()).settings)
        require_same_settings(world, settings, {"kind": "python"} if callable(problem) else problem)
        if all(world.gather(comm is None)):  # whoever names the ranks knows that they work together
            note_different_problems(world, problem if callable(problem) else None, graph)
    # Rank 0's graph counts: one drawn without a seed, or built from a set, differs from rank to rank.
    graph = world.broadcast(graph)
    problem = {"kind": "python", "model": problem} if callable(problem) else problem
    return Config(sections | {"graph": graph, "problem": problem}, Path.cwd())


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


def _stall_limit(sections: tuple[Mapping[str, Any], ...]) -> float:
    """Before the settings are validated, which needs all ranks."""
    stops = (given["stop"] for given in sections if isinstance(given.get("stop"), Mapping))
    limits = (stop["stall_limit"] for stop in stops if isinstance(stop.get("stall_limit"), Real))
    return float(next(limits, Limits.stall_limit))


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
    if isinstance(error, InputError | RunError) and error.is_on_every_rank:
        say_once(error)
        sys.exit(exit_status(error))
    if library_version() is None:
        sys.__excepthook__(kind, error, trace)
        return
    from dadmm_mpi.transport.mpi import end_job

    if isinstance(error, InputError | RunError):
        end_job(f"on rank {launched_rank()}: {error}", exit_status(error))
    if isinstance(error, KeyboardInterrupt):
        end_job("interrupted", NO_SOLUTION)
    end_job("".join(traceback.format_exception(error)).rstrip(), FAILED)
