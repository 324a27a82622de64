"""The report of one run."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from matplotlib.ticker import EngFormatter

from dadmm_mpi.errors import InputError
from dadmm_mpi.experiment.report import run_charts
from dadmm_mpi.experiment.report.canvas import Canvas, render
from dadmm_mpi.experiment.report.page import Page
from dadmm_mpi.experiment.report.pictures import picture_of
from dadmm_mpi.experiment.results.files import read_arrays
from dadmm_mpi.experiment.results.run_data import RunData, tolerance_of
from dadmm_mpi.experiment.results.summary import algorithm_of

_HEADLINES = {
    "converged": "Solved.",
    "completed": "Completed, but not tested for a solution.",
    "max_iterations": "Not solved: out of iterations.",
    "time_limit": "Not solved: out of time.",
    "interrupted": "Not solved: interrupted.",
    "diverged": "Not solved: the iterates diverged.",
    "infeasible": "No solution: the problem is infeasible.",
    "unbounded": "No solution: the problem is unbounded.",
    "disconnected": "Not solved: the network was cut apart.",
    "undecided": "Not solved: the run could not decide.",
    "failed": "The run failed.",
    "running": "Unfinished.",
}
_MAX_CONFIG_CHARACTERS = 20_000
_MAX_PRICES = 30
_MAX_EVENTS = 30


def report_run(folder: Path) -> Path:
    """Write the report into the run's folder, and give the page's path."""
    result = RunData.load(folder)
    summary = result.summary
    page = Page(folder, f"Run: {folder.resolve().name}")
    headline = _HEADLINES.get(result.status, result.status)
    page.verdict(headline, result.message, is_good=result.status in ("converged", "completed"))
    for finding in summary.get("findings", ()):
        page.verdict("About the solution.", finding, is_good=True)
    page.facts(_facts(result))
    for note in summary["notes"]:
        page.note(f"Note: {note}")
    if picture := picture_of(result):
        page.chart(picture)
    if result.prices:
        _list_prices(page, result)
    if result.history:
        tolerance = tolerance_of(folder)
        page.chart(run_charts.convergence(result, tolerance))
        page.chart(run_charts.cost(result.history, tolerance))
    if events := run_charts.past_events(result):
        _list_events(page, events)
    if result.iterates:
        page.chart(run_charts.iterates(result))
    with _optional(page):
        edges = read_arrays(folder / "graph.npz")["edges"]
        if len(edges):
            page.chart(run_charts.graph(summary["agents"], edges))
    if result.history and summary["messages"]:
        page.chart(run_charts.traffic(result))
    with _optional(page):
        config = (folder / "config.yaml").read_text("utf-8", "replace")
        rest = "…" if len(config) > _MAX_CONFIG_CHARACTERS else ""
        page.listing("config.yaml", config[:_MAX_CONFIG_CHARACTERS] + rest)
    return page.write()


def plot(result: RunData) -> Canvas:
    """The run's picture above its convergence, for `Result.plot`."""
    if not result.history:
        cause = f"the run ended before its first check: {result.message}"
        raise InputError(f"there is nothing to plot, as {cause}")
    convergence = run_charts.convergence(result, tolerance_of(result.folder))
    return render(*filter(None, [picture_of(result), convergence]))


@contextmanager
def _optional(page: Page) -> Iterator[None]:
    try:
        yield
    except (InputError, OSError) as error:
        page.note(f"Left out: {error}")


def _list_prices(page: Page, result: RunData) -> None:
    rows = [
        (name, price.size, f"{price.min():.7g}", f"{price.max():.7g}")
        for name, price in islice(result.prices.items(), _MAX_PRICES)
    ]
    page.heading("Prices")
    page.table(("coupling", "entries", "lowest", "highest"), rows, texts=("coupling",))
    if rest := len(result.prices) - len(rows):
        page.note(f"prices.csv has {rest:,} more.")


def _list_events(page: Page, events: list[dict[str, Any]]) -> None:
    page.heading("Events")
    rows = [(event["iteration"], event["agent"], f"{event['event']}s") for event in events[:_MAX_EVENTS]]
    page.table(("iteration", "agent", "event"), rows, texts=("event",))
    if rest := len(events) - len(rows):
        page.note(f"summary.json has {rest:,} more.")


def _facts(result: RunData) -> dict[str, str]:
    summary = result.summary
    seconds = result.summary["seconds"]

    def shown(value: float | None, style: str = ",") -> str:
        return "none" if value is None else format(value, style)

    residuals = (shown(value, ".1e") for value in (summary["primal_residual"], summary["dual_residual"]))
    facts = {
        "problem": ", ".join(filter(None, [summary["problem"], summary["form"]])),
        "objective": shown(summary["objective"], ".10g"),
        "residuals, primal and dual": " and ".join(residuals),
        "algorithm": algorithm_of(summary) or "not yet chosen",
        "iterations": shown(result.iterations),
        "rounds of messages, checks included": shown(summary["rounds"]) if summary.get("rounds") else "",
        "agents, edges, ranks": " · ".join(
            map(shown, (summary["agents"], summary["edges"], summary["ranks"]))
        ),
        "messages": f"{shown(summary['messages'] or 0)} ({EngFormatter('B', 1)(summary['bytes'] or 0)})",
        "seconds": f"{shown(seconds['total'], ',.2f')} ({shown(seconds['iterate'], ',.2f')} iterating)",
    }
    facts |= result.few_prices
    return {name: value for name, value in facts.items() if value}
