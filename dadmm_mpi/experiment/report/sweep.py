"""The report of a sweep."""

import math
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import FigureBase

from dadmm_mpi.experiment.report.canvas import BLUE, RED, Chart, counting, plain
from dadmm_mpi.experiment.report.comparison import QUARTILES_FROM, Panel, comparison
from dadmm_mpi.experiment.report.page import Page
from dadmm_mpi.experiment.report.run import tolerance_of
from dadmm_mpi.experiment.sweep.curves import Series, ranked, read_series
from dadmm_mpi.experiment.sweep.folder import SweepFolder

_ACCURACY = 1e-4
_MAX_DRAWN, _MAX_LISTED = 42, 50
_MEASURES = {
    "gap": "relative gap",
    "violation": "violation of the ties",
    "local_violation": "local violation",
    "distance": "relative distance to x*",
    "primal_residual": "primal residual",
    "dual_residual": "dual residual",
    "ergodic_gap": "relative gap of the averages",
    "ergodic_violation": "violation of the averages",
}
_FURTHER_CHARTS = {
    "gap": (
        "Gap and violation",
        ("gap", "violation", "local_violation"),
        "The gap is |objective − optimum| / |optimum|. Violations are in the problem's own units.",
    ),
    "distance": (
        "Distance to the solution",
        ("distance",),
        "‖x − x*‖ / ‖x*‖ over all agents' variables. It need not vanish if the solution is not unique.",
    ),
    "ergodic": ("Running averages", ("ergodic_gap", "ergodic_violation"), "The grey line falls as 1/k."),
    "residuals": (
        "Residuals",
        ("primal_residual", "dual_residual"),
        "What the agents can measure without knowing the optimum. In the coupled form, the dual residual is "
        "how far their prices disagree.",
    ),
}


def report_sweep(folder: Path, accuracy: float | None = None) -> Path:
    sweep = SweepFolder.read(folder)
    series = read_series(sweep)
    if accuracy is None:  # a run that stops at its tolerance may have ten times that gap
        loosest = max((tolerance_of(sweep.run_path(own.runs[0].entry)) for own in series), default=0.0)
        accuracy = max(_ACCURACY, 10 * loosest)
    order = ranked(series, accuracy)
    page = Page(folder, f"Sweep: {sweep.title}")
    _add_verdict(page, sweep, order, accuracy)
    if series:
        _add_ranking(page, order, accuracy)
    best = {own.label for own in order[:_MAX_DRAWN]}
    if len(series) > len(best):
        page.note(f"The figures show the best {len(best)} settings; results.csv has all runs.")
    for chart in _charts([own for own in series if own.label in best and own.having("error")], accuracy):
        page.chart(chart)
    _add_troubles(page, series)
    return page.write()


def _add_verdict(page: Page, sweep: SweepFolder, order: list[Series], accuracy: float) -> None:
    statuses = Counter(run.status for own in order for run in own.runs)
    statuses += Counter({"not begun": len(sweep.entries) - statuses.total()})
    tally = f"Runs: {_tally(statuses)}."
    fewest = order[0].median_cost(accuracy) if order else math.inf
    if fewest == math.inf:
        page.verdict(f"No setting reached an error of {accuracy:g} in most of its runs.", tally, False)
        return
    ties = sum(own.median_cost(accuracy) == fewest for own in order) - 1
    headline = f"Fewest iterations: {order[0].label}{f', tied with {ties} more' if ties else ''}."
    is_whole = not any(statuses[status] for status in ("failed", "not begun", "interrupted", "running"))
    page.verdict(headline, f"It took {fewest:,.0f} to reach an error of {accuracy:g}. {tally}", is_whole)


