"""Pictures of a fitted curve and of transmit powers."""

import numpy as np
from matplotlib.figure import FigureBase

from dadmm_mpi.experiment.report.canvas import BLUE, GREY, legend_above, line_style
from dadmm_mpi.experiment.report.pictures.common import Arrays

_MOST_NAMED = 5


def monotone_fit(picture: Arrays, figure: FigureBase) -> None:
    """For `monotone-fit`: the signal with its fit, and the agents' curves that add up to that."""
    whole, parts = figure.subplots(1, 2, sharey=True)
    grid = picture["grid"]
    curves = picture["curves"]
    whole.scatter(grid, picture["signal"], 8, GREY, linewidths=0, label="signal")
    whole.plot(grid, np.nansum(curves, axis=0), color=BLUE, label="fit")
    for agent, curve in enumerate(curves):
        if not np.isnan(curve).all():
            parts.plot(grid, curve, label=f"agent {agent}", **line_style(agent))
    whole.set(xlabel="u", ylabel="value")
    parts.set_xlabel("u")
    legend_above(whole, 4)
    if len(curves) <= _MOST_NAMED:
        legend_above(parts, 4)


def powers(picture: Arrays, figure: FigureBase) -> None:
    """For `power-control`: each agent's power against its gain."""
    axes = figure.subplots()
    gain = picture["gain"]
    order = np.argsort(picture["gain"])
    axes.plot(gain[order], picture["alone"][order], color=GREY, label="without interference")
    axes.vlines(gain, picture["alone"], picture["power"], color=GREY, linewidth=0.5)
    axes.scatter(gain, picture["power"], 18, BLUE, linewidths=0, zorder=3, label="found")
    axes.set(xlabel="gain of the agent's own channel", ylabel="transmit power", ylim=(0, 1.05))
    legend_above(axes)
