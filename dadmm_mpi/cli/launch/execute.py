"""What `run` and `resume` share: choosing where the agents run, and telling the user how it went."""

import time
from argparse import Namespace
from collections.abc import Callable

from dadmm_mpi.cli.display import Display, closing_text, say
from dadmm_mpi.cli.launch.mpiexec import Mpiexec, NoLauncher, find_mpiexec
from dadmm_mpi.cli.launch.signals import deferring_signals
from dadmm_mpi.environment import launched_size, usable_cores
from dadmm_mpi.errors import NO_SOLUTION, InputError
from dadmm_mpi.experiment.config.plan import Plan
from dadmm_mpi.experiment.config.source import Config
from dadmm_mpi.experiment.current_world import current_world
from dadmm_mpi.experiment.distribute import on_rank_zero
from dadmm_mpi.experiment.result import Result
from dadmm_mpi.experiment.results.folder import Destination
from dadmm_mpi.experiment.running import run_config, run_plan
from dadmm_mpi.transport.world import SingleProcess

MAX_UNPACKED_AGENTS = 64
_CANNOT_RESTART = (
    "--restarts works only where dadmm starts the ranks itself: mpiexec and srun end all of them when one "
    "dies. Start dadmm without a launcher, or give --restarts to launch/slurm.sbatch; or leave it out, and "
    "go on with `dadmm resume` after a death"
)


def execute(read: Callable[[Namespace], Config], arguments: Namespace, destination: Destination) -> int:
    """Run the config that `read` gives, show the progress and the summary, and give the exit status."""
    if launched_size() is None:
        with Display(animated=True) as display:
            result = _on_this_machine(read(arguments), destination, arguments, display)
    else:
        with Display(animated=False) as display:  # `main` defers signals already
            world = current_world()
            check_ranks(arguments.ranks)
            if arguments.restarts:
                raise InputError(_CANNOT_RESTART)
            config = on_rank_zero(world, lambda: read(arguments))
            result = run_config(config, destination, world, display)
    if current_world().rank == 0:
        say(closing_text(result))
    return 0 if result.status in ("converged", "completed") else NO_SOLUTION


def check_ranks(asked: int | None) -> None:
    """Under the user's own launcher, refuse a --ranks that contradicts it."""
    size = current_world().size
    if asked not in (None, size):
        raise InputError(f"--ranks is {asked}, but the launcher started {size}; leave --ranks out")


def mpiexec_for(ranks: int) -> Mpiexec:
    """The launcher for ranks that the user asked for, so that having none is an error."""
    try:
        return find_mpiexec()
    except NoLauncher as reason:
        raise InputError(f"cannot start {ranks} ranks: {reason}") from None


def _on_this_machine(
    config: Config, destination: Destination, arguments: Namespace, display: Display
) -> Result:
    started = time.perf_counter()
    with config.explaining_errors():
        plan = Plan.from_config(config)
    with config.locating_errors():
        destination.check(plan.settings.warm_start)
        ranks, mpiexec = _choose_ranks(plan.graph.size, arguments.ranks)
        if mpiexec is None and not arguments.restarts:
            plan = plan.with_ties_graph()
            with deferring_signals():
                return run_plan(plan, destination, SingleProcess(), display, started)
        from dadmm_mpi.cli.launch.launcher import Restarts, launch

        stall_limit = plan.settings.stop.stall_limit
        restarts = Restarts(arguments.restarts, stall_limit) if arguments.restarts else Restarts()
        del plan  # rank 0 makes its own
        return launch(mpiexec, ranks, config, destination, display, restarts)


def _choose_ranks(agents: int, asked: int | None) -> tuple[int, Mpiexec | None]:
    if asked and asked > agents:
        raise InputError(f"{asked} ranks are too many for {agents} agents; use at most one rank per agent")
    if asked:
        return asked, (mpiexec_for(asked) if asked > 1 else None)
    ranks = agents if agents <= MAX_UNPACKED_AGENTS else min(usable_cores(), agents)
    try:
        mpiexec = find_mpiexec() if ranks > 1 else None
    except NoLauncher as reason:
        say(f"Running in one process, as {reason}")
        return 1, None
    if ranks < agents:
        say(f"Packing {agents:,} agents onto one rank per core, as they are more than {MAX_UNPACKED_AGENTS}.")
    return ranks, mpiexec
