"""What the user sees of a run: a live line on a terminal, plain lines elsewhere, and the closing summary."""

import math
import os
import shlex
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Self

from dadmm_mpi.errors import printable
from dadmm_mpi.experiment.result import Result
from dadmm_mpi.experiment.results.summary import Summary, algorithm_of
from dadmm_mpi.experiment.running import Observer
from dadmm_mpi.runtime.job import Row

if TYPE_CHECKING:
    from rich.progress import Progress

_RESUMABLE = ("interrupted", "time_limit", "max_iterations")


class Display(Observer):
    """Shows a run's progress. Use it in a `with`, which gives the terminal its cursor back."""

    def __init__(self, animated: bool) -> None:
        self.animated = animated and sys.stdout.isatty() and os.environ.get("TERM") != "dumb"
        self.progress: Progress | None = None
        self.tolerance = 0.0
        self.started_at = time.monotonic()
        self.shown_at = self.started_at

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self.progress is not None:
            self.progress.stop()

    def start(self, summary: Summary, tolerance: float, folder: Path | None) -> None:
        self.tolerance = tolerance
        counts = summary["agents"], summary["edges"], summary["ranks"]
        sizes = map(counted, counts, ("agent", "edge", "rank"))
        say(f"{summary['problem']}: {', '.join(sizes)}")
        for note in summary["notes"]:
            say(f"note: {note}")
        self.shown_at = time.monotonic()
        self.waiting("building the agents")

    def waiting(self, reason: str) -> None:
        """Say on a terminal what takes the time before the first row."""
        if self.animated:
            self.progress = self.progress or _live_line()
            self.progress.update(self.progress.task_ids[0], description=reason)

    def row(self, row: Row) -> None:
        now = time.monotonic()
        pause = 0.05 if self.progress else min(max(2, (now - self.started_at) / 10), 60)  # keeps logs short
        if now - self.shown_at < pause:
            return
        self.shown_at = now
        residual = max(row["primal_residual"], row["dual_residual"])
        text = f"iteration {row['iteration']:,.0f}  objective {row['objective']:.8g}  residual {residual:.1e}"
        if self.progress is None:
            say(text)
            return
        line = self.progress.task_ids[0]
        self.progress.update(line, description=text)
        if self.tolerance > 0 and 0 < residual < math.inf:  # the bar counts the digits gained
            gained = max(-math.log(residual), 0)
            wanted = -math.log(self.tolerance)
            self.progress.update(line, completed=gained / wanted, total=1)


def _live_line() -> "Progress":
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    progress = Progress(
        BarColumn(bar_width=12),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),
        console=Console(soft_wrap=True, markup=False, highlight=False, emoji=False),
        transient=True,
        refresh_per_second=5,
        redirect_stderr=sys.stderr.isatty(),
    )
    progress.add_task("", total=None)
    progress.start()
    return progress


def say(text: str) -> None:
    """Print text that may hold a user's. A run outlives its terminal, or a `| head` that has seen enough."""
    try:
        print(printable(text), flush=True)
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def counted(number: int, noun: str) -> str:
    """A count with its noun, such as `1 agent` or `1,000 agents`."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def aligned(lines: Mapping[str, object]) -> str:
    """Names and values in two indented columns."""
    width = max(map(len, lines), default=0)
    return "\n".join(f"  {name:<{width}}  {value}" for name, value in lines.items())


def closing_text(result: Result) -> str:
    """What is said when a run has ended: its status, its figures, and how to go on."""
    summary = result.summary
    folder = shlex.quote(str(result.folder))
    residuals = (summary["primal_residual"], summary["dual_residual"])
    seconds = summary["seconds"]
    primal, dual = (math.nan if residual is None else residual for residual in residuals)
    lines = {
        "algorithm": f"{algorithm_of(summary)}, {counted(result.iterations, 'iteration')}",
        "objective": f"{result.objective:.10g}",
    }
    if result.bound is not None:
        lines["bound"] = f"{result.bound:.10g}"
    lines["residuals"] = f"primal {primal:.1e}, dual {dual:.1e}"
    lines |= result.few_prices
    lost = f", {summary['messages_lost']:,} lost" if summary.get("messages_lost") else ""
    rounds = f" in {counted(summary['rounds'], 'round')}" if summary.get("rounds") else ""
    lines["messages"] = f"{summary['messages']:,} ({_size(summary['bytes'])}){rounds}{lost}"
    lines["time"] = f"{seconds['total']:.2f} s, of which {seconds['iterate']:.2f} s iterating"
    lines["results"] = folder
    if result.status in _RESUMABLE and result.folder and any(result.folder.glob("checkpoints/*")):
        lines["to go on"] = f"dadmm resume {folder}"
        if result.status == "max_iterations":
            lines["to go on"] += f" --set stop.max_iterations={2 * result.iterations}"
    return "\n".join([f"{result.status}: {result.message}", aligned(lines), *summary.get("findings", ())])


def _size(count: int) -> str:
    power = min((len(str(int(count))) - 1) // 3, 4)
    return f"{count / 1000**power:.4g} {('bytes', 'kB', 'MB', 'GB', 'TB')[power]}"
