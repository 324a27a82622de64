import cvxpy as cp
import numpy as np
import pytest
from catalog_tools import agents, optimum, plan, run, write

from dadmm_mpi.errors import InputError
from dadmm_mpi.problems.local import Node

HEADER = "Vehicle,Arrival,Departure,Energy (kWh),Charger power (kW)\n"
FLAT = [30] * 8


def test_generated_fleet_against_a_model_of_each_battery():
    prices, power = np.linspace(35, 19, 24), cp.Variable((6, 24), nonneg=True)
    limits = [cp.sum(power, axis=0) <= 2 * 6]
    for i in range(6):
        draws = Node(i, 6, ()).rng.uniform([3, 8, 0.2, 0.55, 0.015], [5, 16, 0.5, 0.8, 0.075])
        charger, capacity, start, target, loss = draws
        charge = capacity * start + (1 - loss) * cp.cumsum(power[i]) / 3
        limits += [power[i] <= charger, charge >= 1, charge <= capacity, charge[-1] >= capacity * target]
    cost = cp.Problem(cp.Minimize(cp.sum(power @ prices) / 3000), limits).solve("CLARABEL")
    assert optimum("ev-charging", vehicles=6, prices=prices).objective == pytest.approx(cost, rel=1e-6)


def test_a_table_shares_the_cheap_hours(tmp_path):
    table = write(tmp_path / "cars.csv", HEADER + "van,22:00,02:00,6,4\ncar,23:30,01:00,3,4\n")
    keys = {"vehicles": table, "start": "22:00", "prices": [40, -10, 20, 30], "grid_limit": 4}
    result, rows, picture = run(tmp_path, "ev-charging", **keys)
    assert result.objective == pytest.approx((4 * -10 + 4 * 20 + 30) / 1000, rel=1e-4)
    assert picture["load"] == pytest.approx([0, 4, 4, 1], abs=1e-3)
    assert picture["congestion"] == pytest.approx([0, 40, 10, 0], abs=0.01)
    assert (rows[6]["vehicle"], rows[6]["time"]) == ("car", "00:00")


@pytest.mark.parametrize(
    ("stay", "times"),
    [
        ("1.5,6", None),
        ("0.75,3", "hours"),
        ("22.75,1", "clock"),
        ("22:45,01:00", None),
        ("10:45 PM,1 AM", None),
        ("2024-04-03 22:45,2024-04-04T01:00", None),
        ("03/04/2024 22:45,04/04/2024 01:00", None),
        ("04/03/2024 22:45,04/04/2024 01:00", None),
    ],
)
def test_every_time_format_a_stay(tmp_path, stay, times):
    table = write(tmp_path / "cars.csv", f"{HEADER}a,{stay},5,4\n")
    keys = {"start": "2024-04-03 22:00", "slot_minutes": 30, "prices": FLAT, "times": times}
    assert agents("ev-charging", vehicles=table, **keys)[0].program.upper.tolist() == [0, 2, 4, 4, 4, 4, 0, 0]


def test_the_night_when_the_clocks_go_forward_is_an_hour_shorter(tmp_path):
    hours = ["26.03.2022 22", "26.03.2022 23", *(f"27.03.2022 0{h}" for h in (0, 1, 3, 4, 5, 6))]
    export = write(
        tmp_path / "p.csv", "Zeit;Preis\n" + "".join(f"{h}:00;{k},5\n" for k, h in enumerate(hours))
    )
    table = write(tmp_path / "cars.csv", f"{HEADER}a,00:00,05:00,5,4\n")
    for keys in (
        {"prices": {"file": export, "start": "2022-03-26 23:00"}},
        {"prices": export, "start": "23:00"},
    ):
        program = agents("ev-charging", vehicles=table, slots=6, **keys)[0].program
        assert program.upper.tolist() == [0, 4, 4, 4, 4, 0]
        assert 1000 * program.q == pytest.approx(np.arange(1.5, 7))


def test_units_and_efficiency(tmp_path):
    table = write(
        tmp_path / "cars.csv", "arrival,departure,energy [Wh],power [W],efficiency\n0,8,9000,3700,90%\n"
    )
    program = agents("ev-charging", vehicles=table, prices=FLAT)[0].program
    assert (program.e[0], program.upper[0]) == pytest.approx((10, 3.7))


@pytest.mark.parametrize(
    ("row", "keys", "message"),
    [
        ("bus,0,2,50,11", {}, "line 2: vehicle bus needs 50 kWh, but can draw only 22"),
        ("a,18,7,5,4", {}, "leaves before it arrives; .*`times: clock`"),
        ("a,0,9,5,4", {}, "outside the 8 slots"),
        ("a,17:00,01:00,5,4", {"start": "18:00"}, "outside the 8 slots"),
        ("a,18:00,22:00,5,4", {}, "problem.start"),
        ("a,18:00,late,5,4", {"start": "18:00"}, "needs its departure in local time"),
        ("a,0,2,-1,4", {}, "negative energy"),
        ("a,0,2,1,4", {"grid_limit": [1, 2]}, "2 numbers are listed for 8 slots"),
        ("a,0,2,1,4", {"start": "dusk"}, "cannot read 'dusk'"),
    ],
)
def test_refusals(tmp_path, row, keys, message):
    with pytest.raises(InputError, match=message):
        plan("ev-charging", vehicles=write(tmp_path / "cars.csv", f"{HEADER}{row}\n"), prices=FLAT, **keys)


def test_hours_in_a_header_are_not_taken_for_slots(tmp_path):
    table = write(tmp_path / "cars.csv", "arrival (h),departure (h),energy,power\n1,5,3,4\n")
    with pytest.raises(InputError, match="problem.times"):
        plan("ev-charging", vehicles=table)


def hourly(path, hours, minutes=60):
    times = np.datetime64("2024-05-01T00:00") + np.arange(0, 60 * hours, minutes)
    return write(path, "Day-ahead\n\ntime,ct/kWh\n" + "".join(f"{t},{k}\n" for k, t in enumerate(times)))


@pytest.mark.parametrize(
    ("stay", "hours", "slots"),
    [
        ("01:00,05:00", 72, 24),
        ("18:00,07:30", 72, 32),
        ("01:00,05:00", 10, 10),
        ("45413.75,45414.3125", 72, 32),
    ],
)
def test_the_slots_follow_the_fleet_and_the_prices(tmp_path, stay, hours, slots):
    table = write(tmp_path / "cars.csv", f"{HEADER}a,{stay},5,4\n")
    planned = plan("ev-charging", vehicles=table, prices=hourly(tmp_path / "p.csv", hours))
    assert planned.filled_config(None)["problem"]["slots"] == slots
    assert planned.local_problems()[0].program.q == pytest.approx(np.arange(slots) / 100)


def test_a_bare_column_of_prices_is_like_a_list(tmp_path):
    prices = write(tmp_path / "p.csv", "price\n" + "30\n" * 36)
    assert (
        agents("ev-charging", vehicles=1, prices=prices, grid_limit="7.5")[0].coupling.b.tolist()
        == [7.5] * 36
    )


def test_how_the_prices_were_read_is_noted(tmp_path):
    table = write(tmp_path / "cars.csv", f"{HEADER}a,01:00,05:00,5,4\n")
    notes = plan("ev-charging", vehicles=table, prices=hourly(tmp_path / "p.csv", 24, minutes=15)).notes
    for words in (
        "p.csv: line 1 was taken for a title",
        "lines 4 to 99, times 10",
        "`slot_minutes: 15`",
        "`grid_limit` is not given",
    ):
        assert any(words in note for note in notes)
