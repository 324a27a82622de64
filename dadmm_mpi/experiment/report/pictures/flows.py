"""Pictures of flows through a network."""

import numpy as np
from matplotlib.figure import FigureBase

from dadmm_mpi.experiment.report import graph_drawing
from dadmm_mpi.experiment.report.canvas import BLACK, BLUE, COLOURS, GREY, PALE, RED, counting, legend_above
from dadmm_mpi.experiment.report.pictures.common import Arrays
from dadmm_mpi.experiment.report.pictures.energy import units

_FULL = 0.999
_MARKERS = "os^Dv"


def power_flow(picture: Arrays, figure: FigureBase) -> None:
    """For `dc-opf`: the grid by areas, the nodal prices, the lines' loading and the units."""
    panels = figure.subplot_mosaic("GP;GL;UU", width_ratios=(3, 2), height_ratios=(1, 1, 1.1))
    grid, ends, area = panels["G"], picture["ends"].reshape(-1, 2), picture["area"]
    places, loading = graph_drawing.layout(len(area), ends), np.abs(picture["flow"]) / picture["limit"]
    graph_drawing.draw_edges(grid, places, ends)
    if (is_full := loading >= _FULL).any():
        style = {"colors": BLACK, "linewidths": 2.2, "label": "line at its limit"}
        graph_drawing.draw_edges(grid, places, ends[is_full], **style)
        legend_above(grid)
    dot = np.clip(2500 / len(area), 1, 40)
    for number, own in enumerate(np.unique(area)):
        looks = {"c": COLOURS[number % 6], "marker": _MARKERS[number % len(_MARKERS)], "s": dot}
        graph_drawing.draw_nodes(grid, places[area == own], numbered=False, **looks)
    prices = picture["price"][np.isfinite(picture["price"])]
    panels["P"].stairs(np.sort(prices), baseline=None, color=BLUE, linewidth=1.4)
    panels["P"].set_ylabel("price per MWh")
    if len(prices):  # equal prices differ by the tolerance, which is not worth a whole axis
        margin = max(0.05 * np.ptp(prices), 0.01 * np.abs(prices).max(), 1e-9)
        panels["P"].set_ylim(prices.min() - margin, prices.max() + margin)
    counting(panels["P"], "buses, by price")
    is_limited = np.isfinite(picture["limit"]).any()
    shown = 100 * loading[np.isfinite(picture["limit"])] if is_limited else np.abs(picture["flow"])
    panels["L"].stairs(np.sort(shown), fill=True, color=BLUE)
    panels["L"].set_ylabel("flow, % of the limit" if is_limited else "flow (MW)")
    counting(panels["L"], "lines, by flow")
    units(picture, panels["U"])


def network_flow(picture: Arrays, figure: FigureBase) -> None:
    """For `network-flow`: the busiest arcs as arrows, and the loading of all."""
    left, right = figure.subplots(1, 2, width_ratios=(2, 1))
    ends, flow, supply = picture["ends"], picture["flow"], picture["supply"]
    places, share = graph_drawing.layout(len(supply), ends), flow / picture["limit"]
    graph_drawing.draw_edges(left, places, ends, colors=PALE)
    largest = np.argsort(-flow)[:300]
    for arc in largest[share[largest] > 1 - _FULL]:
        width = (0.3 + 2.2 * flow[arc] / flow.max()) * min(1, 5 / len(supply) ** 0.5)
        colour = RED if share[arc] >= _FULL else GREY
        arrow = {"arrowstyle": "-|>", "linewidth": width, "color": colour, "shrinkA": 3, "shrinkB": 3}
        left.annotate("", places[ends[arc, 1]], places[ends[arc, 0]], arrowprops=arrow)
    left.plot([], [], color=RED, label="at capacity")
    legend_above(left)
    reach = np.abs(supply).max()
    colours = {"c": supply, "cmap": "PuOr", "vmin": -reach, "vmax": reach}
    dots = graph_drawing.draw_nodes(left, places, numbered=False, edgecolors=BLACK, linewidths=0.4, **colours)
    figure.colorbar(dots, ax=left, label="supply", shrink=0.6)
    right.stairs(100 * np.sort(share), fill=True, color=BLUE)
    right.set_ylabel("flow, % of the capacity")
    counting(right, "arcs, by flow")
