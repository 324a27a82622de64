"""Working through a sweep's runs. Every rank takes part in each run; rank 0 keeps the folder."""

import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Protocol

from dadmm_mpi.errors import InputError, RunError
from dadmm_mpi.experiment.results.folder import Destination
from dadmm_mpi.experiment.results.summary import Summary
from dadmm_mpi.experiment.sweep.folder import UNFINISHED, Entry, SweepFolder
from dadmm_mpi.experiment.sweep.optimum import is_stored, solve_and_store
from dadmm_mpi.experiment.sweep.signals import noticing_signals
from dadmm_mpi.experiment.sweep.trials import Trial
from dadmm_mpi.experiment.sweep.views import Views
from dadmm_mpi.tracebacks import describe
from dadmm_mpi.transport.world import World

_WORK_PER_SAVE = 20  # results.csv is rewritten in at most a twentieth of the time
_SIGNAL_POLL_SECONDS = 0.1


class Progress(Protocol):
    """An observer that rank 0 tells how a sweep goes."""

    def begin(self, sweep: SweepFolder, finished: int) -> None: ...

    def working(self, text: str) -> None: ...

    def ended(self, trial: Trial, summary: Summary) -> None: ...

    def notice(self, text: str) -> None: ...


def run_sweep(
    trials: Sequence[Trial],
    path: Path,
    title: str,
    views: Views,
    run_one: Callable[[Trial, Destination], int],
    world: World,
    progress: Progress,
    with_optimum: bool,
) -> bool:
    """Run each unfinished trial by `run_one`, which gives the ranks that it used. False if interrupted."""
    with noticing_signals() as signalled, ExitStack() as stack:

        def open_keeper() -> _Bookkeeper:
            sweep = stack.enter_context(SweepFolder.take(path, title, trials, views))
            return _Bookkeeper(sweep, progress, signalled)

        keeper = world.together(lambda: open_keeper() if world.rank == 0 else None)

        def ask_keeper(method: Callable[..., Destination | None], *arguments: object) -> Destination | None:
            """Call a method of rank 0's bookkeeper, and return its value on every rank."""
            return world.broadcast(world.together(lambda: method(keeper, *arguments) if keeper else None))

        for number, trial in enumerate(trials):
            destination = ask_keeper(_Bookkeeper.before, number, trial, with_optimum)
            if any(world.gather(signalled())):
                return False
            if destination is None:
                continue
            started = time.process_time()
            ranks = 0
            error = None
            try:
                ranks = run_one(trial, destination)
            except (InputError, RunError) as raised:
                error = str(raised)
            is_measured = ranks == 1 and destination.if_taken != "resume"
            cpu_seconds = time.process_time() - started if is_measured else None
            ask_keeper(_Bookkeeper.after, number, trial, error, cpu_seconds)
            status = world.broadcast(keeper.status(number) if keeper else None)
            if status == "interrupted":
                return False
    return True


class _Bookkeeper:
    """Rank 0's part between the runs: what is left to do, the optima, and results.csv."""

    def __init__(self, sweep: SweepFolder, progress: Progress, signalled: Callable[[], bool]) -> None:
        self.sweep = sweep
        self.progress = progress
        self.signalled = signalled
        self._tried: set[str] = set()
        self._save_at = 0.0
        self._finished = {k for k in range(len(sweep.entries)) if self.status(k) not in UNFINISHED}
        progress.begin(sweep, len(self._finished))

    def status(self, number: int) -> str:
        return self.sweep.summary(self.sweep.entries[number])["status"]

    def before(self, number: int, trial: Trial, with_optimum: bool) -> Destination | None:
        """Where the trial is to run; None if it is finished."""
        entry = self.sweep.entries[number]
        status = self.status(number)
        if with_optimum and not trial.obstacle:
            self._find_optimum(entry, trial)
        if status not in UNFINISHED:
            if number not in self._finished:  # an earlier setting comes to the same run
                self.progress.ended(trial, self.sweep.summary(entry))
            return None
        self.progress.working(trial.name)
        folder = self.sweep.run_path(entry)
        can_resume = status in ("running", "interrupted") and any(folder.glob("checkpoints/*"))
        return Destination(folder, "resume" if can_resume else "replace")

    def after(self, number: int, trial: Trial, error: str | None, cpu_seconds: float | None) -> None:
        entry = self.sweep.entries[number]
        entry.error = error
        entry.cpu_seconds = cpu_seconds
        self.progress.ended(trial, self.sweep.summary(entry))
        started = time.monotonic()
        if started >= self._save_at:
            self.sweep.save()
            self._save_at = started + _WORK_PER_SAVE * (time.monotonic() - started)

    def _find_optimum(self, entry: Entry, trial: Trial) -> None:
        path = self.sweep.optimum_path(entry)
        if entry.problem in self._tried or is_stored(path):
            return
        self._tried.add(entry.problem)
        self.progress.working(f"solving centrally for seed {trial.seed}")
        solver = threading.Thread(target=self._solve_centrally, args=(trial, path), daemon=True)
        solver.start()  # in a thread that can be abandoned, since a solver's compiled code heeds no signal
        while solver.is_alive() and not self.signalled():
            solver.join(_SIGNAL_POLL_SECONDS)

    def _solve_centrally(self, trial: Trial, path: Path) -> None:
        try:
            solve_and_store(trial.config, path)
        except (Exception, SystemExit) as error:
            cause = describe(error)
            self.progress.notice(f"note: no optimum for '{trial.name}', so its residuals stand in: {cause}")
