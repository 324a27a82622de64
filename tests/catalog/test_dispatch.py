import numpy as np
import pytest
from catalog_tools import MATPOWER, optimum, plan, run, write, write_case
from scipy.optimize import minimize_scalar

from dadmm_mpi.errors import InputError

WOOD = """Unit;P_min [MW];P_max [MW];c2;c1;c0;fuel
coal;150;600;0,001562;7,92;561;a
oil 1;100;400;0,00194;7,85;310;b
oil 2;50;200;0,00482;7,97;78;b
"""


def two_units(path, cost):
    """A unit of 10 to 100 MW with this cost, and one at 30 per MWh, for a load of 150 MW."""
    return write_case(
        path / "two.m", [(1, 3, 150)], [(1, 10, 100), (1, 0, 200)], [], [cost, (2, 0, 0, 2, 30, 0)]
    )


def test_wood_and_wollenberg(tmp_path):
    keys = {"generators": write(tmp_path / "units.csv", WOOD), "demand": 850}
    result, rows, picture = run(tmp_path, "dispatch", **keys)
    assert result.objective == pytest.approx(8194.356, rel=1e-5)
    assert result.price == pytest.approx([9.148263], rel=1e-5)
    assert [row["unit"] for row in rows] == ["coal", "oil 1", "oil 2"]
    assert picture["output"] == pytest.approx([393.2, 334.6, 122.2], abs=0.1)
    assert "'fuel'" in plan("dispatch", **keys).notes[0]


@pytest.mark.parametrize(
    ("name", "cost"), [("case9", 5216.026607), ("case118", 125947.881417), ("case300", 706292.32424)]
)
def test_matpower_optima(name, cost):
    assert optimum("dispatch", case=MATPOWER / f"{name}.m").objective == pytest.approx(cost, rel=1e-6)


@pytest.mark.parametrize(
    "polynomial",
    [
        (2e-3, 0.01, 10, 5),
        (-1e-3, 0.4, 1, 0),
        (1e-5, -2e-3, 0.2, 18, 0),
        (1e-8, 0, 0, 0, 0, 12, 1),
        (0, 0, 0.2, 9, 0),
    ],
)
def test_convex_polynomials_of_any_degree(tmp_path, polynomial):
    best = minimize_scalar(lambda p: np.polyval(polynomial, p) + 30 * (150 - p), bounds=(10, 100))
    result, _, _ = run(
        tmp_path, "dispatch", case=two_units(tmp_path, (2, 0, 0, len(polynomial), *polynomial))
    )
    assert result.objective == pytest.approx(best.fun, rel=1e-5)
    assert result.x[0] == pytest.approx([best.x], rel=1e-3)


def test_piecewise_linear_cost_stops_at_its_knee(tmp_path):
    case = two_units(tmp_path, (1, 0, 0, 4, 0, 0, 5, 10, 60, 1110, 90, 2610))
    result, rows, _ = run(tmp_path, "dispatch", case=case)
    assert result.objective == pytest.approx(1110 + 30 * 90, rel=1e-5)
    assert float(rows[0]["cost_per_hour"]) == pytest.approx(1110, rel=1e-4)


@pytest.mark.parametrize(
    ("cost", "message"),
    [
        ((2, 0, 0, 3, -0.1, 20, 0), "row 1 of `gen`, at bus 1, has a cost that is not convex"),
        ((2, 0, 0, 4, -2e-3, 0.4, 1, 0), "not convex"),
        ((1, 0, 0, 3, 0, 0, 50, 1000, 100, 1500), "not convex"),
        ((1, 0, 0, 2, 50, 0, 20, 100), "rising order"),
    ],
)
def test_bad_costs_are_named(tmp_path, cost, message):
    with pytest.raises(InputError, match=message):
        plan("dispatch", case=two_units(tmp_path, cost))


def test_bad_tables_and_keys(tmp_path):
    table = write(tmp_path / "units.csv", WOOD.replace("100;400", "500;400"))
    with pytest.raises(InputError, match="line 3: unit oil 1 has no output between"):
        plan("dispatch", generators=table, demand=1)
    with pytest.raises(InputError, match="needs a `demand`"):
        plan("dispatch", generators=table)
    with pytest.raises(InputError, match="problem.generators.0.pmx: .*'pmax'"):
        plan("dispatch", generators=[{"pmx": 1}], demand=1)
