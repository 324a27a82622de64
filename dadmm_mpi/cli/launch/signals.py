"""Ctrl-C and SIGTERM outside the loop. Inside it, the runtime answers them by saving and ending."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from dadmm_mpi.runtime.stopping.interrupts import on_stop_request


@contextmanager
def deferring_signals() -> Iterator[None]:
    """A signal during start-up waits for the runtime's handler. One while saving does no harm."""
    over = threading.Event()

    def pass_on() -> None:
        while not over.wait(0.02):
            if signal.getsignal(signal.SIGTERM) is not waiting:
                os.kill(os.getpid(), signal.SIGTERM)
                return

    with on_stop_request(threading.Thread(target=pass_on, daemon=True).start):
        waiting = signal.getsignal(signal.SIGTERM)
        try:
            yield
        finally:
            over.set()
