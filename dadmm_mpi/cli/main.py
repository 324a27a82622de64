"""The `dadmm` command. A subcommand is a file with `add_arguments(parser)` and `main(arguments) -> int`."""

import argparse
import contextlib
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from dadmm_mpi.cli.launch.signals import deferring_signals
from dadmm_mpi.environment import (
    importing_quickly,
    launched_rank,
    launched_size,
    leave_slurm_step,
    use_one_blas_thread,
)
from dadmm_mpi.errors import BAD_INPUT, FAILED, NO_SOLUTION, InputError, RunError, exit_status, suggest
from dadmm_mpi.version import __version__

COMMANDS = {
    "run": "solve the problem in a config, with one MPI rank per agent",
    "check": "validate a config and print its sizes, without running it",
    "verify": "judge a run's status and solution by a centralized solve",
    "resume": "go on with a run from its last checkpoint",
    "sweep": "run every combination in a config's sweep section, and compare them",
    "report": "write report.html and figures for a run or a sweep",
    "init": "list the example configs, or write one into the current folder",
    "list": "show the algorithms, problem kinds and graph kinds",
    "doctor": "say which MPI is in use, and test it with two ranks",
}
_SEVERAL_TASKS = "--ranks is 1, but Slurm started several tasks, and only task 0 runs; leave --ranks out"


def main(words: Sequence[str] | None = None) -> int:
    """Carry out a command line, by default this process's, and give the exit status."""
    use_one_blas_thread()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace", line_buffering=True)
    try:
        words = list(sys.argv[1:] if words is None else words)
        # Before the imports, as a rank that a signal ends in them looks to its launcher like one that died.
        is_rank_of_run = launched_size() is not None and words[:1] in (["run"], ["resume"])
        with deferring_signals() if is_rank_of_run else contextlib.nullcontext():
            return _parse_and_carry_out(words)
    except (InputError, RunError) as error:
        from dadmm_mpi.experiment.current_world import say_once

        say_once(error)
        return exit_status(error)
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return NO_SOLUTION
    except BrokenPipeError:  # as in `dadmm list | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED


def _parse_and_carry_out(words: list[str]) -> int:
    with importing_quickly():
        arguments = _parse(words)
    if getattr(arguments, "ranks", None) == 1:
        task = leave_slurm_step()
        if task == 1:  # only the other tasks can tell that task 0 is not alone
            print(f"error: {_SEVERAL_TASKS}", file=sys.stderr)
        if task:
            return BAD_INPUT
    return _carry_out(arguments)


def _carry_out(arguments: argparse.Namespace) -> int:
    try:
        return int(import_module(f"dadmm_mpi.cli.commands.{arguments.command}").main(arguments))
    except (InputError, RunError, BrokenPipeError):
        raise
    except Exception as error:  # such as MemoryError; other ranks would wait for this one for ever
        from dadmm_mpi.experiment.current_world import current_world
        from dadmm_mpi.tracebacks import describe

        current_world().abort(describe(error), FAILED)


def _parse(words: list[str]) -> argparse.Namespace:
    if words[:1] in ([], ["help"]):
        words = [*words[1:2], "--help"]
    parser = argparse.ArgumentParser(
        prog="dadmm",
        description="Decentralized convex optimization by ADMM over MPI.",
        epilog="To begin: dadmm init dispatch && dadmm run dispatch.yaml",
    )
    parser.add_argument("--version", action="version", version=f"dadmm-mpi {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose in COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        if words[:1] == [name]:  # only the chosen command's imports are paid for
            import_module(f"dadmm_mpi.cli.commands.{name}").add_arguments(command)
    if not words[0].startswith("-") and words[0] not in COMMANDS:
        raise InputError(f"there is no command '{words[0]}'; {suggest(words[0], COMMANDS)}")
    with contextlib.redirect_stderr(io.StringIO() if launched_rank() else sys.stderr):
        return parser.parse_args(words)
