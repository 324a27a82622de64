"""Pictures of a power grid."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from dadmm_mpi.arrays import Array
from dadmm_mpi.experiment.report import graph_drawing
from dadmm_mpi.experiment.report.canvas import (
    BLACK,
    BLUE,
    GREY,
    PALE,
    PINK,
    RED,
    label_integer_axis,
    legend_above,
)
from dadmm_mpi.experiment.report.pictures.common import MAX_NAMES, Arrays
from dadmm_mpi.experiment.report.pictures.energy import units

_FULL = 0.999
_TINTS = 1 - 0.3 * (1 - colormaps["tab10"](np.array([0, 1, 2, 4, 8, 9, 5, 6, 7]))[:, :3])
_MAX_NAMED_AREAS = 20
_LEAST_GAP = 1e-10  # of a cone; below it lies the solvers' error
_OUTLYING = 2  # per cent of the buses at either end, whose prices would use up the colours
# The colour bar's pointed ends, by whether prices lie below it and above it.
_EXTENDED_ENDS = {(False, False): "neither", (True, False): "min", (False, True): "max", (True, True): "both"}


def dc_power_flow(picture: Arrays, figure: FigureBase) -> None:
    """For `dc-opf`: the map, the nodal prices, the lines' loading and the units."""
    _power_flow_panels(picture, figure, "PL;UU", np.abs(picture["flow"]), "MW")


def ac_power_flow(picture: Arrays, figure: FigureBase) -> None:
    """For `soc-opf`: also the voltages within their limits, and the gaps of the cones."""
    panels = _power_flow_panels(picture, figure, "PL;VC;UU", picture["apparent"], "MVA")
    order = np.argsort(picture["voltage"])[: np.isfinite(picture["voltage"]).sum()]  # NaN comes last
    bounds = np.arange(len(order) + 1)
    voltage, low, high = (picture[key][order] for key in ("voltage", "vmin", "vmax"))
    low = np.maximum(low, voltage.min() - 0.1)
    high = np.minimum(high, voltage.max() + 0.1)
    panels["V"].use_sticky_edges = False
    panels["V"].stairs(high, bounds, baseline=low, fill=True, color=PALE)
    panels["V"].stairs(voltage, bounds, baseline=None, color=BLUE, linewidth=1.4)
    panels["V"].set_ylabel("voltage (p.u.)")
    label_integer_axis(panels["V"], "buses, by voltage, in their limits")
    gaps = _sorted_present(np.maximum(picture["cone_gap"], _LEAST_GAP))
    panels["C"].stairs(gaps, baseline=_LEAST_GAP, fill=True, color=BLUE)
    panels["C"].set(yscale="log", ylim=(_LEAST_GAP, 1), ylabel="cone gap")
    if (gaps <= _LEAST_GAP).all():
        panels["C"].text(0.5, 0.5, "all cones are tight", ha="center", transform=panels["C"].transAxes)
    label_integer_axis(panels["C"], "lines, by gap")


def _power_flow_panels(
    picture: Arrays, figure: FigureBase, mosaic: str, flow: Array, unit: str
) -> dict[str, Axes]:
    top, bottom = figure.subfigures(2, height_ratios=(3, len(mosaic.split(";"))))  # type: ignore[misc]
    panels = bottom.subplot_mosaic(mosaic)
    loading = flow / picture["limit"]
    _map(picture, top.subplots(), loading >= _FULL)
    prices = picture["price"][np.isfinite(picture["price"])]
    panels["P"].stairs(np.sort(prices), baseline=None, color=BLUE, linewidth=1.4)
    panels["P"].set_ylabel("price per MWh")
    if len(prices):
        panels["P"].set_ylim(_price_range(prices, 0.05))
    label_integer_axis(panels["P"], "buses, by price")
    is_limited = np.isfinite(picture["limit"])
    panels["L"].stairs(
        _sorted_present(100 * loading[is_limited] if is_limited.any() else flow), fill=True, color=BLUE
    )
    panels["L"].set_ylabel("% of the limit" if is_limited.any() else f"flow ({unit})")
    label_integer_axis(panels["L"], "lines, by flow")
    units(picture, panels["U"])
    return panels


def _sorted_present(values: Array) -> Array:
    """The values in order, without the NaNs of absent areas."""
    return np.sort(values[~np.isnan(values)])


