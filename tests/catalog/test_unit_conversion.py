import pytest
from catalog_tools import agents, plan, write

from dadmm_mpi.errors import InputError


@pytest.mark.parametrize(
    "text",
    [
        "pmin,pmax,c2,c1,c0\n1,5,0.5,20,7",
        "The 500 kW BMW plant, KW 23\n\npmin (summer),pmax (summer),c2,c1,c0\n1,5,0.5,20,7",
        "Pmin [kW],Pmax (GW),c2,c1,c0\n1000,0.005,0.5,20,7",
        "pmin_kw,pmax_w,c2,c1,c0\n1000,5e6,0.5,20,7",
        "PminKW,Pmax in kilowatts,c2,c1,c0\n1000,5000,0.5,20,7",
        "pmin/kW,P_max kWe,c2,c1,c0\n1000,5000,0.5,20,7",
        "pmin,pmax,c2,c1,c0\nkW,kW,$/kW^2h,$/kWh,$/h\n1000,5000,5e-7,0.02,7",
        "Limits in kW\npmin,pmax,c2,c1,c0\n1000,5000,0.5,20,7",
        "Limits in kW\npmin [MW],pmax [MW],c2,c1,c0\n1,5,0.5,20,7",
        "# power in kW, costs in ct/kWh\npmin,pmax,c2,c1,c0\n1000,5000,5e-5,2,700",
        "pmin,pmax,c2,c1,c0\n1000,5000,0.5,20,7\n1000,5000,0.5,20,7\n\nAll outputs (kW)",
        "pmin,pmax,c2 (per kW2),c1 (per kWh),c0\n1,5,5e-7,0.02,7",
        "pmin,pmax,unit,c2,c1,c0\n1000,5000,kW,0.5,20,7",
        "unit,pmin,pmax,c2,c1,c0\nW1,1,5,0.5,20,7\nW2,1,5,0.5,20,7",
        "pmin,pmax,c2 [$/MW²h],c1 [ct/kWh],c0 [k$/h]\n1,5,0.5,2,0.007",
        "pmin_mw,pmax_mw,c2_eur_per_mw2,c1_eur_per_kwh,c0_eur_h\n1,5,0.5,0.02,7",
    ],
)
def test_spellings_of_one_generator(tmp_path, text):
    unit = plan("dispatch", generators=write(tmp_path / "units.csv", text), demand=2).problem.units[0]
    assert (unit.pmin, unit.pmax, *unit.coefficients) == pytest.approx((1, 5, 7, 20, 0.5))


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("pmin [p.u.],pmax [p.u.],c2,c1,c0", "in 'p.u.', which cannot be converted"),
        ("pmin,pmax [100 MW],c2,c1,c0", "in '100'"),
        ("pmin,pmax [kWh],c2,c1,c0", "in 'kWh'"),
        ("pmin,pmax [kW],c2,c1,c0", "'pmin' may have the unit of 'pmax .kW.'"),
        ("pmin,pmax,c2,c1 [$/kWh],c0", "'c2' may have the unit"),
        ("pmin,pmax,c2,c1 [$/MMBtu],c0", "MMBtu"),
        ("pmin [MW],pmax [MW],c2,c1,c0\nkW,kW,,,", "several units"),
        ("Limits in kW and demand in MW\npmin,pmax,c2,c1,c0", "several units"),
    ],
)
def test_units_that_are_refused(tmp_path, header, message):
    with pytest.raises(InputError, match=message):
        plan("dispatch", generators=write(tmp_path / "units.csv", f"{header}\n1,5,0.5,20,7"), demand=2)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("arrival,departure,energy_wh,power_w\n1,3,6000,4000", {}),
        ("arrival,departure,Energy in MWh,charger (MW)\n1,3,0.006,0.004", {}),
        ("Energy in Wh and power in W\narrival,departure,energy,power\n1,3,6000,4000", {}),
        ("Our 11 kW chargers, 900 MWh a year\n\narrival,departure,energy,power (AC)\n1,3,6,4", {}),
        ("arrival,departure,energy,power\nhh:mm,hh:mm,Wh,kVA\n19:00,21:00,6000,4", {}),
        ("arrival,departure,energy,power,efficiency [%]\n1,3,3,4,50", {}),
        (
            "day,in,out,energy,power\n13/06/2024,19:00,21:00,6,4",
            {"columns": {"arrival": ["day", "in"], "departure": [0, 2]}},
        ),
        ("arrival_min,departure_min,energy,power\n60,180,6,4", {"times": "hours"}),
        ("arrival [min],departure [min],energy,power\n1140,1260,6,4", {"times": "clock"}),
        (
            "in,out,TotalWh,power\n1,3,6000,99",
            {"columns": {"arrival": 0, "departure": "out", "energy": "TotalWh"}, "power": 4},
        ),
    ],
)
def test_spellings_of_one_vehicle(tmp_path, text, keys):
    table = write(tmp_path / "cars.csv", text)
    program = agents("ev-charging", vehicles=table, start="2024-06-13 18:00", slots=4, **keys)[0].program
    assert [*program.e, *program.upper] == pytest.approx([6, 0, 4, 4, 0])


@pytest.mark.parametrize(
    ("header", "keys", "message"),
    [
        ("arrival,departure,energy [%],power", {}, "in '%'"),
        ("arrival,departure,energy,power (A)", {}, "in 'A'"),
        ("arrival_h,departure_h,energy,power", {}, "problem.times"),
        ("Times in minutes\narrival,departure,energy,power", {}, "problem.times"),
        ("a,departure,energy,power", {"columns": {"arrival": "b"}}, "no column 'b'"),
        ("a,departure,energy,power", {"columns": {"arrival": "energy"}}, "both arrival and energy"),
        ("a,departure,energy,power", {"columns": {"arival": "a"}}, "did you mean 'arrival'"),
        ("arrival,departure,energy,kw", {"columns": {"power": "kw"}, "power": 3}, "not both"),
    ],
)
def test_fleets_that_are_refused(tmp_path, header, keys, message):
    with pytest.raises(InputError, match=message):
        plan("ev-charging", vehicles=write(tmp_path / "cars.csv", f"{header}\n1,3,6,4"), **keys)


def test_a_count_in_quotes_and_one_power_for_a_drawn_fleet():
    planned = plan("ev-charging", vehicles="10", power=7)
    assert (planned.graph.size, planned.problem.settings.slot_minutes) == (10, 20)
    assert {*planned.local_problems()[3].program.upper} == {7}


@pytest.mark.parametrize(
    ("header", "index"),
    [
        (",0,y", "0 1 2 3"),
        (",x,y", "0 1 0 1"),
        (",0,1", "a b c d"),
        (",x,y", "2024-01-01 2024-01-02 2024-01-03 2024-01-04"),
        (",Unnamed: 0,x,y", "0,0 1,1 2,2 3,3"),
        (",,x,y", "a,0 a,1 b,0 b,1"),
    ],
)
def test_the_index_that_pandas_writes_is_no_feature(tmp_path, header, index):
    rows = "".join(f"{label},{k}.5,{k * k}.0\n" for k, label in enumerate(index.split()))
    frame = plan("regression", data=write(tmp_path / "data.csv", f"{header}\n{rows}")).problem.data.frame
    assert [column.tolist() for column in frame.features.values()] == [[0.5, 1.5, 2.5, 3.5]]
