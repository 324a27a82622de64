"""`dadmm resume`: go on with a run from its last checkpoint."""

import argparse
from pathlib import PurePath

from dadmm_mpi.cli import options
from dadmm_mpi.cli.launch.execute import execute
from dadmm_mpi.errors import InputError
from dadmm_mpi.experiment.config.source import Config
from dadmm_mpi.experiment.results.folder import Destination
from dadmm_mpi.experiment.results.summary import read_summary


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add RUN, --set, --ranks and --restarts."""
    options.add_run(parser)
    options.add_set(parser)
    options.add_ranks(parser)
    options.add_restarts(parser)


def main(arguments: argparse.Namespace) -> int:
    """Run the folder's own config again, in that folder."""
    return execute(_read_config, arguments, Destination(arguments.run, "resume"))


def _read_config(arguments: argparse.Namespace) -> Config:
    read_summary(arguments.run)
    config = Config.read(arguments.run / "config.yaml")
    changes = {}
    for key, value in options.set_values(arguments).items():
        if key.partition(".")[0] in ("stop", "checkpoint") or key == "history.every":
            changes[key] = value
        elif not _agrees(config.data, config.with_values({key: value}).data):
            raise InputError(
                f"a resumed run can change only stop.*, checkpoint.every and history.every, not {key}; "
                f"to go on from its solution under other settings, run anew with warm_start: {arguments.run}"
            )
    return options.announce_code(config.with_values(changes))


def _agrees(stored: object, given: object) -> bool:
    """Whether a run that was `given` this value would store that one, with its defaults and whole paths."""
    if isinstance(stored, dict):
        if isinstance(given, dict):
            return all(_agrees(stored.get(key), value) for key, value in given.items())
        return given is not None and any(_agrees(value, given) for value in stored.values())  # a short form
    if isinstance(stored, list) and isinstance(given, list):
        return len(stored) == len(given) and all(map(_agrees, stored, given))
    if isinstance(stored, str) and isinstance(given, str) and PurePath(stored).is_absolute():
        return stored.endswith(str(PurePath("/", given.removeprefix("~"))))
    return stored == given