def _map(picture: Arrays, axes: Axes, is_full: Array) -> None:
    """Areas as tinted patches, lines on them, and on top the buses in their prices' colours."""
    area = picture["area"]
    ends = picture["ends"].reshape(-1, 2)
    dc_ends = picture.get("dc_ends", ends[:0])
    places = graph_drawing.layout(len(area), np.vstack([ends, dc_ends]))
    dot = float(np.clip(6000 / len(area), 1, 170))
    is_tie = area[ends[:, 0]] != area[ends[:, 1]]
    _patches(axes, places, area, ends[~is_tie], 1.5 * dot**0.5 + 3)

    is_held = picture.get("at_angle_limit", is_full)
    is_dc_full = np.abs(picture.get("dc_flow", np.empty(0))) >= _FULL * picture.get("dc_limit", np.empty(0))
    graph_drawing.draw_edges(axes, places, ends[~is_tie], colors=GREY)
    for label, chosen, colour, width, dashes in (
        ("tie line", ends[is_tie & ~is_full & ~is_held], BLACK, 0.8, (0, (3, 2))),
        ("angle at its limit", ends[is_held & ~is_full], PINK, 2.6, "-"),
        ("line at its limit", ends[is_full], RED, 2.6, "-"),
        ("DC line", dc_ends[~is_dc_full], BLUE, 2.0, (0, (1, 1))),
        ("DC line at its limit", dc_ends[is_dc_full], RED, 2.0, (0, (1, 1))),
    ):
        if len(chosen):
            style = {"colors": colour, "linewidths": width, "linestyles": [dashes], "label": label}
            graph_drawing.draw_edges(axes, places, chosen, **style)
    if axes.get_legend_handles_labels()[0]:
        legend_above(axes, columns=5)
    _buses(picture, axes, places, dot)


def _patches(axes: Axes, places: Array, area: Array, inner: Array, width: float) -> None:
    areas = np.unique(area)
    for number in areas:
        tint = _TINTS[number % len(_TINTS)]
        buses = places[area == number]
        style = {"colors": [tint], "linewidths": width, "capstyle": "round", "zorder": 0}
        graph_drawing.draw_edges(axes, places, inner[area[inner[:, 0]] == number], **style)
        axes.scatter(
            buses[:, 0],
            buses[:, 1],
            s=width**2,
            color=tint,
            linewidths=0,
            zorder=0,
            rasterized=len(area) > 2000,
        )
    if 1 < len(areas) <= _MAX_NAMED_AREAS:
        swatches = [axes.fill([], [], color=_TINTS[number % len(_TINTS)])[0] for number in areas]
        names = list(map(str, areas))
        axes.figure.legend(swatches, names, title="area", loc="outside left center", handlelength=1)


def _buses(picture: Arrays, axes: Axes, places: Array, dot: float) -> None:
    price = picture["price"]
    known = price[np.isfinite(price)]
    looks: dict[str, Any] = {
        "s": dot,
        "edgecolors": "white",
        "linewidths": 0.04 * dot**0.5,
        "numbered": False,
    }
    if not len(known):
        graph_drawing.draw_nodes(axes, places, c=GREY, **looks)
        return
    low, high = _price_range(np.percentile(known, [_OUTLYING, 100 - _OUTLYING], method="nearest"), 0)
    looks |= {"cmap": colormaps["viridis"].with_extremes(bad=GREY), "vmin": low, "vmax": high}
    dots = graph_drawing.draw_nodes(axes, places, c=price, plotnonfinite=True, **looks)
    extend = _EXTENDED_ENDS[bool(known.min() < low), bool(known.max() > high)]
    axes.figure.colorbar(dots, ax=axes, label="price per MWh", shrink=0.7, extend=extend)
    if len(places) > MAX_NAMES:
        return
    for k, (x, y) in enumerate(places):
        name = str(picture["buses"][k])
        colour = BLACK if price[k] > (low + 2 * high) / 3 else "white"
        size = min(6.5, 17 / len(name))
        axes.text(x, y, name, color=colour, fontsize=size, ha="center", va="center_baseline")


def _price_range(prices: Array, margin: float) -> tuple[float, float]:
    """The range of a price axis. It is never so narrow that the tolerance looks like a difference."""
    spread = np.ptp(prices)
    extra = max(margin * spread, (0.02 * np.abs(prices).max() - spread) / 2, 1e-9)
    return prices.min() - extra, prices.max() + extra
