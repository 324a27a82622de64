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


def solved(case, **keys):
    plan = planned(case, **keys)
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
    with pytest.raises(InputError, match="set `column` to one of 'Price north .*'Price south"):
        planned("price-hours-as-columns")
    north = planned("price-hours-as-columns", prices={"file": "prices.csv", "column": "north"})
    assert north.problem.prices.tolist() == [31.5, 32.5, 33.5]


def test_prices_in_utc_and_a_fleet_in_local_time():
    assert np.argmax(solved("utc-prices-local-fleet").x, axis=1).tolist() == [3, 4]


@pytest.mark.parametrize(
    ("case", "keys", "cost"),
    [
        ("fleet-one-day-of-a-log", {}, 1.8),
        ("fleet-json-sessions", {}, 1.8),
        ("prices-several-zones", {"where": {"Name": "EAST"}}, 21.5),
        ("prices-several-zones", {"where": {"Name": "WEST"}}, 30.5),
        ("prices-hours-across", {}, 40.5),
        ("generators-linear-costs", {}, 980),
        ("powermodels-reversed-transformer", {}, 6347.107),
        ("powermodels-reversed-transformer", {"convention": "matpower"}, 6000),
    ],
)
def test_costs(case, keys, cost):
    assert solved(case, **keys).objective == pytest.approx(cost, rel=1e-6)


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ("fleet-one-day-of-a-log", "lines 2, 5: sessions wholly outside the 2 slots"),
        ("generators-linear-costs", "what has no column is 0: pmin, c0, c2"),
        ("graph-name-column-misread", "columns 'bus0' and 'bus1'"),
        ("powermodels-reversed-transformer", "row 2 of `branch`"),
    ],
)
def test_notes(case, words):
    assert words in "\n".join(planned(case).notes)


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ("matpower-three-phase", "three-phase tables.*`bus3p`, `load3p`, `buslink`"),
        ("grid-psse-raw-not-named", "PSS/E RAW.*psse2mpc"),
        ("prices-several-zones", "line 3.*'Name' holds EAST, WEST.*`where: {Name: EAST}`"),
    ],
)
def test_refusals(case, message):
    with pytest.raises(InputError, match=message):
        planned(case)


def test_a_column_of_names_before_the_ends_of_the_edges():
    assert list(map(len, planned("graph-name-column-misread").graph.neighbors)) == [3, 2, 2, 2, 1]
