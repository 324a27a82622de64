"""Ctrl-C and SIGTERM across many runs, each of which answers signals itself while it lasts."""

import select
import signal
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from dadmm_mpi.runtime.stopping.interrupts import STOP_SIGNALS, on_stop_request


@contextmanager
def noticing_signals() -> Iterator[Callable[[], bool]]:
    """Yield a test for whether a signal has come, even one that a run took as it ended, and dropped."""
    heard = bytearray()
    reader, writer = socket.socketpair()

    def has_come() -> bool:
        while select.select([reader], [], [], 0)[0]:
            heard.extend(reader.recv(1024))
        return any(number in heard for number in STOP_SIGNALS)

    with reader, writer, on_stop_request(lambda: None):
        writer.setblocking(False)
        before = None
        with suppress(ValueError):  # only the main thread gets signals
            before = signal.set_wakeup_fd(writer.fileno())
        try:
            yield has_come
        finally:
            if before is not None:
                signal.set_wakeup_fd(before)
