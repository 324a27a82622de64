"""The report of a sweep."""

import math
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import FigureBase

from dadmm_mpi.experiment.report.canvas import BLUE, RED, Chart, as_label, label_integer_axis
from dadmm_mpi.experiment.report.chosen_figures import chosen_figures
from dadmm_mpi.experiment.report.comparison import Panel, bands, comparison
from dadmm_mpi.experiment.report.page import Page
from dadmm_mpi.experiment.sweep.curves import SettingRuns
from dadmm_mpi.experiment.sweep.folder import UNFINISHED
from dadmm_mpi.experiment.sweep.ranking import Ranking, tally
from dadmm_mpi.experiment.sweep.views import MEASURES

_MAX_DRAWN = 42
_MAX_LISTED = 50
_DRAWN_COSTS = ("iteration", "rounds", "messages", "seconds")
_LISTED_COSTS = {
    "iteration": ",.0f",
    "rounds": ",.0f",
    "messages": ",.0f",
    "bytes": ",.0f",
    "seconds": ",.2f",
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
    "consensus": (
        "Consensus errors",
        ("price_disagreement", "tracker_disagreement"),
        "The norm of all agents' distances from their mean, in the problem's own units.",
    ),
    "residuals": (
        "Residuals",
        ("primal_residual", "dual_residual"),
        "What the agents can measure without knowing the optimum. In the coupled form, the dual residual is "
        "how far their prices disagree.",
    ),
}


def report_sweep(ranking: Ranking) -> Path:
    """Write the report into the sweep's folder, and give the page's path."""
    series = ranking.series
    order = ranking.order
    accuracy = ranking.accuracy
    page = Page(ranking.sweep.path, f"Sweep: {ranking.sweep.title}")
    is_finished = not any(ranking.statuses[status] for status in (*UNFINISHED, "not begun"))
    page.verdict(*ranking.verdict(), is_good=is_finished and ranking.fewest < math.inf)
    if series:
        _add_ranking(page, ranking)
        _add_first_arrivals(page, ranking)
    best = {setting.label for setting in order[:_MAX_DRAWN]}
    if len(series) > len(best):
        page.note(f"The figures show the best {len(best)} settings; results.csv has all runs.")
    drawable = [setting for setting in series if setting.having("error")]
    chosen = {chart.name: chart for chart in chosen_figures(ranking, drawable)}
    if empty := [name for name in ranking.sweep.views.figures if name not in chosen]:
        page.note(f"No run has what it takes to draw {', '.join(empty)}.")
    standard_charts = _charts([setting for setting in drawable if setting.label in best], ranking)
    for chart in [*chosen.values(), *(chart for chart in standard_charts if chart.name not in chosen)]:
        page.chart(chart)
    _add_other_measures(page, order, accuracy)
    _add_unsolved_runs(page, series)
    return page.write()


def _add_ranking(page: Page, ranking: Ranking) -> None:
    order = ranking.order
    accuracy = ranking.accuracy
    rows = []
    for place, setting in enumerate(order, 1):
        costs = [setting.median_cost(accuracy, cost=cost) for cost in _LISTED_COSTS]
        runs_ended = tally(Counter(run.status for run in setting.runs))
        figures = map(_shown, [*costs, setting.median_last("error")], [*_LISTED_COSTS.values(), ".1e"])
        rows.append(
            [
                place,
                setting.label,
                runs_ended,
                f"{setting.reached(accuracy)} of {len(setting.runs)}",
                *figures,
            ]
        )
    page.heading("Ranking")
    cost_names = [cost.replace("iteration", "iterations") for cost in _LISTED_COSTS]
    header = ["", "setting", "runs", "reached", *cost_names, "last error"]
    page.table(header, rows, texts=("setting", "runs"))
    default_error = "the larger of the primal residual and the relative gap to the centralized optimum"
    error = default_error if ranking.label == "error" else ranking.label
    page.note(
        f"What it took until the error stayed within {accuracy:g}: medians over the seeds, at the rows of "
        f"the history. The error is {error}. Rounds are hops "
        "that must follow one another, those of checks included. Messages are the algorithm's own; bytes "
        "include the control traffic. Seconds are wall time."
    )
    runs = [run for setting in order for run in setting.having("error")]
    if without_optimum := sum("gap" not in run.columns for run in runs):
        page.note(f"{without_optimum} of {len(runs)} runs have no optimum; their dual residual stands in.")
    measure = ranking.sweep.views.measure
    if lacking := sum("gap" in run.columns and measure not in run.columns for run in runs):
        page.note(f"{lacking} of {len(runs)} runs have no {measure}; for them the error is {default_error}.")
    if len(order) > 2 and any(setting.reached(accuracy) for setting in order):
        shown = order[:_MAX_DRAWN]
        caption = "Bars are medians, and dots single runs."
        height = 0.7 + 0.2 * len(shown)
        page.chart(Chart("ranking", "Iterations needed", caption, height, partial(_bars, shown, accuracy)))


