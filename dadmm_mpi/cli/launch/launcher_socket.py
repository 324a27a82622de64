"""A rank's side of its socket to `supervisor.py`.

All that a rank has to say goes over the socket, so that MPI's own banners never reach the user.
"""

import io
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from multiprocessing.connection import Client
from pathlib import Path

from dadmm_mpi.cli.launch.signals import deferring_signals
from dadmm_mpi.environment import launched_rank
from dadmm_mpi.errors import FAILED, InputError, RankLost, RunError
from dadmm_mpi.experiment.current_world import current_world
from dadmm_mpi.experiment.results.summary import Summary
from dadmm_mpi.experiment.running import Observer, run_config
from dadmm_mpi.runtime.job import Row
from dadmm_mpi.tracebacks import describe

_ORPHAN_SECONDS = 8  # to save in, once the launcher is gone
_HEARTBEAT_SECONDS = 1


class LauncherSocket(Observer):
    """Passes what happens on this rank to the launcher, which shows it."""

    def __init__(self, address: str) -> None:
        self.connection = Client(address)
        self.lock = threading.RLock()
        self.sent_row_at = 0.0
        self.is_done = False

    def send(self, event: str, *values: object) -> None:
        """Send an event, from any thread."""
        with self.lock, suppress(OSError):  # without a launcher there is still a checkpoint to write
            self.connection.send((event, *values))

    def start(self, summary: Summary, tolerance: float, folder: Path | None) -> None:
        self.send("start", summary, tolerance, folder)

    def row(self, row: Row) -> None:
        if time.monotonic() - self.sent_row_at > 0.2:
            self.sent_row_at = time.monotonic()
            self.send("row", row)

    def notice(self, text: str) -> None:
        self.send("notice", text)

    def abort(self, message: str) -> None:
        self.send("error", RankLost(message) if _is_rank_loss(sys.exception()) else RunError(message))
        sys.stderr = sys.__stderr__  # the launcher says it, once

    def send_heartbeats(self) -> None:
        """Show the launcher that this process is not frozen."""
        while not self.is_done:
            self.send("alive")
            time.sleep(_HEARTBEAT_SECONDS)

    def wait_for_stop(self) -> None:
        """Stop when the launcher says so, or dies."""
        with suppress(EOFError, OSError):
            self.connection.recv()
        if not self.is_done:  # the launcher also hangs up on a rank that is done
            os.kill(os.getpid(), signal.SIGTERM)
        with suppress(EOFError, OSError):
            self.connection.recv()
        time.sleep(_ORPHAN_SECONDS)
        os._exit(1)


def _is_rank_loss(error: BaseException | None) -> bool:
    """Whether the error means a lost rank: it comes from the watchdog, or from MPI finding a peer gone."""
    if error is None:
        return False
    return (
        isinstance(error, RankLost)
        or type(error).__module__ == "mpi4py.MPI"
        or _is_rank_loss(error.__cause__)
    )


class _RelayedStream(io.TextIOWrapper):
    """Stands in for sys.stdout or sys.stderr, for what a user's model prints."""

    def __init__(self, launcher: LauncherSocket, name: str) -> None:
        super().__init__(getattr(sys, name).buffer, errors="backslashreplace")
        self.launcher = launcher
        self.stream = name
        self.unfinished = ""

    def write(self, text: str) -> int:
        lines, end, self.unfinished = (self.unfinished + text).rpartition("\n")
        if end:  # whole lines only, so that ranks do not interleave
            self.launcher.send("output", self.stream, lines + end)
        return len(text)


def serve(address: str) -> None:
    """A rank's whole life: get the config from the launcher at `address`, run it, and say how it ended."""
    with deferring_signals():
        launcher = LauncherSocket(address)
        launcher.send("hello", os.getpid(), launched_rank())
        config, destination = launcher.connection.recv()
        for task in (launcher.wait_for_stop, launcher.send_heartbeats):
            threading.Thread(target=task, daemon=True).start()
        relays = _RelayedStream(launcher, "stdout"), _RelayedStream(launcher, "stderr")
        sys.stdout, sys.stderr = relays
        try:
            run_config(config, destination, current_world(), launcher)
        except (InputError, RunError) as error:
            launcher.send("error", error)
        except (Exception, SystemExit) as error:  # on this rank alone: the others must not be left waiting
            if current_world().size > 1:
                current_world().abort(describe(error), FAILED, launcher.abort)
            launcher.send("error", RunError(describe(error)))
        for relay in relays:
            if relay.unfinished:
                relay.write("\n")
        launcher.is_done = True
        launcher.send("done")
