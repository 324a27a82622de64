"""`dadmm run`: solve the problem in a config."""

import argparse
import time
from pathlib import Path

from dadmm_mpi.cli import options
from dadmm_mpi.cli.display import say
from dadmm_mpi.cli.launch.execute import execute
from dadmm_mpi.experiment.config.source import Config
from dadmm_mpi.experiment.results.folder import Destination


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add CONFIG, --set, --ranks, --restarts, --out and --force."""
    options.add_config(parser)
    options.add_ranks(parser)
    options.add_restarts(parser)
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="the run folder; by default a new one in runs/"
    )
    parser.add_argument("--force", action="store_true", help="replace a run that is already in DIR")


def main(arguments: argparse.Namespace) -> int:
    """Choose the run folder, and run the config."""
    if arguments.out is None:
        name = f"{arguments.config.stem}-{time.strftime('%Y%m%d-%H%M%S')}"
        destination = Destination(Path("runs", name), "renumber")
    else:
        destination = Destination(arguments.out, "replace" if arguments.force else "refuse")
    return execute(_read_config, arguments, destination)


def _read_config(arguments: argparse.Namespace) -> Config:
    config = options.read_config(arguments)
    if config.data.get("sweep"):
        say("note: this is one run, without the config's sweep section; `dadmm sweep` runs that")
    return config
