"""The figures that every run has: convergence, its cost, the graph and the traffic."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.ticker import EngFormatter

from dadmm_mpi.arrays import Array
from dadmm_mpi.experiment.report import graph_drawing
from dadmm_mpi.experiment.report.canvas import (
    BLUE,
    CEILING,
    GREY,
    Chart,
    label_integer_axis,
    legend_above,
    line_style,
    loggable,
)
from dadmm_mpi.experiment.results.history_io import History
from dadmm_mpi.experiment.results.run_data import RunData

_MAX_TRACES = 50
_COST_TICKS = 4  # more would touch in a quarter of the page's width


def past_events(result: RunData) -> list[dict[str, Any]]:
    """The agents that left or joined before the run ended."""
    last = result.history[-1]["iteration"] if result.history else 0
    return [event for event in result.summary.get("events", ()) if event["iteration"] <= last]


def convergence(result: RunData, tolerance: float = 0.0) -> Chart:
    """The residuals and the objective by iteration, with a mark for each event."""
    caption = (
        "The primal residual says how far the agents are from meeting the ties between them, and the dual "
        "residual how far from optimal. Both are relative. Zero is drawn at 1e-16."
    )
    return Chart("convergence", "Convergence", caption, 2.5, partial(_convergence, result, tolerance))


def cost(history: History, tolerance: float = 0.0) -> Chart:
    """The error against each measure of what it cost that the history has."""
    counted = (
        "with those of checks and acceleration"
        if _has(history, "control_bytes")
        else "of the algorithm alone"
    )
    caption = (
        "The error is the larger of the two residuals. Rounds are the hops that had to follow one another. "
        f"Bytes are those of all agents, {counted}."
    )
    return Chart("cost", "Cost of accuracy", caption, 2.1, partial(_cost, history, tolerance))


def graph(size: int, edges: Array) -> Chart:
    """The agents' graph, and how many neighbours they have."""
    caption = "Each agent talks only to its neighbours. The places in the drawing have no meaning."
    return Chart("graph", "Graph", caption, 3.0, partial(_graph, size, edges))


def traffic(result: RunData) -> Chart:
    """The bytes by iteration, and the messages by kind."""
    caption = "What the agents sent each other. Control messages serve stopping, tuning and acceleration."
    return Chart("traffic", "Traffic", caption, 2.0, partial(_traffic, result))


def iterates(result: RunData) -> Chart:
    """The first entry of each agent's variable by iteration."""
    which = "each agent" if len(result.iterates) <= _MAX_TRACES else f"agents 0 to {_MAX_TRACES - 1}"
    caption = f"The first entry of the variable of {which}."
    return Chart("iterates", "Iterates", caption, 2.3, partial(_iterates, result))


def draw_residuals(axes: Axes, history: History, tolerance: float) -> None:
    """Draw both residuals on a logarithmic axis, and the tolerance unless it is 0."""
    for number, side in enumerate(("primal", "dual")):
        values = loggable(history[f"{side}_residual"])
        axes.plot(history["iteration"], values, label=side, marker=_marker(history), **line_style(number))
    if tolerance:
        axes.axhline(tolerance, color=GREY, linewidth=0.9, linestyle=":", label="tolerance")
    axes.set(yscale="log", ylabel="residual")
    label_integer_axis(axes, "iteration")
    legend_above(axes)


def _mark_events(axes: Axes, events: list[dict[str, Any]], has_legend: bool) -> None:
    for kind, marker in ("join", "^"), ("leave", "v"):
        if at := [event["iteration"] for event in events if event["event"] == kind]:
            style: dict[str, Any] = {"color": GREY, "transform": axes.get_xaxis_transform()}
            axes.vlines(at, 0, 1, linewidth=0.5, alpha=0.5, **style)
            label = f"{kind}s" if has_legend else None
            axes.plot(at, [0.03] * len(at), marker, markersize=4, label=label, **style)


def _convergence(result: RunData, tolerance: float, figure: FigureBase) -> None:
    left, right = figure.subplots(1, 2)
    history = result.history
    for axes in left, right:
        _mark_events(axes, past_events(result), has_legend=axes is left)
    draw_residuals(left, history, tolerance)
    objective = _drawable(history["objective"])
    right.plot(history["iteration"], objective, marker=_marker(history), label="iterates", **line_style(0))
    if "ergodic_objective" in history[0]:
        averages = _drawable(history["ergodic_objective"])
        right.plot(history["iteration"], averages, label="running averages", **line_style(1))
        legend_above(right)
    sizes = objective[objective > 0]
    if len(sizes) > 1 and not (objective <= 0).any() and sizes.max() > 1e3 * sizes.min():
        right.set_yscale("log")
    right.set_ylabel("objective")
    label_integer_axis(right, "iteration")


