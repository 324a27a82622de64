"""Pictures of fitted weights, images and plain variables."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from dadmm_mpi.arrays import Array
from dadmm_mpi.experiment.report import graph_drawing
from dadmm_mpi.experiment.report.canvas import BLUE, GREY, RED, as_label, label_integer_axis, legend_above
from dadmm_mpi.experiment.report.pictures.common import Arrays, heatmap, name_columns

_MAX_WEIGHTS = 20
_MAX_WRITTEN = 8
_NEGLIGIBLE = 1e-4  # of the largest entry


def regression(picture: Arrays, figure: FigureBase) -> None:
    """For `regression`: the largest weights, by name."""
    axes = figure.subplots()
    weights = picture["weights"]
    shown = np.argsort(-np.abs(weights), kind="stable")[:_MAX_WEIGHTS]
    bars = axes.barh(range(len(shown)), weights[shown], 0.7, color=BLUE)
    axes.bar_label(bars, [f"{weight + 0:.4g}" for weight in weights[shown]], padding=3, fontsize=7)
    axes.set_yticks(range(len(shown)), [as_label(name) for name in picture["names"][shown]])
    axes.use_sticky_edges = False
    axes.set(xlabel="weight", xmargin=0.15, ylim=(len(shown) - 0.3, -0.7))
    axes.axvline(0, color=GREY, linewidth=0.6)
    axes.grid(False, axis="y")
    if len(weights) > len(shown):
        axes.set_title(f"the {len(shown)} largest of {len(weights):,}")


def multitask(picture: Arrays, figure: FigureBase) -> None:
    """For `multitask`: all agents' weights, and a map if the agents have coordinates."""
    weights = picture["weights"]
    has_map = "positions" in picture
    panels = figure.subplots(1, 2 if has_map else 1, squeeze=False)[0]
    heatmap(panels[0], weights, "agent", "weight")
    name_columns(panels[0], picture["names"], "feature")
    if has_map:
        most_varied = np.nanstd(weights, axis=0).argmax()
        places = np.pad(picture["positions"], ((0, 0), (0, 1)))[:, :2]
        dots = graph_drawing.draw_nodes(panels[1], places, numbered=False, c=weights[:, most_varied])
        panels[1].set_title("agents at their coordinates")
        figure.colorbar(dots, ax=panels[1], label=f"weight of {as_label(picture['names'][most_varied], 30)}")


def denoising(picture: Arrays, figure: FigureBase) -> None:
    """For `denoise`: the image before and after."""
    for axes, when in zip(figure.subplots(1, 2), ("before", "after"), strict=True):
        axes.imshow(np.clip(picture[when], 0, 1), "gray", vmin=0, vmax=1, interpolation="nearest")
        axes.set_title(when)
        axes.set_axis_off()


def sparse_weights(picture: Arrays, figure: FigureBase) -> None:
    """The entries that are not zero, beside the planted ones if there are any."""
    axes = figure.subplots()
    weights = picture["weights"].ravel()
    places = np.flatnonzero(np.abs(weights) > _NEGLIGIBLE * np.nanmax(np.abs(weights)))
    stems(axes, places, weights[places], "found")
    if "planted" in picture:
        planted = picture["planted"].ravel()
        at = np.flatnonzero(planted)
        axes.scatter(at, planted[at], 60, "none", edgecolors=RED, label="planted")
        legend_above(axes)
    axes.set_title(f"{len(places):,} of {len(weights):,} entries", loc="right")
    axes.set_xlim(-1 - len(weights) / 100, 1.05 * len(weights))
    label_integer_axis(axes, "entry")


def consensus(x: list[Array], figure: FigureBase) -> None:
    """The agents' mean, and their spread where they still disagree."""
    axes = figure.subplots()
    copies = np.array([copy.ravel() for copy in x if not np.isnan(copy).all()])
    places = np.arange(copies.shape[1])
    stems(axes, places, copies.mean(axis=0), "mean over the agents")
    if np.ptp(copies, axis=0).max() > 0.01 * np.abs(copies).max():
        extremes = np.concatenate([copies.min(axis=0), copies.max(axis=0)])
        axes.scatter(np.tile(places, 2), extremes, marker="_", color=RED, label="lowest and highest")
        legend_above(axes)
    label_integer_axis(axes, "entry")


def variables(x: list[Array], figure: FigureBase) -> None:
    """Each agent's variable, for a kind without a picture of its own."""
    axes = figure.subplots()
    width = max(of_agent.size for of_agent in x)
    table = np.array(
        [np.pad(of_agent.ravel(), (0, width - of_agent.size), constant_values=np.nan) for of_agent in x]
    )
    if width == 1:
        stems(axes, np.arange(len(x)), table[:, 0], "value")
        label_integer_axis(axes, "agent")
    else:
        heatmap(axes, table, "agent", "value")
        label_integer_axis(axes, "entry")


def stems(axes: Axes, places: Array, values: Array, label: str) -> None:
    """Draw a stem for each value, and write the values out if they are few."""
    thickness = min(1, 60 / max(len(places), 1)) ** 0.5
    is_crowded = len(places) > 2000
    axes.vlines(places, 0, values, color=BLUE, linewidth=1.2 * thickness, rasterized=is_crowded)
    axes.scatter(places, values, 18 * thickness**2, BLUE, linewidths=0, label=label, rasterized=is_crowded)
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.set_ylabel("value")
    if len(places) <= _MAX_WRITTEN:
        for place, value in zip(places, values, strict=True):
            axes.annotate(f"{value:.4g}", (place, value), (6, 0), textcoords="offset points", va="center")
    if len(places):
        axes.set_xlim(-0.8 - places[-1] / 100, 1.01 * places[-1] + 0.8)