def _add_first_arrivals(page: Page, ranking: Ranking) -> None:
    """Add a table as Chang's Table I, whose runs stop at the first iterate that is good enough."""
    if ranking.label != MEASURES["acc_and_feas"]:
        return
    styles = {"iteration": ",.1f", "rounds": ",.1f", "cpu_seconds": ",.2f", "acc": ".1e", "feas": ".1e"}
    rows = []
    for setting in ranking.series:
        firsts = np.array([[run.at_first(ranking.accuracy, name) for name in styles] for run in setting.runs])
        arrived = firsts[~np.isnan(firsts[:, 0])]
        means = arrived.mean(axis=0) if len(arrived) else firsts[0]
        rows.append([setting.label, f"{len(arrived)} of {len(firsts)}", *map(_shown, means, styles.values())])
    page.heading("First arrival")
    page.table(
        ["setting", "arrived", "iterations", "rounds", "CPU seconds", "|Acc|", "Feas"],
        rows,
        texts=("setting",),
    )
    page.note(
        f"Means over the runs that arrived, at the first row with {ranking.goal}. Acc is the relative "
        "gap of the cost of the agents' variables, and Feas the mean excess over their constraints. Times "
        "are for all agents."
    )


def _add_other_measures(page: Page, order: list[SettingRuns], accuracy: float) -> None:
    """Add a table of the measures by which papers rank their methods."""
    needed = {"gap": "gap", "gap_and_excess": "local_violation", "distance": "distance"}
    columns = {
        MEASURES[measure]: [_shown(setting.median_cost(accuracy, measure), ",.0f") for setting in order]
        for measure, source in needed.items()
        if any(setting.having(source) and setting.having(measure) for setting in order)
    }
    slopes = {
        f"slope, {MEASURES[measure]}": [_shown(setting.median_slope(measure), ".2f") for setting in order]
        for measure in ("ergodic_gap", "ergodic_violation")
        if any(setting.having(measure) for setting in order)
    }
    columns |= slopes
    if columns:
        page.heading("Other measures")
        rows = zip([setting.label for setting in order], *columns.values(), strict=True)
        page.table(["setting", *columns], rows, texts=("setting",))
        note = f"Median iterations until the measure stayed within {accuracy:g}."
        if slopes:
            note += " A slope of −1 is a decay as 1/k; it is fitted after a run's first tenth."
        page.note(note)


def _bars(order: list[SettingRuns], accuracy: float, figure: FigureBase) -> None:
    axes = figure.subplots()
    costs = [np.array([run.cost_of(accuracy) for run in setting.runs]) for setting in order]
    reached = np.concatenate(costs)[np.isfinite(np.concatenate(costs))]
    label_integer_axis(
        axes, f"iterations to an error of {accuracy:g}", log=reached.max() > 100 * reached.min() > 0
    )
    for place, (setting, of_runs) in enumerate(zip(order, costs, strict=True)):
        axes.scatter(of_runs, np.full(len(of_runs), place), 9, "black", linewidths=0, zorder=3)
        if (median := setting.median_cost(accuracy)) < math.inf:
            axes.barh(place, median, 0.7, color=BLUE, alpha=0.55)
        if missed := len(of_runs) - setting.reached(accuracy):
            text = "not reached" if missed == len(of_runs) else f"{missed} of {len(of_runs)} not reached"
            axes.text(1.01, place, text, color=RED, va="center", transform=axes.get_yaxis_transform())
    axes.set_yticks(range(len(order)), [as_label(setting.label, 50) for setting in order])
    axes.set_ylim(len(order) - 0.4, -0.6)
    axes.grid(False, axis="y")


def _charts(series: list[SettingRuns], ranking: Ranking) -> Iterator[Chart]:
    if not series:
        return
    panels = [Panel("error", ranking.label, cost, ranking.accuracy) for cost in _DRAWN_COSTS]
    caption = f"The grey line marks {ranking.accuracy:g}. {bands(series)}".strip()
    yield comparison("convergence", "Convergence", caption, series, panels)
    for name, (title, measures, caption) in _FURTHER_CHARTS.items():
        panels = [
            Panel(measure, MEASURES[measure], shows_rate=name == "ergodic")
            for measure in measures
            if any((run.columns[measure] > 0).any() for setting in series for run in setting.having(measure))
        ]
        if panels:
            yield comparison(name, title, caption, series, panels)


def _add_unsolved_runs(page: Page, series: list[SettingRuns]) -> None:
    unsolved = [
        run for setting in series for run in setting.runs if run.status not in ("converged", "completed")
    ]
    unsolved.sort(key=lambda run: run.status != "failed")
    if unsolved:
        page.heading("Runs without a solution")
        listed = unsolved[:_MAX_LISTED]
        rows = [[run.entry.setting, run.entry.seed, run.status, run.message] for run in listed]
        page.table(["setting", "seed", "status", "cause"], rows, texts=("setting", "status", "cause"))
    if len(unsolved) > _MAX_LISTED:
        page.note(f"results.csv lists the other {len(unsolved) - _MAX_LISTED:,}.")


def _shown(value: float, style: str) -> str:
    return format(value, style) if value < math.inf else "–"
