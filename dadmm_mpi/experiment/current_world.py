"""The world that this process was started in: alone, or as one rank under an MPI launcher."""

import os
import sys
import time
from functools import cache

from dadmm_mpi.environment import launched_rank, launched_size
from dadmm_mpi.errors import InputError, printable
from dadmm_mpi.transport.mpi_library import library_version
from dadmm_mpi.transport.roll_call import RollCall
from dadmm_mpi.transport.world import SingleProcess, World


def current_world(roll_call: RollCall | None = None) -> World:
    """The ranks that were started with this process. The first call is one that all of them must make."""
    everyone = _launched_ranks()
    if everyone is None:
        return SingleProcess()
    from dadmm_mpi.transport.mpi import world_of

    return world_of(everyone, roll_call)


def world_for(comm: object, roll_call: RollCall) -> World:
    """The ranks of a user's `comm`, or by default all."""
    if comm is None:
        return current_world(roll_call)
    if library_version() is None:
        raise InputError("comm: mpi4py finds no MPI library; leave comm out to solve in this process")
    from dadmm_mpi.transport.mpi import MPI, world_of

    if comm is MPI.COMM_WORLD:
        _launched_ranks()  # or under a foreign launcher, each process would solve alone
    return world_of(comm, roll_call)


@cache
def _launched_ranks() -> object:
    """The communicator of the launched ranks, or None for a lone process. Refuses another MPI's launcher."""
    size = launched_size()
    if size in (None, 1):
        return None
    library = library_version()
    if library is None:
        raise InputError(
            "started by an MPI launcher, but mpi4py finds no MPI library; load the site's MPI module, "
            "or set MPI4PY_LIBMPI to the library's path"
        )
    if not _is_foreign_to_launcher(library):
        from dadmm_mpi.transport.mpi import start_mpi

        everyone = start_mpi()
        if everyone.Get_size() > 1 or not (size or launched_rank()):
            return everyone
    raise InputError(
        f"the launcher started {size or 'several'} processes, but each believes that it is alone: the "
        f"launcher does not belong to the MPI library that mpi4py loaded ({library_name()}). Use the "
        "mpiexec that `dadmm doctor` names; with srun, pass --mpi=pmi2 for MPICH, --mpi=pmix for Open MPI"
    )


def _is_foreign_to_launcher(library: str) -> bool:
    """Whether library and launcher are sure not to fit. They would fail in MPI_Init, and give no cause."""
    if library.startswith("MPICH"):
        return "OMPI_COMM_WORLD_SIZE" in os.environ and "pmix" not in library.lower()
    under_hydra = "MPI_LOCALNRANKS" in os.environ and "PMI_FD" in os.environ
    return "Open MPI" in library and under_hydra and "PMIX_RANK" not in os.environ


def library_name() -> str | None:
    """The MPI library that mpi4py loads and its version, in a few words."""
    version = library_version()
    if not version:
        return version
    heading = version.partition("\n")[0].partition(",")[0]
    return " ".join(heading.replace("Version:", "").split())


def say_once(error: Exception) -> None:
    """Print an error that every rank has."""
    if launched_rank() == 0:
        print(f"error: {printable(error)}", file=sys.stderr, flush=True)
    elif _launched_ranks.cache_info().currsize == 0:
        time.sleep(2)  # without MPI to wait in, the first process to exit gets rank 0 killed before it speaks
