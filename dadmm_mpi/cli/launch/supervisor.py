"""Starting ranks on this machine and watching over them until the last has ended.

mpiexec runs in a session of its own, because on a signal some MPIs kill their ranks before those can save.
Each rank is tied to this process by a socket instead: it is asked to stop that way, and notices our death.
`launcher_socket.py` has the rank's side.
"""

import math
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass, field
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

from dadmm_mpi.cli.display import Display, counted, say
from dadmm_mpi.cli.launch.mpiexec import Mpiexec
from dadmm_mpi.environment import usable_cores
from dadmm_mpi.errors import RankLost, printable
from dadmm_mpi.experiment.config.source import Config
from dadmm_mpi.experiment.results.folder import Destination
from dadmm_mpi.experiment.results.summary import Summary

_GRACE_SECONDS = 3  # for mpiexec to end the job by itself after a rank has died
_MAX_SOCKET_FOLDER = 70  # a socket's whole path must fit in about 100 bytes
_WATCHDOG_LEAD = 5  # seconds; the ranks' own watchdog knows more, and speaks first
_START_SECONDS = 30  # the least that a rank gets to start, or to exit
_LONGEST_TURN = 1  # seconds; after a longer one this process was itself suspended, maybe with the ranks
_LOG_LINES = 30


@dataclass
class _Rank:
    """A rank that has connected. Its pid and number are known once it has said hello."""

    pid: int | None = None
    number: int | None = None
    silence: float = 0.0
    is_told_to_stop: bool = False

    def __str__(self) -> str:
        return "a rank" if self.pid is None else f"rank {self.number} (process {self.pid})"


@dataclass
class _Job:
    """One start of the ranks."""

    process: subprocess.Popen[bytes]
    destination: Destination
    awaited: int
    """How many ranks have yet to connect."""
    running: dict[Connection, _Rank] = field(default_factory=dict)
    lost: list[_Rank] = field(default_factory=list)
    finished: int = 0
    silence: float = 0.0
    """The seconds spent on waiting for a rank that has no socket, yet or any more."""
    error: Exception | None = None
    has_started: bool = False
    is_stopping: bool = False


