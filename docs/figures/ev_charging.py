"""Draws ev-charging.png, the README's figure: python docs/figures/ev_charging.py"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import FigureBase

import dadmm_mpi as dadmm
from dadmm_mpi.experiment.report.canvas import Chart, render
from dadmm_mpi.experiment.report.pictures.energy import fleet_and_prices
from dadmm_mpi.experiment.report.run_charts import draw_residuals

HOURS = np.arange(24) / 2
PRICES = 35 - 15 * np.exp(-(((HOURS - 6.7) / 3.4) ** 2)) + 0.7 * np.sin(2.3 * HOURS)  # a made-up night
PROBLEM = {
    "kind": "ev-charging",
    "vehicles": 50,
    "grid_limit": [20 + 30 * float(np.sin(np.pi * hour / 12)) for hour in HOURS],
    "prices": PRICES.tolist(),
    "start": "20:00",
    "slot_minutes": 30,
}


def draw(result: dadmm.Result, figure: FigureBase) -> None:
    panels = figure.subplot_mosaic("LR;PR", width_ratios=(3, 2), height_ratios=(3, 2))
    fleet_and_prices(result.picture, panels["L"], panels["P"])
    draw_residuals(panels["R"], result.history, 1e-6)
    panels["R"].minorticks_off()


with tempfile.TemporaryDirectory() as folder:
    dadmm.solve(PROBLEM, history={"every": 1}, out=folder)
    result = dadmm.Result.load(folder)
print(result)
canvas = render(Chart("ev-charging", "", "", 2.7, partial(draw, result)))
canvas.savefig(Path(__file__).with_name("ev-charging.png"))
