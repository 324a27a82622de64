"""Starting ranks on this machine and watching over them until the last has ended.

mpiexec runs in a session of its own, because on a signal some MPIs kill their ranks before those can save.
Each rank is tied to this process by a socket instead: it is asked to stop that way, and notices our death.
"""

import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

from dadmm_mpi.cli.display import Display, say
from dadmm_mpi.cli.launch.mpiexec import Mpiexec
from dadmm_mpi.environment import usable_cores
from dadmm_mpi.errors import RunError, printable
from dadmm_mpi.experiment.config.source import Config
from dadmm_mpi.experiment.result import Result
from dadmm_mpi.experiment.results.folder import Destination
from dadmm_mpi.experiment.results.summary import STOPPED_AT_ONCE, record_early_end
from dadmm_mpi.runtime.stopping.interrupts import on_stop_request

_GRACE_SECONDS = 3  # for mpiexec to end the job by itself after a rank has died
_MAX_SOCKET_FOLDER = 70  # a socket's whole path must fit in about 100 bytes


def launch(
    mpiexec: Mpiexec, ranks: int, config: Config, destination: Destination, display: Display
) -> Result:
    """`run_config` on `ranks` new processes."""
    display.waiting(f"starting {ranks} ranks")
    parent = None if len(os.fsencode(tempfile.gettempdir())) < _MAX_SOCKET_FOLDER else "/tmp"
    with (
        tempfile.TemporaryDirectory(prefix="dadmm-", dir=parent) as scratch,
        tempfile.TemporaryFile() as log,
        socket.socket(socket.AF_UNIX) as listener,
    ):
        address = os.path.join(scratch, "socket")
        listener.bind(address)
        listener.listen(ranks)
        supervisor = _Supervisor(listener, (config.without_origin(), destination), display)
        hangup = [] if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN else [signal.SIGHUP]  # as by nohup
        with on_stop_request(supervisor.ask_to_stop, *hangup):
            process = subprocess.Popen(
                [*mpiexec.command(ranks), sys.executable, "-P", "-m", "dadmm_mpi.cli.launch.rank", address],
                env=_rank_environment(ranks),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
            try:
                supervisor.watch(process, ranks)
            except KeyboardInterrupt:
                supervisor.kill(process)
                supervisor.record("interrupted", STOPPED_AT_ONCE)
                raise
            finally:
                supervisor.kill(process)
        log.seek(0)
        return supervisor.result(ranks, log.read().decode(errors="replace").strip())


def _rank_environment(ranks: int) -> dict[str, str]:
    """Ranks import what this process imports, and nothing else that lies in the current folder."""
    paths = [os.path.abspath(sys.path[0]), *filter(None, [os.environ.get("PYTHONPATH")])]
    # Without it, MPICH waits by spinning.
    crowded = {"MPIR_CVAR_ENABLE_HEAVY_YIELD": "1"} if ranks > usable_cores() else {}
    return crowded | os.environ | {"PYTHONPATH": os.pathsep.join(paths)}


class _Supervisor:
    """The launcher's side of the sockets. `launcher_socket.py` has the other."""

    def __init__(
        self, listener: socket.socket, request: tuple[Config, Destination], display: Display
    ) -> None:
        self.listener = listener
        self.request = request
        self.display = display
        self.running: dict[Connection, tuple[int, int] | None] = {}  # with its process id and rank
        self.finished = 0
        self.lost: list[tuple[int, int] | None] = []
        self.error: Exception | None = None
        self.folder: Path | None = None
        self.should_stop = False
        self.told_to_stop: set[Connection] = set()

    def ask_to_stop(self) -> None:
        self.should_stop = True

    def watch(self, process: subprocess.Popen[bytes], ranks: int) -> None:
        """Serve the ranks until all have ended, or one has died and the others have had their time."""
        deadline, awaited = float("inf"), ranks
        while (process.poll() is None or self.running) and time.monotonic() < deadline:
            for source in wait([self.listener, *self.running], timeout=0.1 if self.running else 0.01):
                if isinstance(source, Connection):
                    self._receive(source)
                else:
                    self.running[Connection(self.listener.accept()[0].detach())] = None
                    awaited -= 1
                    if not awaited:  # now, so that even a launcher that is killed leaves nothing behind
                        shutil.rmtree(Path(self.listener.getsockname()).parent, ignore_errors=True)
            if self.should_stop:
                self._pass_on_stop()
            if self.lost or process.returncode is not None:
                deadline = min(deadline, time.monotonic() + _GRACE_SECONDS)

    def kill(self, process: subprocess.Popen[bytes]) -> None:
        """End whatever is left of the job."""
        for pid, _ in filter(None, self.running.values()):
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        for connection in self.running:
            connection.close()
        self.running.clear()
        try:
            process.wait(_GRACE_SECONDS)  # it clears away its shared memory, if it is let
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    def record(self, status: str, message: str) -> None:
        if self.folder is not None:
            record_early_end(self.folder, status, message)

    def result(self, ranks: int, log: str) -> Result:
        """The result of a job that has ended, or its error raised."""
        if self.error is None and self.finished == ranks and self.folder is not None:
            if log:  # such as what a solver's C code printed
                self.display.notice(log)
            return Result.load(self.folder)
        error = self.error or RunError(self._cause_of_death(log))
        if isinstance(error, RunError):
            self.record("failed", str(error))
        raise error

    def _cause_of_death(self, log: str) -> str:
        if self.folder is None or not self.lost or self.lost[0] is None:
            said = printable("\n".join(log.splitlines()[:30]))
            advice = "`dadmm doctor` tests the MPI set-up"
            return f"the ranks ended while starting; {advice}. mpiexec said:\n{said}"
        pid, rank = self.lost[0]
        cause = f"rank {rank} (process {pid}) died without a word: "
        cause += "it was killed, ran out of memory or crashed"
        if any(self.folder.glob("checkpoints/*")):
            return f"{cause}. To go on from the last checkpoint: dadmm resume {self.folder}"
        return cause

    def _pass_on_stop(self) -> None:
        ready = {connection for connection, who in self.running.items() if who} - self.told_to_stop
        if ready and not self.told_to_stop:
            say("Saving and stopping. Press Ctrl-C again to quit at once.")
        for connection in ready:
            with suppress(OSError):
                connection.send("stop")
        self.told_to_stop |= ready

    def _receive(self, connection: Connection) -> None:
        try:
            self._handle(connection, connection.recv())
        except (EOFError, OSError):
            self.lost.append(self.running.pop(connection))
            connection.close()

    def _handle(self, connection: Connection, event: tuple[Any, ...]) -> None:
        match event:
            case "hello", pid, rank:
                self.running[connection] = pid, rank
                config, destination = self.request
                connection.send((config if rank == 0 else None, destination))
            case "start", summary, tolerance, folder:
                self.folder = folder
                self.display.start(summary, tolerance, folder)
            case "row", row:
                self.display.row(row)
            case "notice", text:
                with suppress(OSError):
                    self.display.notice(text)
            case "output", stream, text:
                with suppress(OSError):
                    getattr(sys, stream).write(text)
            case "error", error:
                self.error = self.error or error
            case ("done",):
                self.finished += 1
                del self.running[connection]
                connection.close()
