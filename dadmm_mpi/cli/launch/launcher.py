"""Running a config on new processes of this machine, and starting them again when one of them dies."""

import math
import shlex
import signal
from contextlib import suppress
from dataclasses import dataclass

from dadmm_mpi.cli.display import Display, counted
from dadmm_mpi.cli.launch.mpiexec import Mpiexec
from dadmm_mpi.cli.launch.recovery import Recovery
from dadmm_mpi.cli.launch.supervisor import Supervisor
from dadmm_mpi.errors import InputError, RankLost, RunError
from dadmm_mpi.experiment.config.source import Config
from dadmm_mpi.experiment.result import Result
from dadmm_mpi.experiment.results.folder import Destination
from dadmm_mpi.experiment.results.summary import STOPPED_AT_ONCE
from dadmm_mpi.runtime.stopping.interrupts import on_stop_request


@dataclass(frozen=True)
class Restarts:
    """How often a job may be started again, and the seconds of silence after which a rank counts as dead."""

    allowed: int = 0
    stall_limit: float = math.inf


_NO_RESTARTS = Restarts()


def launch(
    mpiexec: Mpiexec | None,
    ranks: int,
    config: Config,
    destination: Destination,
    display: Display,
    restarts: Restarts = _NO_RESTARTS,
) -> Result:
    """Do `run_config` on `ranks` new processes. A single one needs no mpiexec."""
    supervisor = Supervisor(mpiexec, ranks, config.without_origin(), display, restarts.stall_limit)
    hangup = [] if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN else [signal.SIGHUP]  # as by nohup
    with on_stop_request(supervisor.ask_to_stop, *hangup), Recovery(destination) as recovery:
        try:
            _run_to_the_end(supervisor, recovery, display, restarts.allowed)
        except KeyboardInterrupt:
            recovery.record("interrupted", STOPPED_AT_ONCE, supervisor.opening)
            raise
        except RunError as error:
            recovery.record("failed", str(error), supervisor.opening)
            raise
        return Result.load(recovery.folder)


def _run_to_the_end(supervisor: Supervisor, recovery: Recovery, display: Display, allowed: int) -> None:
    destination = recovery.destination
    used = 0
    while True:
        try:
            return supervisor.run(destination)
        except InputError as error:
            if destination == recovery.destination:
                raise
            raise RunError(f"cannot restart: {error}") from None  # such as data that was edited meanwhile
        except RankLost as loss:
            if supervisor.opening and recovery.is_complete():
                return _warn(display, f"{loss}. The results were already complete")
            if used == allowed or supervisor.should_stop:
                raise RunError(_failure_message(loss, used, supervisor, recovery)) from None
            try:
                destination, iteration = recovery.prepare_restart(supervisor.opening)
            except InputError as error:
                raise RunError(f"{loss}. It cannot restart: {error}") from None
            used += 1
            point = f"the checkpoint of iteration {iteration:,}" if iteration else "the beginning"
            _warn(display, f"{loss}. Restart {used} of {allowed}, from {point}")


def _warn(display: Display, text: str) -> None:
    with suppress(OSError):  # a run outlives its terminal
        display.notice(f"warning: {text}")


def _failure_message(loss: RankLost, used: int, supervisor: Supervisor, recovery: Recovery) -> str:
    message = f"after {counted(used, 'restart')}, {loss}" if used else str(loss)
    if recovery.can_resume(supervisor.opening):
        message += f". To go on from the last checkpoint: dadmm resume {shlex.quote(str(recovery.folder))}"
    return "\n".join([message, *getattr(loss, "__notes__", ())])
