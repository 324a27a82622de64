"""What `run` and `resume` share: choosing where the agents run, and telling the user how it went."""

import time
from collections.abc import Callable

from dadmm_mpi.cli.display import Display, closing_text, say
from dadmm_mpi.cli.launch.mpiexec import Mpiexec, NoLauncher, find_mpiexec
from dadmm_mpi.cli.main import NO_SOLUTION
from dadmm_mpi.cli.signals import deferring_signals
from dadmm_mpi.environment import launched_size, usable_cores
from dadmm_mpi.errors import InputError
from dadmm_mpi.experiment.config.plan import Plan
from dadmm_mpi.experiment.config.source import Config
from dadmm_mpi.experiment.launched import current_world
from dadmm_mpi.experiment.result import Result
from dadmm_mpi.experiment.running import Destination, run_config_of_rank_zero, run_plan
from dadmm_mpi.transport.world import SingleProcess

MAX_UNPACKED_AGENTS = 64


def execute(read_config: Callable[[], Config], destination: Destination, ranks: int | None) -> int:
    """Run, show the progress and the summary, and give the exit status."""
    if launched_size() is None:
        with Display(animated=True) as display:
            result = _on_this_machine(read_config(), destination, ranks, display)
    else:
        result = _under_launcher(read_config, destination, ranks)
    if current_world().rank == 0:
        say(closing_text(result))
    return 0 if result.status in ("converged", "completed") else NO_SOLUTION


def _under_launcher(read_config: Callable[[], Config], destination: Destination, ranks: int | None) -> Result:
    with deferring_signals(), Display(animated=False) as display:
        world = current_world()
        if ranks not in (None, world.size):
            raise InputError(f"--ranks is {ranks}, but the launcher started {world.size}; leave --ranks out")
        config = world.together(lambda: read_config() if world.rank == 0 else None)
        return run_config_of_rank_zero(config, destination, world, display)


def _on_this_machine(config: Config, destination: Destination, ranks: int | None, display: Display) -> Result:
    started = time.perf_counter()
    with config.locating_errors():
        plan = SingleProcess().together(lambda: Plan.from_config(config))
        destination.check(plan)
        ranks, mpiexec = _choose_ranks(plan.graph.size, ranks)
        if mpiexec is None:
            with deferring_signals():
                return run_plan(plan, destination, SingleProcess(), display, started)
        from dadmm_mpi.cli.launch.launcher import launch

        del plan  # rank 0 makes its own
        return launch(mpiexec, ranks, config, destination, display)


def _choose_ranks(agents: int, asked: int | None) -> tuple[int, Mpiexec | None]:
    if asked is not None and asked > agents:
        raise InputError(f"{asked} ranks are too many for {agents} agents; use at most one rank per agent")
    ranks = asked or (agents if agents <= MAX_UNPACKED_AGENTS else min(usable_cores(), agents))
    try:
        mpiexec = find_mpiexec() if ranks > 1 else None
    except NoLauncher as reason:
        if asked:
            raise InputError(f"cannot start {asked} ranks: {reason}") from None
        say(f"Running in one process, as {reason}")
        return 1, None
    if not asked and ranks < agents:
        say(f"Packing {agents:,} agents onto one rank per core, as they are more than {MAX_UNPACKED_AGENTS}.")
    return ranks, mpiexec
