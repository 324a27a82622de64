"""Ending a run on time, even while a local step is slow."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from dadmm_mpi.solvers.base import stop_requested

_GRACE = 2.0  # seconds in which the next check may end the run, which loses no iteration


class Deadline:
    """The time limit and the user's request to stop, as this rank knows them."""

    is_interrupted = False

    def __init__(self, time_limit: float | None) -> None:
        self._started = time.perf_counter()
        self._abandon_at = math.inf if time_limit is None else time_limit + _GRACE

    @property
    def seconds(self) -> float:
        """The seconds since the first iteration."""
        return time.perf_counter() - self._started

    def interrupt(self) -> None:
        """Records that the user has asked to stop."""
        self.is_interrupted = True
        self._abandon_at = min(self._abandon_at, self.seconds + _GRACE)

    @contextmanager
    def enforced(self) -> Iterator[None]:
        """Within this, a local solver that is overdue raises `Abandoned`."""
        token = stop_requested.set(lambda: self.seconds > self._abandon_at)
        try:
            yield
        finally:
            stop_requested.reset(token)
