import pytest
from catalog_tools import MATPOWER, optimum, plan, run, write, write_case

from dadmm_mpi.errors import InputError

KINDS = "dc-opf", "soc-opf"


def two_islands(folder, dcline, more=""):
    """Power costs 10 at bus 1 and 30 at bus 3. Buses 2 and 4 take 50 MW each, over lines without loss."""
    buses, lines = [(1, 3, 0), (2, 1, 50), (3, 3, 0), (4, 1, 50)], [(1, 2, 0, 0.1, 0), (3, 4, 0, 0.1, 0)]
    more = f"mpc.gen(:, 4:5) = [99 -99; 99 -99];\nmpc.dcline = [{dcline}];\n{more}"
    costs = [(2, 0, 0, 2, 10, 0), (2, 0, 0, 2, 30, 0)]
    return write_case(folder / "a.m", buses, [(1, 0, 200), (3, 0, 200)], lines, costs, more)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("areas", [1, 2, 4])
def test_a_dc_line_carries_cheap_power_to_another_island(tmp_path, kind, areas):
    case = two_islands(tmp_path, "2 4 1 0 0 0 0 1 1 0 99 -9 9 -9 9 1 0.2", "mpc.dclinecost = [2 0 0 2 2 0];")
    result, rows, picture = run(tmp_path, kind, case=case, areas=areas)
    sent = (50 + 1) / 0.8
    assert result.objective == pytest.approx(10 * (50 + sent) + 2 * sent, rel=1e-5)
    assert picture["price"] == pytest.approx([10, 10, 15, 15], rel=1e-3)
    assert rows[-1]["element"] == "dc_line"
    assert [float(rows[-1][key]) for key in ("flow_mw", "loss_mw")] == pytest.approx([sent, sent - 50], 1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_a_negative_limit_holds_at_the_second_end(tmp_path, kind):
    case = two_islands(tmp_path, "4 2 1 0 0 0 0 1 1 -20 20 0 0 0 0 2 0")
    assert optimum(kind, case=case, areas=2).objective == pytest.approx(10 * 70 + 30 * 32)


def test_matpowers_own_expected_flows(tmp_path):
    """From its t_dcline.m."""
    text = (MATPOWER.parent / "lib" / "t" / "t_case9_dcline.m").read_text()
    changes = "mpc.dclinecost = []; mpc.gen(1, 10) = 10; mpc.branch(5, 6) = 100;"
    *_, picture = run(tmp_path, "dc-opf", case=write(tmp_path / "a.m", text + changes), areas=3)
    assert picture["dc_flow"] == pytest.approx([10, 2, 10], abs=1e-3)


def test_rts_gmlc_runs(tmp_path):
    result, _, picture = run(tmp_path, "dc-opf", case=MATPOWER / "case_RTS_GMLC.m", areas="case")
    assert result.objective == pytest.approx(225806.07, rel=1e-5)
    assert picture["buses"][picture["dc_ends"]].tolist() == [[113, 316]]


@pytest.mark.parametrize(
    ("dcline", "more", "cause"),
    [
        ("2 4 1", "", "`dcline` has 3 columns, but needs 17"),
        ("2 7 1 0 0 0 0 1 1 0 9 0 0 0 0 0 0", "", "row 1 of `dcline` names bus 7"),
        ("2 4 1 0 0 0 0 1 1 0 9 0 0 0 0 0 3", "", "`loss1` is a share"),
        ("2 4 1 0 0 0 0 1 1 9 5 0 0 0 0 0 0", "", "the DC line in row 1 of `dcline` has no output between"),
        ("2 4 1 0 0 0 0 1 1 0 9 0 0 0 0 0 0", "mpc.dclinecost = [2 0 0 1 0; 2 0 0 1 0];", "one per DC line"),
    ],
)
def test_refusals(tmp_path, dcline, more, cause):
    with pytest.raises(InputError, match=cause):
        plan("dc-opf", case=two_islands(tmp_path, dcline, more))
