"""Waiting that leaves the processor to the ranks that have work."""

import os
import time
from collections.abc import Callable

_SPINS = 400  # about as long as a sleep would overshoot
_LONGEST_SLEEP = 0.002  # seconds
_WAIT_PER_SLEEP = 30  # so that sleeping prolongs a wait by a few percent at most
give_way = getattr(os, "sched_yield", lambda: time.sleep(0))


def poll(done: Callable[[], bool], meanwhile: Callable[[float], None] | None = None) -> None:
    """Return once `done()`. After a short spin, sleep, and tell `meanwhile` how long it has been."""
    for _ in range(_SPINS):
        if done():
            return
        give_way()
    start = time.monotonic()
    while not done():
        waited = time.monotonic() - start
        if meanwhile:
            meanwhile(waited)
        time.sleep(min(waited / _WAIT_PER_SLEEP, _LONGEST_SLEEP))
