"""`dadmm sweep`: run every combination in a config's sweep section."""

import argparse
import shlex
from functools import partial
from pathlib import Path

from dadmm_mpi.cli import options
from dadmm_mpi.cli.display import aligned, say
from dadmm_mpi.cli.launch.execute import check_ranks, mpiexec_for
from dadmm_mpi.cli.launch.launcher import launch
from dadmm_mpi.cli.launch.signals import deferring_signals
from dadmm_mpi.cli.sweep_display import SweepDisplay
from dadmm_mpi.environment import launched_size
from dadmm_mpi.errors import FAILED, NO_SOLUTION, InputError
from dadmm_mpi.experiment.current_world import current_world
from dadmm_mpi.experiment.distribute import on_rank_zero
from dadmm_mpi.experiment.results.folder import Destination
from dadmm_mpi.experiment.running import run_config
from dadmm_mpi.experiment.sweep.folder import SweepFolder, check_sweep_folder
from dadmm_mpi.experiment.sweep.ranking import Ranking
from dadmm_mpi.experiment.sweep.running import run_sweep
from dadmm_mpi.experiment.sweep.trials import Trial, prepare
from dadmm_mpi.experiment.sweep.views import Views


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add CONFIG, --set, --ranks, --out and --no-optimum."""
    options.add_config(parser)
    options.add_ranks(parser)
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="the sweep's folder; by default runs/ and the config's name"
    )
    parser.add_argument(
        "--no-optimum", action="store_true", help="skip the centralized solves, and judge by residuals"
    )


def main(arguments: argparse.Namespace) -> int:
    """Validate all runs, do those that are not finished, and write the report."""
    world = current_world()
    title = arguments.config.stem
    path = arguments.out or Path("runs", title)
    with SweepDisplay(animated=launched_size() is None) as display:
        checked = on_rank_zero(world, lambda: _checked_trials(arguments, path, display))
        trials, views = world.broadcast(checked or ([], Views()))
        run_one = partial(_run, arguments.ranks if launched_size() is None else None, display)
        is_complete = run_sweep(trials, path, title, views, run_one, world, display, not arguments.no_optimum)
    if not is_complete:
        if world.rank == 0:
            say("interrupted: the same command goes on from here")
        return NO_SOLUTION
    return world.broadcast(on_rank_zero(world, lambda: _conclude(path)) or 0)


def _checked_trials(
    arguments: argparse.Namespace, path: Path, display: SweepDisplay
) -> tuple[list[Trial], Views]:
    ranks = arguments.ranks
    size = current_world().size
    if launched_size() is not None:
        check_ranks(ranks)
    elif ranks and ranks > 1:
        mpiexec_for(ranks)
    check_sweep_folder(path)
    config = options.read_config(arguments)
    trials = prepare(config, display.checking)
    smallest = min(trials, key=lambda trial: trial.agents)
    if smallest.agents < size:
        raise InputError(f"{size} ranks are too many for the {smallest.agents} agents of '{smallest.name}'")
    for note in dict.fromkeys(note for trial in trials for note in trial.notes):
        say(f"note: {note}")
    obstacles = {trial.setting.label: trial.obstacle for trial in trials if trial.obstacle}
    for label, obstacle in obstacles.items():
        display.notice(f"warning: '{label}' will fail, and the others go on: {obstacle}")
    return trials, Views.read(config.data["sweep"])


def _run(ranks: int | None, display: SweepDisplay, trial: Trial, destination: Destination) -> int:
    ranks = min(ranks or 1, trial.agents)
    if ranks > 1:
        launch(mpiexec_for(ranks), ranks, trial.config, destination, display)
        return ranks
    with deferring_signals():
        run_config(trial.config, destination, current_world(), display)
    return current_world().size


def _conclude(path: Path) -> int:
    from dadmm_mpi.experiment.report.sweep import report_sweep

    ranking = Ranking.of(SweepFolder.read(path))
    say("\n".join(ranking.verdict()))
    files = {"results": path / "results.csv", "report": report_sweep(ranking)}
    say(aligned({name: shlex.quote(str(file)) for name, file in files.items()}))
    return FAILED if ranking.statuses["failed"] else 0
