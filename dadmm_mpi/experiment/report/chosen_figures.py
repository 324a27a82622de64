"""The figures that a sweep's config asks for under `sweep.figures`."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.figure import FigureBase

from dadmm_mpi.arrays import Array
from dadmm_mpi.experiment.report.canvas import (
    BLUE,
    CEILING,
    GREY,
    Chart,
    as_label,
    label_integer_axis,
    line_style,
)
from dadmm_mpi.experiment.report.comparison import Panel, bands, comparison
from dadmm_mpi.experiment.report.graph_drawing import draw_edges, draw_nodes, layout
from dadmm_mpi.experiment.results.files import read_arrays
from dadmm_mpi.experiment.results.run_data import RunData
from dadmm_mpi.experiment.results.summary import read_summary
from dadmm_mpi.experiment.sweep.curves import SettingRuns
from dadmm_mpi.experiment.sweep.optimum import Optimum, read_optimum
from dadmm_mpi.experiment.sweep.ranking import Ranking
from dadmm_mpi.experiment.sweep.views import MEASURES, matching

_GRAPHS_PER_ROW = 4
_MOST_GRAPHS = 12
_MOST_STATES = 100


def chosen_figures(ranking: Ranking, drawable: list[SettingRuns]) -> Iterator[Chart]:
    """The configured figures, in the config's order. One with nothing to show is left out."""
    sweep = ranking.sweep
    by_label = {setting.label: setting for setting in drawable}
    for name, figure in sweep.views.figures.items():
        title = (name[0].upper() + name[1:]).replace("-", " ")
        series = [by_label[label] for label in matching(figure.settings, by_label)]
        if not series:
            continue
        first_runs = {setting.label: setting.having("error")[0].entry for setting in series[:_MOST_GRAPHS]}
        if figure.draw == "graphs":
            runs = {label: sweep.run_path(entry) for label, entry in first_runs.items()}
            drawn = {
                label: (read_summary(run)["agents"], read_arrays(run / "graph.npz")["edges"])
                for label, run in runs.items()
            }
            height = 2.0 * math.ceil(len(drawn) / _GRAPHS_PER_ROW)
            yield Chart(name, title, "The graphs of the first seed.", height, partial(_graphs, drawn))
        elif figure.draw == "states":
            entry = first_runs[series[0].label]
            run = RunData.load(sweep.run_path(entry))
            if run.iterates:
                caption = f"{entry.setting}, seed {entry.seed}. Grey lines mark the centralized optimum."
                optimum = read_optimum(sweep.optimum_path(entry))
                yield Chart(name, title, caption, 2.3, partial(_states, run, optimum))
        else:
            panels = [
                Panel(
                    measure,
                    ranking.label if measure == "error" else MEASURES[measure],
                    cost,
                    shows_rate=measure.startswith("ergodic"),
                    is_log=figure.log,
                )
                for measure, costs in figure.panels.items()
                for cost in costs
            ]
            series = [setting for setting in series if any(setting.having(panel.measure) for panel in panels)]
            if series:
                yield comparison(name, title, bands(series), series, panels)


def _graphs(graphs: dict[str, tuple[int, Array]], figure: FigureBase) -> None:
    columns = min(len(graphs), _GRAPHS_PER_ROW)
    for place, (label, (size, edges)) in enumerate(graphs.items(), 1):
        axes = figure.add_subplot(math.ceil(len(graphs) / columns), columns, place)
        places = layout(size, edges)
        draw_edges(axes, places, edges)
        draw_nodes(axes, places, numbered=columns == 1)
        if columns > 1:
            axes.set_title(as_label(label, 28))


def _states(run: RunData, optimum: Optimum | None, figure: FigureBase) -> None:
    cost, states = figure.subplots(1, 2)
    iterations = run.history["iteration"]
    x = np.hstack([of_agent.reshape(len(of_agent), -1) for of_agent in run.flat_iterates])[:, :_MOST_STATES]
    cost.plot(iterations, np.clip(run.history["objective"], -CEILING, CEILING), color=BLUE)
    for number, values in enumerate(np.clip(x, -CEILING, CEILING).T):
        states.plot(iterations, values, linewidth=1, **line_style(number))
    if optimum:
        for axes, levels in (cost, [optimum.objective]), (states, optimum.x[:_MOST_STATES]):
            for level in np.unique(levels):
                axes.axhline(level, color=GREY, linewidth=0.6, zorder=1)
    for axes, label in (cost, "cost"), (states, "the agents' variables"):
        label_integer_axis(axes, "iteration", log=True)
        axes.set_ylabel(label)
