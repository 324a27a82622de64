"""`dadmm report`: write report.html for a run or a sweep."""

import argparse
from contextlib import suppress
from pathlib import Path

from dadmm_mpi.cli.display import say
from dadmm_mpi.environment import launched_rank
from dadmm_mpi.errors import InputError
from dadmm_mpi.experiment.results.report_files import FIGURES
from dadmm_mpi.experiment.sweep.folder import INDEX, SweepFolder
from dadmm_mpi.experiment.sweep.ranking import Ranking


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add FOLDER and --accuracy."""
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="the folder of a run or of a sweep")
    parser.add_argument(
        "--accuracy", type=_accuracy, metavar="E", help="the error at which a sweep's settings are ranked"
    )


def main(arguments: argparse.Namespace) -> int:
    """Write the report that suits the folder, on rank 0 only."""
    from dadmm_mpi.experiment.report.run import report_run
    from dadmm_mpi.experiment.report.sweep import report_sweep

    folder = arguments.folder
    if launched_rank() > 0:
        return 0
    if (folder / INDEX).exists():
        page = report_sweep(Ranking.of(SweepFolder.read(folder), arguments.accuracy))
    elif not (folder / "summary.json").exists():
        cause = "it holds neither summary.json nor sweep.json"
        cause = cause if folder.is_dir() else "there is no such folder"
        raise InputError(f"{folder} is not the folder of a run or a sweep: {cause}")
    elif arguments.accuracy is not None:
        raise InputError(f"--accuracy is for a sweep, and {folder} holds a single run")
    else:
        page = report_run(folder)
    say(f"Wrote {page}, and its figures as PDF and PNG in {page.with_name(FIGURES)}")
    return 0


def _accuracy(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) < 1:
            return float(text)
    raise argparse.ArgumentTypeError(f"must be a number between 0 and 1, such as 1e-6, not {text!r}")
