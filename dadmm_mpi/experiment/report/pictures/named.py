"""The picture of a model with names: a panel for each variable, and for the prices."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from dadmm_mpi.arrays import Array
from dadmm_mpi.experiment.report.canvas import CEILING, as_label, label_integer_axis, line_style
from dadmm_mpi.experiment.report.pictures.common import heatmap, name_columns
from dadmm_mpi.experiment.report.pictures.models import stems
from dadmm_mpi.experiment.results.solution_files import in_parts

_MOST_PANELS = 6  # of variables, and again of prices
_MOST_LINES = 6
_PANEL_HEIGHT = 2.0  # inches


class _Panel(NamedTuple):
    title: str
    noun: str
    """What a row is."""
    rows: dict[Any, Array]


def picture(x: Sequence[Any], prices: Mapping[str, Array]) -> tuple[Callable[[FigureBase], None], float, str]:
    """The drawing, its height and its caption. Names that differ only in their numbers share a panel."""
    drawable_prices = [(name, price) for name, price in prices.items() if (np.abs(price) < CEILING).all()]
    groups = _variable_panels(x), _families(drawable_prices, "price of ")
    panels = [panel for group in groups for panel in group[:_MOST_PANELS]]
    caption = "The agents' variables" + (", and the couplings' prices." if drawable_prices else ".")
    if left_out := sum(map(len, groups)) - len(panels):
        caption += f" The CSV files have {left_out:,} more."
    return partial(_draw, panels), _PANEL_HEIGHT * math.ceil(len(panels) / 2), caption


def _variable_panels(x: Sequence[Any]) -> list[_Panel]:
    holders: dict[str, dict[int, Array]] = defaultdict(dict)
    for agent, of_agent in enumerate(x):
        variables = of_agent if isinstance(of_agent, Mapping) else {"variable": of_agent}
        for name, value in variables.items():
            holders[name][agent] = in_parts(value)
    common = {
        name: rows for name, rows in holders.items() if len(rows) == len(x) or not re.search(r"\d", name)
    }
    numbered = [(name, next(iter(rows.values()))) for name, rows in holders.items() if name not in common]
    return [*(_Panel(name, "agent", rows) for name, rows in common.items()), *_families(numbered, "")]


def _natural_order(name: str) -> str:
    """A sort key under which x2 comes before x10."""
    return re.sub(r"\d+", lambda number: number[0].zfill(20), name)


def _families(named: Sequence[tuple[str, Array]], prefix: str) -> list[_Panel]:
    """A panel for each group of names that differ only in their numbers."""
    families: dict[str, dict[str, Array]] = defaultdict(dict)
    for name, value in sorted(named, key=lambda item: _natural_order(item[0])):
        is_apart = value.size > 1 or re.search(r"\d", name)
        title = re.sub(r"\d+", "#", name) if is_apart else "each name"
        families[title][name] = value
    return [
        _Panel(prefix + (title if len(rows) > 1 else min(rows)), "", rows) for title, rows in families.items()
    ]


def _draw(panels: Sequence[_Panel], figure: FigureBase) -> None:
    columns = min(len(panels), 2)
    for k, panel in enumerate(panels):
        axes = figure.add_subplot(math.ceil(len(panels) / columns), columns, k + 1)
        axes.set_title(as_label(panel.title), loc="left")
        _draw_panel(axes, panel)


def _draw_panel(axes: Axes, panel: _Panel) -> None:
    keys = list(panel.rows)
    width = max(row.size for row in panel.rows.values())
    table = np.array(
        [np.pad(v.ravel(), (0, width - v.size), constant_values=np.nan) for v in panel.rows.values()]
    )
    if width == 1:
        stems(axes, np.array(keys) if panel.noun else np.arange(len(keys)), table[:, 0], "")
        name_columns(axes, np.array([] if panel.noun else keys), panel.noun)
        axes.set_ylabel("")
        return
    if len(keys) <= _MOST_LINES:
        for k, (key, row) in enumerate(zip(keys, table, strict=True)):
            axes.plot(
                row,
                marker="." if width <= 50 else "",
                label=as_label(f"{panel.noun} {key}".strip(), 20),
                **line_style(k),
            )
        if len(keys) > 1:
            axes.legend(fontsize="x-small", ncols=2 if len(keys) > 3 else 1)
    else:
        heatmap(axes, table, panel.noun, "")
        shown = range(0, len(keys), math.ceil(len(keys) / _MOST_LINES))
        axes.set_yticks(shown, [as_label(keys[k], 20) for k in shown])
    label_integer_axis(axes, "entry")
