"""What the user sees of a sweep: a line for each run that ends, below the live line of the present one."""

from pathlib import Path

from dadmm_mpi.cli.display import Display, counted, say
from dadmm_mpi.errors import printable
from dadmm_mpi.experiment.results.summary import Summary
from dadmm_mpi.experiment.sweep.folder import SweepFolder
from dadmm_mpi.experiment.sweep.trials import Trial


class SweepDisplay(Display):
    """Shows a sweep's progress, and of each run only the live line."""

    done = 0
    total = 0

    def checking(self, done: int, total: int) -> None:
        """Say how many runs have been validated."""
        self.waiting(f"checking run {done + 1:,} of {total:,}")

    def begin(self, sweep: SweepFolder, finished: int) -> None:
        self.done = finished
        self.total = len(sweep.entries)
        settings = counted(len({entry.setting for entry in sweep.entries}), "setting")
        already = f", {finished:,} already finished" if finished else ""
        say(f"{sweep.title}: {settings}, {counted(self.total, 'run')}{already}")
        if leftovers := sweep.leftovers():
            say(f"note: the config or its data changed; keeping {counted(leftovers, 'unused run')}")

    def working(self, text: str) -> None:
        self.waiting(printable(text))

    def start(self, summary: Summary, tolerance: float, folder: Path | None) -> None:
        self.tolerance = tolerance

    def ended(self, trial: Trial, summary: Summary) -> None:
        self.done += 1
        if summary["status"] == "failed":
            ending = f"failed: {summary['message']}"
        else:
            ending = f"{summary['status']}, {counted(summary['iterations'], 'iteration')}"
        say(f"[{self.done:>{len(str(self.total))}}/{self.total}] {trial.name}: {ending}")
