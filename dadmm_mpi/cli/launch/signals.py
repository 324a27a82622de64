"""Ctrl-C and SIGTERM outside the loop. Inside it, the runtime answers them by saving and ending."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from dadmm_mpi.runtime.stopping.interrupts import on_stop_request


@contextmanager
def deferring_signals() -> Iterator[None]:
    """Hold back a signal during start-up until the runtime's handler is in place."""
    has_ended = threading.Event()

    def pass_on() -> None:
        while not has_ended.wait(0.02):
            if signal.getsignal(signal.SIGTERM) is not deferring_handler:
                os.kill(os.getpid(), signal.SIGTERM)
                return

    with on_stop_request(threading.Thread(target=pass_on, daemon=True).start):
        deferring_handler = signal.getsignal(signal.SIGTERM)
        try:
            yield
        finally:
            has_ended.set()
