"""The Python entry point."""

import sys
import traceback
from collections.abc import Callable, Mapping
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Any

from dadmm_mpi.catalog.custom.user_code import load_object
from dadmm_mpi.environment import launched_size
from dadmm_mpi.errors import FAILED, InputError, RunError, SettingError, exit_status
from dadmm_mpi.experiment.config.graph_section import section_of
from dadmm_mpi.experiment.config.source import Config
from dadmm_mpi.experiment.current_world import current_world, say_once
from dadmm_mpi.experiment.result import Result
from dadmm_mpi.experiment.results.folder import Destination
from dadmm_mpi.experiment.running import run_config
from dadmm_mpi.problems.local import LocalProblem, Node

if TYPE_CHECKING:
    import networkx

_raised_on_all: list[Exception] = []


def solve(
    problem: Callable[[Node], LocalProblem] | Mapping[str, object],
    graph: "networkx.Graph | Mapping[str, object] | None" = None,
    *,
    out: str | Path | None = None,
    force: bool = False,
    **sections: Any,
) -> Result:
    """Solve a problem over a network of agents: in this process, or on all ranks when run under mpiexec.

    Args:
        problem: A function from a `Node` to that agent's `LocalProblem`, or the config's `problem` section.
        graph: A NetworkX graph, or the config's `graph` section. Whole-number nodes become agents 0, 1, …
            in ascending order, and any other nodes in the order of `graph.nodes`.
        out: A run folder to write. By default nothing is written.
        force: Replace a run that is already in `out`.
        **sections: The config's other sections: `seed`, `algorithm`, `faults`, `stop`, `checkpoint`,
            `history` and `warm_start`. `algorithm` may also be just a name or a `Rule` class.

    Returns:
        The whole network's result, on every rank. A run that ends without a solution raises nothing, so
        look at its `status`.

    Raises:
        InputError: The problem or a setting cannot be used; nothing ran.
        RunError: An agent failed.

    Examples:
        Five agents in a ring agree on the mean of their numbers, though a third of their messages are lost.

        >>> import cvxpy as cp
        >>> import dadmm_mpi as dadmm
        >>> def agent(node):
        ...     x = cp.Variable()
        ...     return dadmm.from_cvxpy(x, cost=(x - node.index) ** 2)
        >>> result = dadmm.solve(agent, {"kind": "ring", "agents": 5}, faults={"message_loss": 0.33})
        >>> result.status, round(result.x[0].item(), 3)
        ('converged', 2.0)
    """
    _refuse_call_on_import()
    if launched_size() not in (None, 1) and sys.excepthook is sys.__excepthook__:
        sys.excepthook = _end_every_rank
    try:
        world = current_world()
        # Rank 0's graph counts: one drawn without a seed, or built from a set, differs from rank to rank.
        sections["graph"] = world.broadcast(world.together(lambda: section_of(graph)))
        sections["problem"] = {"kind": "python", "model": problem} if callable(problem) else problem
        if isinstance(sections.get("algorithm"), str | type):
            sections["algorithm"] = {"name": sections["algorithm"]}
        if isinstance(sections.get("warm_start"), Result):
            sections["warm_start"] = _folder_of(sections["warm_start"])
        if "sweep" in sections:
            raise SettingError(("sweep",), "is for `dadmm sweep`; in Python, call solve in a loop")
        destination = None if out is None else Destination(Path(out), "replace" if force else "refuse")
        return run_config(Config(sections, Path.cwd()), destination, world)
    except (InputError, RunError) as error:
        _raised_on_all[:] = [error]
        raise


def _refuse_call_on_import() -> None:
    """A script that is imported for its model must not run again, and perhaps replace its own run."""
    if any(frame.f_code is load_object.__code__ for frame, _ in traceback.walk_stack(None)):
        caller = traceback.extract_stack(limit=3)[0]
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