def _cost(history: History, tolerance: float, figure: FigureBase) -> None:
    costs = {"iteration": history["iteration"]}
    if _has(history, "rounds"):
        costs["rounds"] = history["rounds"]
    sent = _all_bytes(history)
    if sent.any():
        costs["bytes sent"] = sent
    if _has(history, "seconds"):
        costs["seconds"] = history["seconds"]
    error = loggable(np.maximum(history["primal_residual"], history["dual_residual"]))
    panels = figure.subplots(1, len(costs), sharey=True, squeeze=False)[0]
    for axes, (label, spent) in zip(panels, costs.items(), strict=True):
        axes.plot(spent, error, marker=_marker(history), **line_style(0))
        if tolerance:
            axes.axhline(tolerance, color=GREY, linewidth=0.9, linestyle=":", label="tolerance")
        axes.set(xlabel=label, xlim=(0, None))
        if label != "seconds":
            label_integer_axis(axes, label)
        axes.locator_params("x", nbins=_COST_TICKS)
    panels[0].set(yscale="log", ylabel="error")
    if tolerance:
        legend_above(panels[0])


def _has(history: History, column: str) -> bool:
    """Whether a column is ever nonzero. An older folder lacks columns, and a lone agent sends nothing."""
    return any(row.get(column) for row in history)


def _all_bytes(history: History) -> Array:
    return np.array([row.get("bytes", 0) + row.get("control_bytes", 0) for row in history])


def _graph(size: int, edges: Array, figure: FigureBase) -> None:
    left, right = figure.subplots(1, 2, width_ratios=(2, 1))
    places = graph_drawing.layout(size, edges)
    graph_drawing.draw_edges(left, places, edges)
    graph_drawing.draw_nodes(left, places)
    degrees, counts = np.unique(np.bincount(edges.ravel(), minlength=size), return_counts=True)
    right.bar(degrees, counts, width=max(0.8, np.ptp(degrees) / 60), color=BLUE)
    right.set_xlim(degrees[0] - 1.5 - np.ptp(degrees) / 20, degrees[-1] + 1.5 + np.ptp(degrees) / 20)
    label_integer_axis(right, "neighbours")
    label_integer_axis(right, "agents", "y")
    right.set_xticks([tick for tick in right.get_xticks()[1:-1] if tick >= 0])


def _traffic(result: RunData, figure: FigureBase) -> None:
    left, right = figure.subplots(1, 2)
    history = result.history
    summary = result.summary
    draw = partial(left.plot, history["iteration"], marker=_marker(history))
    draw(history["bytes"], label="algorithm", **line_style(0))
    if _has(history, "control_bytes"):
        draw(_all_bytes(history), label="with control", **line_style(1))
        legend_above(left)
    left.set(ylabel="sent so far", ylim=(0, None))
    left.yaxis.set_major_formatter(EngFormatter("B"))
    label_integer_axis(left, "iteration")
    sent = summary["messages"]
    lost = summary.get("messages_lost")
    control = summary.get("control_messages")
    kinds = {"algorithm": sent, "of those, lost": lost, "control": control}
    counts = {name: count for name, count in kinds.items() if count}
    bars = right.barh(list(counts), list(counts.values()), height=0.6, color=BLUE)
    right.bar_label(bars, [f"{count:,}" for count in counts.values()], padding=3)
    right.set(ylim=(len(counts) - 0.4, -0.6), xmargin=0.3)
    right.grid(False, axis="y")
    label_integer_axis(right, "messages")


def _iterates(result: RunData, figure: FigureBase) -> None:
    axes = figure.subplots()
    for number, of_agent in enumerate(result.flat_iterates[:_MAX_TRACES]):
        first = _drawable(of_agent.reshape(len(of_agent), -1)[:, :1])
        axes.plot(result.history["iteration"], first, linewidth=1, **line_style(number))
    axes.set_ylabel("value")
    label_integer_axis(axes, "iteration", log=result.iterations > 100)


def _drawable(values: Array) -> Array:
    return np.where(np.abs(values) < CEILING, values, np.nan)


def _marker(history: History) -> str:
    return "o" if len(history) < 4 else ""
