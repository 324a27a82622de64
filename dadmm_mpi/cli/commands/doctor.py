"""`dadmm doctor`: say which MPI is in use, and test it."""

import argparse
import os
import platform
import shutil
import subprocess
import sys
from importlib import metadata

from dadmm_mpi.cli.display import aligned, counted, say
from dadmm_mpi.cli.launch.mpiexec import Mpiexec, NoLauncher, find_mpiexec
from dadmm_mpi.environment import launched_size, usable_cores
from dadmm_mpi.errors import FAILED
from dadmm_mpi.experiment.current_world import current_world, library_name
from dadmm_mpi.version import __version__

_PATIENCE_SECONDS = 60


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add nothing: the command has no arguments."""


def main(arguments: argparse.Namespace) -> int:
    """Name the library and its mpiexec, and try two ranks."""
    if launched_size() is not None:
        return _test_this_job()
    lines = {
        "Python": f"{platform.python_version()} at {sys.executable}",
        "mpi4py": metadata.version("mpi4py"),
        "MPI": library_name() or "none",
        "cores": usable_cores(),
    }
    say(f"dadmm-mpi {__version__}\n{aligned(lines)}")
    try:
        mpiexec = find_mpiexec()
    except NoLauncher as reason:
        say(f"Only runs in one process work, as {reason}")
        return FAILED
    say(f"  mpiexec {mpiexec.path}")
    on_path = shutil.which("mpiexec")
    if on_path is None or not os.path.samefile(on_path, mpiexec.path):
        say(f"Your PATH has {on_path or 'no mpiexec'}. To start ranks yourself, use the one above.")
    return _test_two_ranks(mpiexec)


def _test_two_ranks(mpiexec: Mpiexec) -> int:
    command = [*mpiexec.command(2), sys.executable, "-m", "dadmm_mpi", "doctor"]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL) as job:
        try:
            if job.wait(_PATIENCE_SECONDS) == 0:
                return 0
        except subprocess.TimeoutExpired:
            job.terminate()
            say(f"No answer in {_PATIENCE_SECONDS} s; check the firewall, and that the host name resolves.")
    say(f"The test with two ranks failed: {' '.join(command)}")
    return FAILED


def _test_this_job() -> int:
    """Under a launcher, the job itself is the test."""
    world = current_world()
    hosts = world.gather(platform.node())
    if world.rank == 0:
        say(f"MPI works: {counted(len(hosts), 'rank')} on {counted(len(set(hosts)), 'host')} answered.")
    return 0
