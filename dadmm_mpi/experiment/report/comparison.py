"""Many settings' curves side by side: a median and a band for each, in rows of a few settings."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.lines import Line2D

from dadmm_mpi.arrays import Array
from dadmm_mpi.experiment.report.canvas import (
    CEILING,
    FLOOR,
    GREY,
    Chart,
    as_label,
    label_integer_axis,
    line_style,
    loggable,
)
from dadmm_mpi.experiment.sweep.curves import Curves, SettingRuns

QUARTILES_FROM = 8  # seeds; with fewer, a band spans all runs
_COST_LABELS = {"cpu_seconds": "CPU seconds", "bytes": "bytes, with control"}
_PER_ROW = 7
_POINTS = 400
_PANEL_HEIGHT, _LABEL_HEIGHT, _LEGEND_LINE = 1.85, 0.45, 0.15  # inches
_LEGEND_CHARACTERS = 112
_LONGEST_LABEL = 100
_LOG_FROM = 20  # a ratio of the runs' lengths from which the short ones would vanish on a linear axis
_HEADROOM = 1e3  # over the highest start, so that one diverging run does not flatten the others


class Panel(NamedTuple):
    """One column of a comparison: a measure against a cost."""

    measure: str
    label: str
    cost: str = "iteration"
    level: float | None = None
    """A value to mark."""
    shows_rate: bool = False
    """Whether to draw both axes logarithmic, with a line that falls as 1/k."""
    is_log: bool | None = None
    """Whether the cost's axis is logarithmic. By default it is if the runs' lengths differ widely."""


def comparison(
    name: str, title: str, caption: str, series: list[SettingRuns], panels: Sequence[Panel]
) -> Chart:
    """A chart that compares settings. A setting keeps its row and line style in every such chart."""
    rows = [row for row in _rows(series) if any(_is_drawn(setting, panels) for setting in row)]
    height = sum(_PANEL_HEIGHT + _LABEL_HEIGHT + _legend_height(row) for row in rows)
    return Chart(name, title, caption, height, partial(_draw, rows, panels))


def bands(series: list[SettingRuns]) -> str:
    """The caption's sentence on what lines and bands stand for; empty with one seed."""
    seeds = max(len(setting.runs) for setting in series)
    span = "the middle half of the runs" if seeds >= QUARTILES_FROM else "all runs"
    return f"Lines are medians over the seeds, and bands span {span}." if seeds > 1 else ""


class Band(NamedTuple):
    """Per iteration: the runs' median cost, and a measure's lower edge, median and upper edge."""

    costs: Array
    low: Array
    middle: Array
    high: Array


