"""This process and what started it. Safe to import before NumPy and MPI."""

import atexit
import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager

_BLAS_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
# Slurm comes last: an mpiexec inside an allocation passes on the variables of the step that started it.
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "PALS_NTASKS", "SLURM_STEP_NUM_TASKS")
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "MV2_COMM_WORLD_RANK", "PMIX_RANK", "PMI_ID", "PALS_RANKID")
_FROM_MPIEXEC = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS", "MV2_COMM_WORLD_SIZE", "PALS_NTASKS")
_OBJECTS_PER_COLLECTION = 20_000  # at Python's 700, a later import of CVXPY takes a third longer


def use_one_blas_thread() -> None:
    """Ranks already fill the cores. Works only before NumPy loads, and yields to the user's choice."""
    if not any(os.environ.get(name) for name in _BLAS_THREADS):
        os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))


@contextmanager
def importing_quickly() -> Iterator[None]:
    """Modules are never garbage. Looking for some in them, now and at exit, costs a fifth of a start-up."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.set_threshold(_OBJECTS_PER_COLLECTION)
        gc.enable()
        atexit.register(gc.freeze)


def launched_size() -> int | None:
    """How many processes an MPI launcher says it started: 0 if it does not say, None without a launcher."""
    size = _first_number(_SIZES)
    if size is None and _first_number(_RANKS) is not None:
        return 0
    return size


def launched_rank() -> int:
    """This process's rank as its launcher says it, without asking MPI; 0 without a launcher."""
    return _first_number((*_RANKS, "SLURM_PROCID")) or 0


def is_slurm_task() -> bool:
    """Whether this process runs within a step of a Slurm job."""
    return "SLURM_STEP_NUM_TASKS" in os.environ


def leave_slurm_step() -> int:
    """Forget the other tasks of the Slurm step around this process, and give its own task's number.

    A step's variables also reach the shell of `srun --pty`, and all that is typed there.
    """
    if not is_slurm_task() or any(name in os.environ for name in _FROM_MPIEXEC):
        return 0
    task = launched_rank()
    for name in (*_SIZES, *_RANKS):
        os.environ.pop(name, None)
    return task


def usable_cores() -> int:
    """The cores that this process may run on, which a scheduler may have limited."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _first_number(names: tuple[str, ...]) -> int | None:
    return next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdecimal()), None)
