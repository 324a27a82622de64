"""Pictures of schedules and dispatches."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.ticker import MultipleLocator

from dadmm_mpi.arrays import Array
from dadmm_mpi.experiment.report.canvas import (
    BLACK,
    BLUE,
    ORANGE,
    PALE,
    RED,
    SKY,
    label_integer_axis,
    legend_above,
)
from dadmm_mpi.experiment.report.pictures.common import MAX_NAMES, Arrays, heatmap, name_columns

_HOURS_PER_TICK = (0.25, 0.5, 1, 2, 3, 6, 12, 24)


def charging(picture: Arrays, figure: FigureBase) -> None:
    """For `ev-charging`: the fleet's load, the prices, and each vehicle's power."""
    panels = figure.subplot_mosaic("LV;PV", width_ratios=(3, 2), height_ratios=(3, 2))
    fleet_and_prices(picture, panels["L"], panels["P"])
    heatmap(panels["V"], picture["power"], "vehicle", "power (kW)", picture["hours"])
    _time_axis(panels["V"], picture["hours"], ticks=4)


def fleet_and_prices(picture: Arrays, load: Axes, prices: Axes) -> None:
    """The fleet's load under its limit on one axes, and the prices on the other."""
    hours = picture["hours"]
    _load(load, picture, "fleet", "limit", "grid limit")
    energy = picture["prices"]
    total = picture["prices"] + picture["congestion"]
    prices.stairs(energy, hours, baseline=None, color=BLACK, linewidth=1.1, label="energy price")
    prices.stairs(total, hours, baseline=energy, fill=True, color=ORANGE, label="price of the limit")
    prices.use_sticky_edges = False
    prices.set_ylabel("per MWh")
    legend_above(prices)
    _time_axis(prices, hours)
    load.set_xlabel("")
    load.tick_params(labelbottom=False)


def load_control(picture: Arrays, figure: FigureBase) -> None:
    """For `load-control`: the load beside the supply, and each customer's power."""
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    _load(left, picture, "load", "supply", "supply")
    heatmap(right, picture["power"], "customer", "power (kW)", picture["hours"])
    _time_axis(right, picture["hours"], ticks=4)


def dispatch(picture: Arrays, figure: FigureBase) -> None:
    """For `dispatch`: the units' outputs, with the demand and the price."""
    axes = figure.subplots()
    units(picture, axes)
    axes.set_title(f"demand {picture['demand']:,.6g} MW, price {picture['price']:,.5g} per MWh", loc="right")


def units(picture: Arrays, axes: Axes) -> None:
    """Each unit's output within its limits: as named bars if few, and else sorted."""
    is_present = ~np.isnan(picture["output"])
    output = np.nan_to_num(picture["output"])
    count = len(output)
    reach = 1.2 * max(np.abs(output).max(), 1.0)
    low, high = is_present * np.nan_to_num([picture["pmin"], picture["pmax"]], posinf=reach, neginf=-reach)
    if count <= MAX_NAMES:
        axes.bar(range(count), high - low, 0.8, low, color=PALE, label="limits")
        axes.bar(range(count), output, 0.45, color=BLUE, label="output")
        name_columns(axes, picture["names"], "unit")
    else:
        order = np.lexsort((-high, -output))
        bounds = np.arange(count + 1)
        axes.stairs(high[order], bounds, baseline=low[order], fill=True, color=PALE, label="limits")
        axes.stairs(output[order], bounds, fill=True, color=BLUE, alpha=0.85, label="output")
        axes.set_xlim(0, count)
        label_integer_axis(axes, "units, by output")
    axes.set_ylabel("MW")
    legend_above(axes)


def _load(axes: Axes, picture: Arrays, label: str, bound: str, bound_label: str) -> None:
    hours = picture["hours"]
    axes.stairs(picture["load"], hours, fill=True, facecolor=SKY, edgecolor=BLUE, linewidth=0.8, label=label)
    axes.stairs(picture[bound], hours, baseline=None, color=RED, linewidth=1.4, ls="--", label=bound_label)
    axes.set_ylabel("kW")
    legend_above(axes)
    _time_axis(axes, hours)


def _time_axis(axes: Axes, hours: Array, ticks: int = 6) -> None:
    axes.set_xlim(hours[0], hours[-1])
    span = hours[-1] - hours[0]
    if not 0.5 <= span <= 48:
        axes.set_xlabel("hours")
        return
    axes.xaxis.set_major_locator(MultipleLocator(next(h for h in _HOURS_PER_TICK if span / h <= ticks)))
    axes.xaxis.set_major_formatter(lambda hour, _: f"{int(hour) % 24}:{round(hour % 1 * 60):02}")
    axes.set_xlabel("time")
