"""`dadmm resume`"""

import argparse
from pathlib import Path

from dadmm_mpi.cli import options
from dadmm_mpi.cli.execute import execute
from dadmm_mpi.errors import InputError
from dadmm_mpi.experiment.config import Config
from dadmm_mpi.experiment.running import Destination
from dadmm_mpi.experiment.summary import read_summary


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", type=Path, metavar="RUN", help="a run folder")
    options.add_set(parser)
    options.add_ranks(parser)


def main(arguments: argparse.Namespace) -> int:
    return execute(lambda: _read_config(arguments), Destination(arguments.run, "resume"), arguments.ranks)


def _read_config(arguments: argparse.Namespace) -> Config:
    read_summary(arguments.run)
    values = options.set_values(arguments)
    for key in values:
        if key.partition(".")[0] not in ("stop", "checkpoint") and key != "history.every":
            raise InputError(
                f"a resumed run can change only stop.*, checkpoint.every and history.every, not {key}; "
                f"to go on from its solution under other settings, run anew with warm_start: {arguments.run}"
            )
    return Config.read(arguments.run / "config.yaml").with_values(values)
