"""What a job's ranks on one host can tell each other without MPI. Safe to import before NumPy.

A flag is a lock on one byte of the null device, which every host has. It ends with its process, and so leaves
nothing behind. A message would not do: before the first call, the only communicators are the user's.
"""

import fcntl
import os
import zlib
from contextlib import suppress
from functools import cache

from dadmm_mpi.environment import launched_rank

_JOB_NAMES = ("PMIX_NAMESPACE", "SLURM_JOB_ID", "SLURM_STEP_ID")
_FLAGS_PER_JOB = 2**24
_ENDING, _WARNING, _FIRST_EXIT = range(3)


def announce_exit() -> None:
    """Say that this rank's script has ended. The process then lives on in MPI_Finalize."""
    with suppress(OSError):
        fcntl.lockf(_null_device(), fcntl.LOCK_EX, 1, _byte(_FIRST_EXIT + launched_rank()))


def has_exited(rank: int) -> bool:
    """Whether that rank of the job is on this host, and has announced its exit."""
    return not _try_lock(_byte(_FIRST_EXIT + rank), fcntl.LOCK_SH, keep=False)


def is_first_to_end(token: int | None = None) -> bool:
    """Whether no other rank here has begun to end the job. A shared `token` works through wrappers too."""
    return _try_lock(_byte(_ENDING)) and (token is None or _try_lock(token))


def is_first_to_warn() -> bool:
    """Whether no other rank here has warned of ranks that are late."""
    return _try_lock(_byte(_WARNING))


def _try_lock(byte: int, kind: int = fcntl.LOCK_EX, keep: bool = True) -> bool:
    """Lock this byte, and return False if another process holds it."""
    try:
        fcntl.lockf(_null_device(), kind | fcntl.LOCK_NB, 1, byte)
        if not keep:
            fcntl.lockf(_null_device(), fcntl.LOCK_UN, 1, byte)
    except BlockingIOError:
        return False
    except OSError:
        pass  # some systems lock no devices
    return True


def _byte(flag: int) -> int:
    """The byte that stands for this flag of this job."""
    # The ranks on a host are children of one process of the launcher, unless a wrapper is in between.
    job = os.getppid(), *map(os.environ.get, _JOB_NAMES)
    return zlib.crc32(repr(job).encode()) * _FLAGS_PER_JOB + flag


@cache
def _null_device() -> int:
    """The null device's descriptor. It is never closed, as that would drop the locks."""
    return os.open(os.devnull, os.O_RDWR)
