"""Ctrl-C and SIGTERM as a request to stop."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from dadmm_mpi.environment import is_slurm_task
from dadmm_mpi.transport.waiting import tasks_may_be_dead

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_ECHO_SECONDS = 1.0  # one Ctrl-C can arrive twice: directly, and passed on by a parent


@dataclass
class StopRequest:
    """The first signal that has come."""

    number: int = 0
    """The signal's number, or 0 until one has come."""
    time: float = 0.0


@contextmanager
def on_stop_request(first: Callable[[], None], *more_signals: signal.Signals) -> Iterator[StopRequest]:
    """Calls `first` on the first signal. A later one raises KeyboardInterrupt."""
    request = StopRequest()

    def handle(number: int, frame: object) -> None:
        if not request.number:
            request.number = number
            request.time = time.monotonic()
            if number == signal.SIGTERM and is_slurm_task():
                tasks_may_be_dead.set()
            first()
        elif time.monotonic() - request.time > _ECHO_SECONDS:
            raise KeyboardInterrupt

    in_main_thread = threading.current_thread() is threading.main_thread()  # no other may handle signals
    numbers = (*STOP_SIGNALS, *more_signals) if in_main_thread else ()
    before = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield request
    finally:
        tasks_may_be_dead.clear()
        for number, handler in before.items():
            signal.signal(number, handler)
