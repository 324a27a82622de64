"""The Python entry point."""

import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dadmm_mpi.experiment.distribute import plan_on_every_rank
from dadmm_mpi.experiment.from_python import config_of, destination_of, on_every_rank
from dadmm_mpi.experiment.kept_agents import KeptAgents
from dadmm_mpi.experiment.loops_of_calls import is_called_in_loop, pass_on
from dadmm_mpi.experiment.result import Result
from dadmm_mpi.experiment.running import Observer, run_plan
from dadmm_mpi.problems.local import LocalProblem, Node

if TYPE_CHECKING:
    import networkx

    from dadmm_mpi.transport.mpi import Communicator


def solve(
    problem: Callable[[Node], LocalProblem] | Mapping[str, object],
    graph: "networkx.Graph | Mapping[str, object] | None" = None,
    *,
    out: str | Path | None = None,
    force: bool = False,
    comm: "Communicator | None" = None,
    **sections: Any,
) -> Result:
    """Solve a problem over a network of agents: in this process, or on all ranks when run under mpiexec.

    Args:
        problem: A function from a `Node` to that agent's `LocalProblem`, or the config's `problem` section.
        graph: A NetworkX graph, or the config's `graph` section. Whole-number nodes become agents 0, 1, …
            in ascending order, and any other nodes in the order of `graph.nodes`.
        out: A run folder to write. By default nothing is written.
        force: Replace a run that is already in `out`.
        comm: An mpi4py communicator, whose ranks solve this problem together; by default all ranks.
            `MPI.COMM_SELF` solves on this rank alone.
        **sections: The config's other sections: `seed`, `algorithm`, `faults`, `stop`, `checkpoint`,
            `history` and `warm_start`. `algorithm` may also be just a name or a `Rule` class.

    Returns:
        The whole network's result, on every rank. A run that ends without a solution raises nothing, so
        look at its `status`.

    Raises:
        InputError: The problem or a setting cannot be used; nothing ran.
        RunError: An agent failed.
        KeyboardInterrupt: Ctrl-C has ended a call that stands in a loop. SIGTERM raises `SystemExit`.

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
    started = time.perf_counter()
    with on_every_rank("solve", comm, sections) as world:
        plan = plan_on_every_rank(config_of(problem, graph, sections, world, comm), world)
        agents = KeptAgents(plan.build, goes_on=False)
        observer = Observer()
        result = run_plan(plan, destination_of(out, force), world, observer, started, agents)
    if observer.stop_signal and is_called_in_loop():
        agents.withdraw_values()
        pass_on(observer.stop_signal)
    return result
