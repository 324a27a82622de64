import numpy as np
import pytest
from catalog_tools import MATPOWER, PGLIB, optimum, plan, run, write
from socwr import socwr

import dadmm_mpi
from dadmm_mpi.errors import InputError
from dadmm_mpi.readers.matpower import case as mp

CASE5 = PGLIB / "pglib_opf_case5_pjm.m"


def edited(folder, path, statements):
    return write(folder / "edited.m", f"{path.read_text()}\n{statements}\n")


def columns(rows, element, *names):
    return np.array([[float(row[name]) for row in rows if row["element"] == element] for name in names])


@pytest.mark.parametrize(
    ("name", "ac", "gap"),
    [
        ("pglib_opf_case5_pjm", 1.7552e4, 14.55),
        ("pglib_opf_case30_ieee", 8.2085e3, 18.84),
        ("pglib_opf_case118_ieee", 9.7214e4, 0.91),
        ("sad/pglib_opf_case14_ieee__sad", 2.7768e3, 21.53),
    ],
)
def test_defaults_reach_pglibs_baseline(name, ac, gap):
    result = dadmm_mpi.solve({"kind": "soc-opf", "case": PGLIB / f"{name}.m"}, stop={"max_iterations": 400})
    assert result.status == "converged"
    assert result.objective == pytest.approx(ac * (1 - gap / 100), rel=3e-4)
    assert "lower bound" in result.summary["findings"][0]
    assert "no AC power flow" in result.summary["findings"][0]


@pytest.mark.parametrize("areas", [1, 3])
def test_shifts_taps_and_parallel_lines_in_either_direction(tmp_path, areas):
    more = """mpc.branch(2, 9:10) = [1.03 -2];
    mpc.branch(:, 12:13) = ones(6, 1) * [-3 4];
    mpc.bus(2, 5:6) = [5 20];
    mpc.branch = [mpc.branch; 4 1 0.004 0.05 0.02 150 0 0 0.97 1 1 -3.5 5];
    mpc.branch = [mpc.branch; 2 3 0.001 0.005 0.1 40 0 0 1.01 0 1 -9 9];"""
    path = edited(tmp_path, CASE5, more)
    whole = socwr(path)
    result, rows, picture = run(tmp_path, "soc-opf", case=path, areas=areas)
    assert result.objective == pytest.approx(whole.cost, rel=1e-5)
    prices = columns(rows, "bus", "price_per_mwh", "price_per_mvarh")
    assert prices == pytest.approx(np.array(whole.prices), abs=0.01)
    assert columns(rows, "bus", "voltage_kv")[0] == pytest.approx(230 * whole.voltage, abs=0.1)
    assert columns(rows, "unit", "output_mw")[0] == pytest.approx(whole.output.real, abs=0.1)
    for end, flow in zip(("flow", "to_flow"), whole.flows, strict=True):
        assert [1, 1j] @ columns(rows, "line", f"{end}_mw", f"{end}_mvar") == pytest.approx(flow, abs=0.2)
    assert columns(rows, "line", "cone_gap")[0] == pytest.approx(whole.cone_gap, abs=1e-5)
    assert columns(rows, "line", "angle_deg")[0] == pytest.approx(whole.angle, abs=0.01)
    room = np.abs(mp.read_case(path).branch[:, [mp.ANGMIN, mp.ANGMAX]] - whole.angle[:, None]).min(axis=1)
    assert picture["at_angle_limit"].tolist() == (room < 1e-3).tolist()


@pytest.mark.parametrize(
    ("path", "areas"),
    [
        (PGLIB / "sad" / "pglib_opf_case30_ieee__sad.m", 30),
        (PGLIB / "api" / "pglib_opf_case24_ieee_rts__api.m", 3),
        (PGLIB / "pglib_opf_case89_pegase.m", 4),
        (MATPOWER / "case9Q.m", 2),
    ],
)
def test_any_split_is_the_published_model(path, areas):
    assert optimum("soc-opf", case=path, areas=areas).objective == pytest.approx(socwr(path).cost, rel=1e-6)


def test_barely_active_cones_do_not_stall_a_run():
    """Lossless lines whose reactive power is nearly free. With inexact local steps, it takes over 200."""
    path = MATPOWER / "case300.m"
    result = dadmm_mpi.solve({"kind": "soc-opf", "case": path}, stop={"max_iterations": 180})
    assert result.status == "converged"
    assert result.objective == pytest.approx(socwr(path).cost, rel=1e-5)


def test_a_radial_feeder_is_solved_exactly(tmp_path):
    """The voltages meet the AC equations, and the losses are Baran and Wu's 202.7 kW."""
    result, rows, _ = run(tmp_path, "soc-opf", case=MATPOWER / "case33bw.m")
    assert "its cost is the AC optimum" in result.summary["findings"][0]
    assert columns(rows, "line", "loss_mw").sum() == pytest.approx(0.2027, abs=1e-4)
    size, angle = columns(rows, "bus", "voltage_pu", "angle_deg")
    voltage, case = size * np.exp(1j * np.radians(angle)), mp.read_case(MATPOWER / "case33bw.m")
    lines = case.branch[case.branch[:, mp.BR_STATUS] > 0]
    start, end = voltage[lines[:, [mp.F_BUS, mp.T_BUS]].astype(int) - 1].T
    flow = case.base_mva * start * np.conj((start - end) / (lines[:, mp.BR_R] + 1j * lines[:, mp.BR_X]))
    assert [1, 1j] @ columns(rows, "line", "flow_mw", "flow_mvar") == pytest.approx(flow, abs=1e-3)


def test_power_that_has_nowhere_to_go_shows_as_a_loose_cone(tmp_path):
    path = edited(tmp_path, CASE5, "mpc.gen(:, 10) = 0.67 * mpc.gen(:, 9);")
    result, rows, _ = run(tmp_path, "soc-opf", case=path)
    assert "cones are not tight" in result.summary["findings"][0]
    assert columns(rows, "line", "loss_mw").sum() == pytest.approx(0.67 * 1530 - 1000, abs=0.01)
    assert columns(rows, "line", "excess_loss_mva").sum() > 100


def test_a_line_without_impedance_is_the_limit_of_short_ones(tmp_path):
    short = socwr(edited(tmp_path, CASE5, "mpc.branch(4, 3:4) = [0 1e-4];")).cost
    result, *_ = run(tmp_path, "soc-opf", case=edited(tmp_path, CASE5, "mpc.branch(4, 3:4) = [0 0];"))
    assert result.objective == pytest.approx(short, rel=1e-4)


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("mpc.bus(3, 13) = 1.2;", "bus 3 has no voltage between its Vmin of 1.2"),
        ("mpc.gen(2, 5) = 500;", "reactive power in row 2 of `gen` has no output .* 500 MVAr"),
        ("mpc.branch(2, 12:13) = [5 -5];", "row 2 of `branch` has limits that no angle meets"),
        ("mpc.branch(3, 2) = 1;", "row 3 of `branch` joins a bus to itself"),
        ("mpc.branch(3, 5) = Inf;", "row 3 of `branch` has a charging susceptance of Inf"),
    ],
)
def test_refusals(tmp_path, statement, cause):
    with pytest.raises(InputError, match=cause):
        plan("soc-opf", case=edited(tmp_path, CASE5, statement))
