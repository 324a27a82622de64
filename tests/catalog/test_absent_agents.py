"""The ready problems' tables and pictures leave out an agent that has left, and keep the others."""

import io
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import dadmm_mpi as dadmm
from dadmm_mpi.experiment.report.pictures import picture_of

CONFIGS = Path(__file__).parents[2] / "configs"
UNITS = [{"pmax": 100, "c2": 1 + k} for k in range(40)]


def without_agent_1(problem, iterations=500):
    return dadmm.solve(problem, faults={"leave": {1: 2}}, stop={"max_iterations": iterations})


def drawn(result):
    figure = Figure()
    picture_of(result).draw(figure)
    figure.savefig(io.BytesIO(), format="pdf")  # which refuses NaN
    return figure.axes[0]


@pytest.mark.parametrize(
    "problem", [{"kind": "network-flow"}, {"kind": "dispatch", "generators": UNITS, "demand": 900}]
)
def test_pictures_can_be_saved(problem):
    drawn(without_agent_1(problem, 5))


def test_the_others_still_show():
    assert not drawn(without_agent_1({"kind": "constrained-lasso"}, 20)).get_title("right").startswith("0 of")
    assert np.isfinite(drawn(without_agent_1({"kind": "monotone-fit"}, 5)).lines[0].get_ydata()).all()
    assert (
        len(
            drawn(without_agent_1({"kind": "sensing", "dimension": 3}, 5))
            .collections[1]
            .get_offsets()
            .compressed()
        )
        == 6
    )


def test_the_supply_is_that_of_the_customers_present():
    result = without_agent_1({"kind": "load-control", "slots": 6})
    miss = result.picture["load"] - result.picture["supply"]
    assert miss @ miss == pytest.approx(result.objective, rel=1e-4)


@pytest.mark.parametrize(("kind", "case"), [("dc-opf", "nine_bus.m"), ("soc-opf", "twelve_bus.m")])
def test_a_grid_keeps_the_prices_of_its_other_areas_and_tells_of_open_ties(kind, case):
    result = without_agent_1({"kind": kind, "case": str(CONFIGS / kind / case), "areas": 3})
    assert (np.isnan(result.picture["price"]) == (result.picture["area"] == 1)).all()
    assert result.summary["findings"][0].startswith("Absent areas: 1.")