class Supervisor:
    """Runs a config on new ranks, as often as it is asked to."""

    opening: Summary | None = None
    """What rank 0 said once it had taken the folder, in any job so far."""
    should_stop = False

    def __init__(
        self, mpiexec: Mpiexec | None, ranks: int, config: Config, display: Display, stall_limit: float
    ) -> None:
        self.mpiexec = mpiexec
        self.ranks = ranks
        self.config = config
        self.display = display
        self.patience = stall_limit + _WATCHDOG_LEAD

    def ask_to_stop(self) -> None:
        """Have the ranks save and end."""
        self.should_stop = True

    def run(self, destination: Destination) -> None:
        """One job, to the end of its last process. Raises its error: RankLost, if a rank died or froze."""
        self.display.waiting(f"starting {counted(self.ranks, 'rank')}")
        parent = None if len(os.fsencode(tempfile.gettempdir())) < _MAX_SOCKET_FOLDER else "/tmp"
        with (
            tempfile.TemporaryDirectory(prefix="dadmm-", dir=parent) as scratch,
            tempfile.TemporaryFile() as log,
            socket.socket(socket.AF_UNIX) as listener,
        ):
            address = os.path.join(scratch, "socket")
            listener.bind(address)
            listener.listen(self.ranks)
            launcher = self.mpiexec.command(self.ranks) if self.mpiexec else []
            process = subprocess.Popen(
                [*launcher, sys.executable, "-P", "-m", "dadmm_mpi.cli.launch.rank", address],
                env=_rank_environment(self.ranks),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
            job = _Job(process, destination, self.ranks)
            try:
                self._watch(job, listener)
            finally:
                _kill(job)
            log.seek(0)
            output = log.read().decode(errors="replace").strip()
        if job.error or job.finished < self.ranks:
            raise job.error or self._cause_of_death(job, output)
        if output and process.returncode == 0:  # such as what a solver's C code printed
            self.display.notice(output)

    def _watch(self, job: _Job, listener: socket.socket) -> None:
        """Serve the ranks until all have ended, or one has died and the others have had their time."""
        deadline = math.inf
        while job.process.poll() is None or job.running:
            began = time.monotonic()
            if began >= deadline:
                return
            for source in wait([listener, *job.running], timeout=0.1 if job.running else 0.01):
                if isinstance(source, Connection):
                    self._receive(job, source)
                else:
                    job.running[Connection(listener.accept()[0].detach())] = _Rank()
                    job.awaited = job.awaited - 1
                    job.silence = 0.0
                    if not job.awaited:  # now, so that even a launcher that is killed leaves nothing behind
                        shutil.rmtree(Path(listener.getsockname()).parent, ignore_errors=True)
            if self.should_stop:
                _pass_on_stop(job)
            if job.lost or job.process.returncode is not None:
                deadline = min(deadline, time.monotonic() + _GRACE_SECONDS)
            elif self._is_frozen(job, min(time.monotonic() - began, _LONGEST_TURN)):
                return

    def _is_frozen(self, job: _Job, seconds: float) -> bool:
        """Add the seconds to each silence, and say whether one has grown too long.

        The ranks' watchdog covers neither start-up nor the writing of results, nor a rank that is alone.
        """
        if job.awaited or not job.running:
            job.silence += seconds
        for rank in job.running.values():
            rank.silence += seconds
            if rank.silence > self.patience:
                cause = f"{rank} has given no sign of life for {rank.silence:.0f} s (stop.stall_limit)"
                job.error = job.error or RankLost(cause)
                return True
        return job.silence > max(self.patience, _START_SECONDS)

    def _cause_of_death(self, job: _Job, log: str) -> RankLost:
        if job.has_started:
            rank = job.lost[0] if job.lost else "a rank"
            return RankLost(f"{rank} died without a word: it was killed, ran out of memory or crashed")
        loss = RankLost("the ranks ended while starting")
        output = printable("\n".join(log.splitlines()[:_LOG_LINES]))
        if self.mpiexec:
            loss.add_note(f"`dadmm doctor` tests the MPI set-up. mpiexec said:\n{output}")
        elif output:
            loss.add_note(output)
        return loss

    def _receive(self, job: _Job, connection: Connection) -> None:
        job.running[connection].silence = 0.0
        try:
            self._handle(job, connection, connection.recv())
        except (EOFError, OSError):
            job.lost.append(job.running.pop(connection))
            connection.close()

    def _handle(self, job: _Job, connection: Connection, event: tuple[Any, ...]) -> None:
        match event:
            case "hello", pid, number:
                job.running[connection] = _Rank(pid, number)
                connection.send((self.config if number == 0 else None, job.destination))
            case "start", summary, tolerance, folder:
                if self.opening is None:
                    self.display.start(summary, tolerance, folder)
                self.opening = summary
                job.has_started = True
            case "row", row:
                self.display.row(row)
            case "notice", text:
                with suppress(OSError):
                    self.display.notice(text)
            case "output", stream, text:
                with suppress(OSError):
                    getattr(sys, stream).write(text)
            case "error", error:
                job.error = job.error or error
            case ("done",):
                job.finished += 1
                del job.running[connection]
                connection.close()


def _rank_environment(ranks: int) -> dict[str, str]:
    """The ranks' environment, in which they import what this process does, and not the current folder."""
    paths = [os.path.abspath(sys.path[0]), *filter(None, [os.environ.get("PYTHONPATH")])]
    # Without it, MPICH waits by spinning.
    crowded = {"MPIR_CVAR_ENABLE_HEAVY_YIELD": "1"} if ranks > usable_cores() else {}
    return crowded | os.environ | {"PYTHONPATH": os.pathsep.join(paths)}


def _pass_on_stop(job: _Job) -> None:
    ready = {
        connection: rank for connection, rank in job.running.items() if rank.pid and not rank.is_told_to_stop
    }
    if ready and not job.is_stopping:
        job.is_stopping = True
        say("Saving and stopping. Press Ctrl-C again to quit at once.")
    for connection, rank in ready.items():
        rank.is_told_to_stop = True
        with suppress(OSError):
            connection.send("stop")


def _kill(job: _Job) -> None:
    """End whatever is left of the job."""
    for connection, rank in job.running.items():
        if rank.pid:
            with suppress(ProcessLookupError):
                os.kill(rank.pid, signal.SIGKILL)
        connection.close()
    with suppress(subprocess.TimeoutExpired):
        job.process.wait(_GRACE_SECONDS)  # it clears away its shared memory, if it is let
    if job.process.returncode != 0:  # a model's own workers may live on, and hold the folder's lock
        ranks = [*job.lost, *job.running.values()]
        for leader in [job.process.pid, *(rank.pid for rank in ranks if rank.pid)]:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(leader, signal.SIGKILL)
        job.process.wait()
