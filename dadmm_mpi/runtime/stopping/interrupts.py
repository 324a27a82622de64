"""Ctrl-C and SIGTERM as a request to stop."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_ECHO_SECONDS = 1.0  # one Ctrl-C can arrive twice: directly, and passed on by a parent


@contextmanager
def on_stop_request(first: Callable[[], None], *more_signals: signal.Signals) -> Iterator[None]:
    """Calls `first` on the first signal. A later one raises KeyboardInterrupt."""
    asked_at: list[float] = []

    def handle(number: int, frame: object) -> None:
        if not asked_at:
            asked_at.append(time.monotonic())
            first()
        elif time.monotonic() - asked_at[0] > _ECHO_SECONDS:
            raise KeyboardInterrupt

    in_main_thread = threading.current_thread() is threading.main_thread()  # no other may handle signals
    numbers = (*STOP_SIGNALS, *more_signals) if in_main_thread else ()
    before = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
