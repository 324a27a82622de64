"""Pictures of flows through a network."""

import numpy as np
from matplotlib.figure import FigureBase

from dadmm_mpi.experiment.report import graph_drawing
from dadmm_mpi.experiment.report.canvas import BLACK, BLUE, GREY, PALE, RED, label_integer_axis, legend_above
from dadmm_mpi.experiment.report.pictures.common import Arrays

_FULL = 0.999


def network_flow(picture: Arrays, figure: FigureBase) -> None:
    """For `network-flow`: the busiest arcs as arrows, and the loading of all."""
    left, right = figure.subplots(1, 2, width_ratios=(2, 1))
    ends = picture["ends"]
    flow = np.nan_to_num(picture["flow"])
    supply = picture["supply"]
    places = graph_drawing.layout(len(supply), ends)
    share = flow / picture["limit"]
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
    label_integer_axis(right, "arcs, by flow")
