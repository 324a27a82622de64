"""Choosing from a user's table: `where`, `columns`, and the sessions of a log that lie in the horizon."""

import pytest
from catalog_tools import plan, write

from dadmm_mpi.errors import InputError

HEADER = "name,arrival,departure,energy,power\n"
ZONES = "time,Name,id,price\n00:00,EAST,1,10\n00:00,WEST,2,30\n01:00,EAST,1,20\n01:00,WEST,2,40\n"
SITES = "name,site,arrival,departure,energy,power\na,North,0,2,1,4\nb,South,0,2,broken,4\nc,north,0,2,1,4\n"


@pytest.fixture
def charging(tmp_path):
    def planned(fleet, prices=None, **keys):
        prices = write(tmp_path / "prices.csv", prices) if prices else [10, 20]
        vehicles = write(tmp_path / "fleet.csv", fleet)
        return plan("ev-charging", vehicles=vehicles, prices=prices, slots=2, **keys).problem

    return planned


@pytest.mark.parametrize("zone", [{"Name": "WEST"}, {"name": ["west", "SOUTH"]}, {"id": 2}])
def test_where_serves_each_table_that_has_the_column(charging, zone):
    problem = charging(SITES, ZONES, where={"site": "North"} | zone)
    assert (problem.fleet.names, problem.prices.tolist()) == (["a", "c"], [30, 40])


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"site": "Nort"}, "none has 'Nort' in 'site'; did you mean"),
        ({"name": "z"}, "none has 'z' in 'name'"),
        ({"sight": "North"}, "problem.where.sight: no table has this column; did you mean 'site'"),
        ({"site": {"is": "North"}}, "problem.where.site: expected a cell's text"),
    ],
)
def test_where_must_match(charging, where, message):
    with pytest.raises(InputError, match=message):
        charging(SITES, where=where)


@pytest.mark.parametrize(
    ("others", "stay"),
    [
        (
            ["2024-03-04 06:00,2024-03-04 08:00", "2024-03-04 10:00,2024-03-04 11:00"],
            "2024-03-04 08:00,2024-03-04 10:00",
        ),
        (
            ["2024-02-01 06:00,NA", "NA,2024-03-04 07:00", "2024-03-05 09:00,charging"],
            "2024-03-04 08:00,2024-03-04 10:00",
        ),
        (
            ["03/04/2024 08:00,03/04/2024 10:00", "20/04/2024 08:00,20/04/2024 09:00"],
            "04/03/2024 08:00,04/03/2024 10:00",
        ),
        (
            ["04/03/2024 08:00,04/03/2024 10:00", "04/20/2024 08:00,04/20/2024 09:00"],
            "03/04/2024 08:00,03/04/2024 10:00",
        ),
        (["03.04.2024 08:00,03.04.2024 10:00"], "04.03.2024 08:00,04.03.2024 10:00"),
        (["2023-07-01T08:00+02:00,2023-07-01T09:00+02:00"], "2024-03-04T08:00+01:00,2024-03-04T10:00+01:00"),
        (["1709000000,NA"], "1709539200,1709546400"),
        (["2,5", "-3,0", "7,NA"], "0,2"),
    ],
)
def test_sessions_outside_the_horizon_are_left_out(charging, others, stay):
    rows = [*(f"other,{times},-1,NA\n" for times in others), f"kept,{stay},8,4\n"]
    zone = {"timezone": "UTC"} if stay.startswith("17") else {}
    problem = charging(HEADER + "".join(rows), start="2024-03-04 08:00", **zone)
    limit = problem.fleet.vehicle(0, problem.horizon).limit
    assert (problem.agents, problem.fleet.names, limit.tolist()) == (1, ["kept"], [4, 4])


@pytest.mark.parametrize(
    ("stays", "message"),
    [
        (["2024-03-05 08:00,2024-03-05 09:00"], "outside the 2 slots of 60 minutes, as are all others"),
        (["2024-03-04 07:00,2024-03-04 09:00"], "line 2.*outside the 2 slots"),
        (["2024-03-04 08:00,2024-03-04 09:00", "2024-03-04 07:00,NA"], "line 3.*needs its departure"),
        (["04/03/2024 08:00,04/03/2024 09:00", "03/04/2024 08:00,03/04/2024 09:00"], "day or the month"),
    ],
)
def test_sessions_that_may_be_in_the_horizon_are_not_left_out(charging, stays, message):
    with pytest.raises(InputError, match=message):
        charging(HEADER + "".join(f"a,{stay},1,4\n" for stay in stays), start="2024-03-04 08:00")


def test_vehicles_keep_their_row_numbers_and_guessed_columns_are_noted(charging):
    problem = charging("arrive,departure,kWh,power\n5,6,1,4\n0,2,1,4\n")
    assert problem.fleet.names == [1]
    assert "fleet.csv: arrival is 'arrive', energy is 'kWh'; `columns` names others" in problem.notes


def units(tmp_path, text, **keys):
    return plan("dispatch", generators=write(tmp_path / "units.csv", text), demand=1, **keys).problem.units


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("plant,p_nom,marginal_cost\ngas,2,45\n", {"name": "plant", "pmax": "p_nom", "c1": "marginal_cost"}),
        ("name,size [kW],cost [ct/kWh]\ngas,2000,4.5\n", {"pmax": "size", "c1": "cost"}),
        ("gas,2,45\n", {"name": 0, "pmax": 1, "c1": 2}),
        ("name,pmax,c2\ngas,2,45\n", {"c1": "c2"}),
        ('[{"name": "gas", "pmax": 2, "cost": {"linear": 45}}]', {"c1": "cost.linear"}),
    ],
)
def test_a_generator_tables_own_names(tmp_path, text, columns):
    (unit,) = units(tmp_path, text, columns=columns)
    assert (unit.name, unit.pmin, unit.pmax, unit.cost(2)) == ("gas", 0, 2, pytest.approx(90))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({}, "no column is called c1 or c2; say which they are with `columns.*'price'"),
        ({"c1": "prize"}, "no column 'prize'; did you mean 'price'"),
        ({"pmx": "price"}, "problem.columns: unknown key 'pmx'; did you mean 'pmax'"),
        ({"c1": "price", "c2": 1}, "'price' cannot be both c1 and c2"),
    ],
)
def test_a_generator_table_needs_its_costs(tmp_path, columns, message):
    with pytest.raises(InputError, match=message):
        units(tmp_path, "pmax,price\n2,45\n", columns=columns)


def test_the_columns_of_a_graph_file(tmp_path):
    file = write(tmp_path / "lines.csv", "id,hv,lv\n1,1,3\n2,2,3\n")
    planned = plan("sensing", {"file": file, "columns": {"source": "hv", "target": 2}})
    assert planned.graph.edges == [(0, 2), (1, 2)]
    assert planned.filled_config(None)["graph"]["columns"] == {"source": "hv", "target": 2}
    for graph in ({"file": file, "columns": 2}, {"kind": "grid", "columns": {"source": "hv"}}):
        with pytest.raises(InputError, match="graph.columns"):
            plan("sensing", graph)
