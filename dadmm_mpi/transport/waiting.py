"""Waiting that leaves the processor to the ranks that have work."""

import os
import time
from collections.abc import Callable

_SPINS = 400
_LONGEST_NAP = 0.002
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
        time.sleep(min(waited / 30, _LONGEST_NAP))
