"""Finding the mpiexec that belongs to the MPI library which mpi4py loads, and the flags that it needs."""

import os
import site
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from dadmm_mpi.experiment.current_world import library_name

HOW_TO_GET_MPI = "install one with: pip install mpich (on a cluster, load the site's MPI module instead)"


class NoLauncher(Exception):
    """Ranks cannot be started here. The text says why, and what to do."""


@dataclass(frozen=True)
class Mpiexec:
    """An MPI launcher on this machine: Open MPI's, or else Hydra."""

    path: Path
    is_open_mpi: bool

    def command(self, ranks: int) -> list[str]:
        """What goes before a program to start it `ranks` times on this machine, however few its cores."""
        if self.is_open_mpi:
            flags = ["--oversubscribe", "--bind-to", "none", "--host", f"localhost:{ranks}"]
            if os.geteuid() == 0:
                flags.append("--allow-run-as-root")
        else:
            flags = ["-launcher", "fork", "-hosts", "localhost"]
        return [str(self.path), *flags, "-n", str(ranks)]


def find_mpiexec() -> Mpiexec:
    """The first launcher of the same family as mpi4py's library. Raises NoLauncher if there is none."""
    library = library_name()
    if library is None:
        raise NoLauncher(f"no MPI library was found; {HOW_TO_GET_MPI}")
    is_open_mpi = "Open MPI" in library
    for path in _candidates():
        if _is_open_mpi(path) is is_open_mpi:
            return Mpiexec(path, is_open_mpi)
    raise NoLauncher(f"no mpiexec for {library} was found; put its bin folder on the PATH")


def _candidates() -> Iterator[Path]:
    """The launchers on this machine, in mpi4py's order of search: Python's folders, then the system's."""
    folders = [Path(sys.exec_prefix, "bin")]
    if site.ENABLE_USER_SITE:
        folders.append(Path(site.getuserbase(), "bin"))
    folders += map(Path, os.get_exec_path())
    for folder in folders:
        for name in ("mpiexec", "mpiexec.hydra", "mpiexec.openmpi"):  # Debian installs both MPIs side by side
            if os.access(folder / name, os.X_OK):
                yield folder / name


def _is_open_mpi(path: Path) -> bool | None:
    """True for Open MPI's launcher, False for Hydra (MPICH, Intel MPI, MVAPICH), and None for any other."""
    try:
        done = subprocess.run([path, "--version"], stdin=subprocess.DEVNULL, capture_output=True, timeout=20)
    except (OSError, subprocess.TimeoutExpired):
        return None
    if b"Open MPI" in done.stdout or b"OpenRTE" in done.stdout:
        return True
    return False if b"HYDRA" in done.stdout or b"Intel" in done.stdout else None
