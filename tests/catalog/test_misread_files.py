"""Files that were once read as something else. Each folder's expected.txt says what is right."""

from pathlib import Path

import numpy as np
import pytest

from dadmm_mpi.centralized.solve import solve_centrally
from dadmm_mpi.errors import InputError
from dadmm_mpi.experiment.config.plan import Plan
from dadmm_mpi.experiment.config.source import Config
from dadmm_mpi.readers.matpower.case import read_case

CASES = Path(__file__).parent / "cases"


def planned(case, **keys):
    config = Config.read(CASES / case / "config.yaml")
    return Plan.from_config(config.with_values({f"problem.{key}": value for key, value in keys.items()}))


def solved(case):
    plan = planned(case)
    return solve_centrally(plan.local_problems(), plan.graph)


def test_limits_in_kilowatts():
    best = solved("dispatch-kw-columns")
    assert [best.objective, *np.ravel(best.x)] == pytest.approx([15, 0.5, 0.5], rel=1e-5)


def test_stays_that_are_moved_a_day_are_noted():
    early, empty = (note for note in planned("fleet-arrives-before-start").notes if "moved a day" in note)
    assert "line 2:" in early and "line 4:" in empty


def test_a_dotted_clock():
    assert planned("fleet-dotted-clock").local_problems()[0].program.upper.tolist() == [2, 4, 3, 0]


def test_an_operators_own_column_names():
    with pytest.raises(
        InputError, match="arrival or departure or energy or power.*`columns.*`power`.*'session'"
    ):
        planned("fleet-own-column-names")
    columns = {
        "arrival": "plugged_in",
        "departure": "plugged_out",
        "energy": "charged_kWh",
        "name": "session",
    }
    program = planned("fleet-own-column-names", columns=columns, power=12).local_problems()[0].program
    assert program.e.tolist() == [12.5]
    assert program.upper[:15] == pytest.approx([0, 10, *[12] * 11, 8, 0])


@pytest.mark.parametrize(
    ("case", "size"),
    [("graph-name-spellings", 4), ("graph-names-with-spaces", 5), ("graph-neighbour-list", 5)],
)
def test_rings(case, size):
    assert {*planned(case).graph.edges} == {(0, size - 1), *((i, i + 1) for i in range(size - 1))}


def test_a_bus_of_type_zero():
    assert solved("matpower-bus-type-zero").objective == pytest.approx(1500)
    assert "type 0" in read_case(CASES / "matpower-bus-type-zero" / "three.m").notes[0]


@pytest.mark.parametrize(
    ("case", "prices"),
    [
        ("price-cent-names", [125] * 3),
        ("price-header-zero", [50.25, 51.25, 52.25]),
        ("price-unequal-periods", [10] * 7 + [20] * 10 + [40] * 4 + [20] * 3),
    ],
)
def test_prices(case, prices):
    assert planned(case).problem.prices.tolist() == prices


def test_hours_as_columns():
    with pytest.raises(InputError, match="hours run across the columns; transpose"):
        planned("price-hours-as-columns")


def test_prices_in_utc_and_a_fleet_in_local_time():
    assert np.argmax(solved("utc-prices-local-fleet").x, axis=1).tolist() == [3, 4]
