"""Waiting that leaves the processor to the ranks that have work."""

import os
import sys
import threading
import time
from collections.abc import Callable
from typing import NoReturn

from dadmm_mpi.errors import NO_SOLUTION
from dadmm_mpi.transport.host_flags import is_first_to_end

_SPINS = 400  # about as long as a sleep would overshoot
_LONGEST_SLEEP = 0.002  # seconds
_WAIT_PER_SLEEP = 30  # so that sleeping prolongs a wait by a few percent at most
give_way = getattr(os, "sched_yield", lambda: time.sleep(0))

tasks_may_be_dead = threading.Event()
"""Set by a SIGTERM from Slurm, which sends that both to stop a job and to the survivors of a dead task."""
_LAST_WAIT = 5.0  # seconds; by then a live task has abandoned its step and answered


def poll(done: Callable[[], bool], meanwhile: Callable[[float], None] | None = None) -> None:
    """Return once `done()`. After a short spin, sleep, and tell `meanwhile` how long it has been."""
    for _ in range(_SPINS):
        if done():
            return
        give_way()
    start = time.monotonic()
    last_wait_from = 0.0
    while not done():
        waited = time.monotonic() - start
        if not tasks_may_be_dead.is_set():
            last_wait_from = waited
        elif waited - last_wait_from > _LAST_WAIT:
            _leave_the_others()
        if meanwhile:
            meanwhile(waited)
        time.sleep(min(waited / _WAIT_PER_SLEEP, _LONGEST_SLEEP))


def _leave_the_others() -> NoReturn:
    """Exit without MPI's abort, which has tasks killed: the exit status must tell whether one died."""
    if is_first_to_end():
        message = f"another task has not answered for {_LAST_WAIT:g} s since SIGTERM, and may have died"
        print(f"warning: {message}; stopping with the last checkpoint", file=sys.stderr, flush=True)
    sys.stdout.flush()
    os._exit(NO_SOLUTION)