def band(runs: list[Curves], measure: str, cost: str) -> Band:
    """The band of a measure over several runs.

    A run that has ended keeps its last value, and the band ends when more than half of the runs have.
    """
    steps = np.unique(np.concatenate([run.columns["iteration"] for run in runs]))
    steps = steps[steps <= sorted(run.last("iteration") for run in runs)[len(runs) // 2]]
    if len(steps) > 2 * _POINTS:
        picks = [space(1, len(steps), _POINTS).round() for space in (np.linspace, np.geomspace)]
        steps = steps[np.unique(picks).astype(int) - 1]

    def along(run: Curves, values: Array) -> Array:
        return np.interp(steps, run.columns["iteration"], values)

    costs = [np.where(steps <= run.last("iteration"), along(run, run.columns[cost]), np.nan) for run in runs]
    logs = [along(run, np.log(loggable(np.nan_to_num(run.columns[measure], nan=CEILING)))) for run in runs]
    tail = 0.25 if len(runs) >= QUARTILES_FROM else 0
    low, middle, high = np.exp(np.quantile(logs, [tail, 0.5, 1 - tail], axis=0))
    return Band(np.maximum.accumulate(np.nanmedian(costs, axis=0)), low, middle, high)


def _is_drawn(setting: SettingRuns, panels: Sequence[Panel]) -> bool:
    return any(setting.having(panel.measure) for panel in panels)


def _rows(series: list[SettingRuns]) -> list[list[SettingRuns]]:
    """Group the settings into rows: one per family where that makes few, and else rows of equal length."""
    families: dict[str, list[SettingRuns]] = {}
    for setting in series:
        families.setdefault(setting.family, []).append(setting)
    if len(series) <= _PER_ROW or len(series) < 3 * len(families):
        families = {"": series}
    rows = []
    for family in families.values():
        length = math.ceil(len(family) / math.ceil(len(family) / _PER_ROW))
        rows += [family[start : start + length] for start in range(0, len(family), length)]
    return rows


def _legend_columns(row: list[SettingRuns]) -> int:
    widest = min(max(len(setting.label) for setting in row), _LONGEST_LABEL)
    lines = math.ceil(len(row) / max(_LEGEND_CHARACTERS // (widest + 9), 1))
    return math.ceil(len(row) / lines)


def _legend_height(row: list[SettingRuns]) -> float:
    return _LEGEND_LINE * math.ceil(len(row) / _legend_columns(row))


def _final_costs(series: list[SettingRuns], cost: str) -> list[float]:
    """The cost at which each setting's curve ends; 1 if no run has this cost."""
    having_cost = filter(None, (setting.having(cost) for setting in series))
    return [band(runs, "error", cost).costs[-1] for runs in having_cost] or [1.0]


def _draw(rows: list[list[SettingRuns]], panels: Sequence[Panel], figure: FigureBase) -> None:
    heights = [height for row in rows for height in (_legend_height(row), _PANEL_HEIGHT)]
    cells = figure.add_gridspec(len(heights), len(panels), height_ratios=heights)
    everything = [setting for row in rows for setting in row]
    sound = [
        setting for setting in everything if not all(run.is_meaningless for run in setting.runs)
    ] or everything
    ends = {panel.cost: _final_costs(sound, panel.cost) for panel in panels}
    drawn: dict[str, list[Axes]] = {panel.measure: [] for panel in panels}
    for r, row in enumerate(rows):
        legend_axes = figure.add_subplot(cells[2 * r, :])
        legend_axes.set_axis_off()
        handles = [
            Line2D([], [], label=as_label(setting.label, _LONGEST_LABEL), **line_style(k))
            for k, setting in enumerate(row)
            if _is_drawn(setting, panels)
        ]
        spacing = {"borderaxespad": 0, "borderpad": 0, "labelspacing": 0.4, "columnspacing": 1.5}
        legend = legend_axes.legend(
            handles=handles, loc="lower center", ncols=_legend_columns(row), **spacing
        )
        legend.set_in_layout(False)
        for c, panel in enumerate(panels):
            sharing = drawn[panel.measure]
            axes = figure.add_subplot(cells[2 * r + 1, c], sharey=sharing[0] if sharing else None)
            sharing.append(axes)
            _draw_panel(axes, row, panel, ends[panel.cost])
            if c and panels[c - 1].measure == panel.measure:
                axes.tick_params(labelleft=False)
            else:
                axes.set_ylabel(panel.label)
    for measure, sharing in drawn.items():
        starts = np.array([run.columns[measure][0] for setting in sound for run in setting.having(measure)])
        top = _HEADROOM * starts[np.isfinite(starts)].max(initial=1)
        bottom = min(axes.dataLim.y0 for axes in sharing)
        if max(axes.dataLim.y1 for axes in sharing) > top > bottom:
            sharing[0].set_ylim(bottom / 3, top)


def _draw_panel(axes: Axes, row: list[SettingRuns], panel: Panel, ends: list[float]) -> None:
    is_log = panel.is_log
    if is_log is None:
        is_log = max(ends) > _LOG_FROM * min(ends) > 0
    is_log |= panel.shows_rate
    axes.set_yscale("log")
    label_integer_axis(axes, _COST_LABELS.get(panel.cost, panel.cost), log=is_log)
    if panel.cost.endswith("seconds"):
        axes.xaxis.set_major_formatter("{x:g}")
        if not is_log:
            axes.locator_params("x", integer=False, nbins=4)
    highest = 0.0
    for number, setting in enumerate(row):
        runs = [run for run in setting.having(panel.measure) if panel.cost in run.columns]
        if not runs:
            continue
        costs, low, middle, high = band(runs, panel.measure, panel.cost)
        style = line_style(number)
        axes.plot(costs, middle, marker="o" if len(costs) < 3 else "", markersize=3, linewidth=1.2, **style)
        if len(runs) > 1:
            above_zero = (low > 2 * FLOOR).tolist()  # one run at 0 would stretch the axis to its floor
            axes.fill_between(costs, low, high, above_zero, color=style["color"], alpha=0.14, linewidth=0)
        highest = max(highest, costs[-1] * middle[-1])
    if not axes.lines:
        axes.text(0.5, 0.5, "none", color=GREY, ha="center", transform=axes.transAxes)
    if panel.level:
        axes.axhline(panel.level, color=GREY, linewidth=0.6, zorder=1)
    if panel.shows_rate and highest:
        span = np.array([max(ends) / 30, max(ends)])
        axes.plot(span, 8 * highest / span, color=GREY, linewidth=0.8)
        axes.annotate("1/k", (span[0], 8 * highest / span[0]), (6, 1), textcoords="offset points", color=GREY)
    axes.set_xlim(left=None if is_log else 0, right=1.04 * max(ends) or 1)
