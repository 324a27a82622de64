"""Options that several commands share."""

import argparse
import os
from functools import partial
from pathlib import Path

from dadmm_mpi.catalog.custom.user_code import named_in
from dadmm_mpi.cli.display import say
from dadmm_mpi.cli.examples import examples
from dadmm_mpi.errors import InputError
from dadmm_mpi.experiment.config.source import Config
from dadmm_mpi.readers.documents.read import parse_value

_NAMED_BY = {
    (".m", ".mat"): "kind: dispatch, case: {}",
    (".csv", ".tsv", ".xlsx", ".data"): "kind: regression, data: {}, target: COLUMN",
    (".py",): "kind: python, model: {}:FUNCTION",
}
_RUNS_CODE = (
    "This command runs any Python model file or rule file that {} names, and says which. "
    "If that comes from somebody else, read it first."
)


def add_config(parser: argparse.ArgumentParser) -> None:
    """Add the argument CONFIG, and --set."""
    parser.add_argument("config", type=Path, metavar="CONFIG", help="a YAML or JSON file")
    parser.epilog = _RUNS_CODE.format("CONFIG")
    add_set(parser)


def add_run(parser: argparse.ArgumentParser) -> None:
    """Add the argument RUN."""
    parser.add_argument("run", type=Path, metavar="RUN", help="a run folder")
    parser.epilog = _RUNS_CODE.format("RUN/config.yaml")


def add_set(parser: argparse.ArgumentParser) -> None:
    """Add --set."""
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change a config key, such as stop.tolerance=1e-8; may be repeated",
    )


def add_ranks(parser: argparse.ArgumentParser) -> None:
    """Add --ranks."""
    parser.add_argument(
        "--ranks", type=partial(_count, 1), metavar="P", help="pack the agents onto P ranks; 1 needs no MPI"
    )


def add_restarts(parser: argparse.ArgumentParser) -> None:
    """Add --restarts."""
    parser.add_argument(
        "--restarts",
        type=partial(_count, 0),
        default=0,
        metavar="N",
        help="when a rank dies, start the job again from its last checkpoint, up to N times",
    )


def read_config(arguments: argparse.Namespace) -> Config:
    """The config that CONFIG names, as changed by --set."""
    try:
        config = Config.read(arguments.config)
    except InputError:
        if advice := _what_was_meant(arguments.config):
            raise InputError(f"{arguments.config} is not a config; {advice}") from None
        raise
    return announce_code(config.with_values(set_values(arguments)))


def announce_code(config: Config) -> Config:
    """Say which Python files the config runs, before any does: it may be somebody else's."""
    for role, path in named_in(config.data, config.folder).items():
        say(f"note: running the {role} file {path}")
    return config


def set_values(arguments: argparse.Namespace) -> dict[str, object]:
    """The values of --set, by dotted key."""
    values: dict[str, object] = {}
    for assignment in arguments.set:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"--set takes KEY=VALUE, such as stop.tolerance=1e-8, not '{assignment}'")
        values.pop(key.strip(), None)  # the last mention also comes last
        values[key.strip()] = parse_value(text)
    return values


def _what_was_meant(path: Path) -> str | None:
    """Advice for a path that is no config, such as a run folder or a data file."""
    if os.path.isfile(f"{path}.yaml"):
        return f"did you mean {path}.yaml?"
    if os.path.isfile(path / "config.yaml"):
        return f"to repeat that run, give {path / 'config.yaml'}"
    if not os.path.exists(path):
        return f"write that example with: dadmm init {path}" if str(path) in examples() else None
    for suffixes, keys in _NAMED_BY.items():
        if path.suffix.lower() in suffixes:
            return f"name it in a YAML file, such as: problem: {{{keys.format(path.name)}}}"
    return None


def _count(least: int, text: str) -> int:
    if not text.isdecimal() or int(text) < least:
        raise argparse.ArgumentTypeError(f"must be a whole number of at least {least}, not {text!r}")
    return int(text)