def _add_ranking(page: Page, order: list[Series], accuracy: float) -> None:
    runs = [run for own in order for run in own.having("error")]
    without_optimum = sum("gap" not in run.columns for run in runs)
    has_distance = any("distance" in run.columns for run in runs)
    header = ["", "setting", "runs", "reached", "iterations", "messages", "seconds", "last error"]
    rows = []
    for place, own in enumerate(order, 1):
        costs = [own.median_cost(accuracy, cost=cost) for cost in ("iteration", "messages", "seconds")]
        rows.append(
            [place, own.label, _tally(Counter(run.status for run in own.runs))]
            + [f"{own.reached(accuracy)} of {len(own.runs)}", *map(_shown, costs, (",.0f", ",.0f", ",.2f"))]
            + [_shown(own.median_last("error"), ".1e")]
            + [_shown(own.median_cost(accuracy, "distance"), ",.0f")] * has_distance
        )
    page.heading("Ranking")
    page.table(header + ["iterations by distance"] * has_distance, rows, texts=("setting", "runs"))
    page.note(
        f"What it took until the error stayed within {accuracy:g}: medians over the seeds, at the rows of "
        "the history. The error is the larger of the primal residual and the relative gap to the centralized "
        "optimum. Seconds are wall time."
    )
    if without_optimum:
        page.note(f"{without_optimum} of {len(runs)} runs have no optimum; their dual residual stands in.")
    if len(order) > 2 and any(own.reached(accuracy) for own in order):
        shown = order[:_MAX_DRAWN]
        caption = "Bars are medians, and dots single runs."
        height = 0.7 + 0.2 * len(shown)
        page.chart(Chart("ranking", "Iterations needed", caption, height, partial(_bars, shown, accuracy)))


def _bars(order: list[Series], accuracy: float, figure: FigureBase) -> None:
    axes = figure.subplots()
    costs = [np.array([run.cost_of(accuracy) for run in own.runs]) for own in order]
    reached = np.concatenate(costs)[np.isfinite(np.concatenate(costs))]
    counting(axes, f"iterations to an error of {accuracy:g}", log=reached.max() > 100 * reached.min() > 0)
    for place, (own, each) in enumerate(zip(order, costs, strict=True)):
        axes.scatter(each, np.full(len(each), place), 9, "black", linewidths=0, zorder=3)
        if (median := own.median_cost(accuracy)) < math.inf:
            axes.barh(place, median, 0.7, color=BLUE, alpha=0.55)
        if missed := len(each) - own.reached(accuracy):
            text = "not reached" if missed == len(each) else f"{missed} of {len(each)} not reached"
            axes.text(1.01, place, text, color=RED, va="center", transform=axes.get_yaxis_transform())
    axes.set_yticks(range(len(order)), [plain(own.label, 50) for own in order])
    axes.set_ylim(len(order) - 0.4, -0.6)
    axes.grid(False, axis="y")


def _charts(series: list[Series], accuracy: float) -> Iterator[Chart]:
    if not series:
        return
    seeds = max(len(own.runs) for own in series)
    span = "the middle half of the runs" if seeds >= QUARTILES_FROM else "all runs"
    bands = f" Lines are medians over the seeds, and bands span {span}." if seeds > 1 else ""
    panels = [Panel("error", "error", cost, accuracy) for cost in ("iteration", "messages", "seconds")]
    yield comparison(
        "convergence", "Convergence", f"The grey line marks {accuracy:g}.{bands}", series, panels
    )
    for name, (title, measures, caption) in _FURTHER_CHARTS.items():
        panels = [
            Panel(measure, _MEASURES[measure], shows_rate=name == "ergodic")
            for measure in measures
            if any((run.columns[measure] > 0).any() for own in series for run in own.having(measure))
        ]
        if panels:
            yield comparison(name, title, caption, series, panels)


def _add_troubles(page: Page, series: list[Series]) -> None:
    troubled = [run for own in series for run in own.runs if run.status not in ("converged", "completed")]
    troubled.sort(key=lambda run: run.status != "failed")
    if troubled:
        page.heading("Runs without a solution")
        rows = [
            [run.entry.setting, run.entry.seed, run.status, run.message] for run in troubled[:_MAX_LISTED]
        ]
        page.table(["setting", "seed", "status", "cause"], rows, texts=("setting", "status", "cause"))
    if len(troubled) > _MAX_LISTED:
        page.note(f"results.csv lists the other {len(troubled) - _MAX_LISTED:,}.")


def _tally(statuses: Counter[str]) -> str:
    return ", ".join(f"{count:,} {status}" for status, count in statuses.most_common())


def _shown(value: float, style: str) -> str:
    return format(value, style) if value < math.inf else "–"
