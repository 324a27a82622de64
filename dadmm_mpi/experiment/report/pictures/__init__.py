"""Each problem kind's own picture, drawn from the arrays that `ProblemKind.picture` stored with the run."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.figure import FigureBase

from dadmm_mpi.experiment.report.canvas import CEILING, Chart
from dadmm_mpi.experiment.report.pictures import energy, flows, grid, models, named, signals
from dadmm_mpi.experiment.report.pictures.common import Arrays
from dadmm_mpi.experiment.results.run_data import RunData


class _Picture(NamedTuple):
    """How a kind's arrays are drawn, with the figure's height in inches and its caption."""

    draw: Callable[[Arrays, FigureBase], None]
    height: float
    caption: str


_PICTURES = {
    "ev-charging": _Picture(
        energy.charging, 3.2, "The fleet's load, the prices, and when each vehicle charges."
    ),
    "load-control": _Picture(
        energy.load_control, 2.6, "The total load and the supply, and each customer's load."
    ),
    "dispatch": _Picture(energy.dispatch, 2.8, "Each unit's output within its limits."),
    "dc-opf": _Picture(grid.dc_power_flow, 7.5, "The grid by areas, its prices, and each unit's output."),
    "soc-opf": _Picture(grid.ac_power_flow, 9.0, "The grid by areas, its prices, voltages, cones and units."),
    "network-flow": _Picture(
        flows.network_flow, 3.2, "Wider arcs carry more. Nodes are coloured by their supply."
    ),
    "regression": _Picture(models.regression, 3.4, "The fitted weights."),
    "multitask": _Picture(models.multitask, 3.2, "Each agent's weights."),
    "denoise": _Picture(models.denoising, 3.2, "The image before and after."),
    "constrained-lasso": _Picture(
        models.sparse_weights, 2.4, "The weights that are not zero, agent after agent."
    ),
    "monotone-fit": _Picture(
        signals.monotone_fit,
        2.6,
        "The signal and its fit, which is the sum of the agents' curves.",
    ),
    "power-control": _Picture(
        signals.powers, 2.6, "Each agent's power, beside the best one without interference."
    ),
    "basis-pursuit": _Picture(
        models.sparse_weights, 2.4, "The entries that are not zero, agent after agent."
    ),
}


def picture_of(result: RunData) -> Chart | None:
    """The chart of a run's solution: its kind's picture, or else the agents' variables. None if useless."""
    flat = result.flat_x
    if not any(x.size for x in flat) or result.status in ("diverged", "unbounded"):
        return None
    if any((np.abs(x) >= CEILING).any() for x in flat) or all(np.isnan(x).all() for x in flat):
        return None
    if result.summary["problem"] in _PICTURES and result.picture:
        draw, height, caption = _PICTURES[result.summary["problem"]]
        drawing: Callable[[FigureBase], None] = partial(draw, result.picture)
    elif result.prices or any(isinstance(x, dict) for x in result.x):
        drawing, height, caption = named.picture(result.x, result.prices)
    elif result.summary["form"] == "consensus" and flat[0].size > 1:
        drawing = partial(models.consensus, flat)
        height = 2.2
        caption = "The shared variable."
    else:
        drawing = partial(models.variables, flat)
        height = 2.6
        caption = "Each agent's variable."
    title = "Solution"
    if result.status != "converged":
        title = "Last iterate"
        caption = f"{caption} This is not known to be a solution."
    return Chart("solution", title, caption, height, drawing)
