import cvxpy as cp
import networkx
import numpy as np
import pytest
from catalog_tools import MATPOWER, PGLIB, optimum, plan, run, write_case

from dadmm_mpi.catalog.power.impedance import matched_impedances
from dadmm_mpi.catalog.power.partition import split
from dadmm_mpi.errors import InputError
from dadmm_mpi.readers.matpower import case as mp


def textbook(path):
    """The whole grid in one piece, by MATPOWER's convention: the cost, nodal prices, flows and angles."""
    case = mp.read_case(path)
    bus, gen, line = case.bus, case.gen, case.branch

    def at(numbers):
        return 1.0 * (numbers[:, None] == bus[:, mp.BUS_I])

    incidence = at(line[:, mp.F_BUS]) - at(line[:, mp.T_BUS])
    power, angle = cp.Variable(len(gen)), cp.Variable(len(bus))
    slope = case.base_mva / line[:, mp.BR_X] / np.where(line[:, mp.TAP] == 0, 1, line[:, mp.TAP])
    flow = cp.multiply(slope, incidence @ angle - np.radians(line[:, mp.SHIFT]))
    balance = bus[:, mp.PD] + bus[:, mp.GS] + incidence.T @ flow == at(gen[:, mp.GEN_BUS]).T @ power
    limits = [power >= gen[:, mp.PMIN], power <= gen[:, mp.PMAX], cp.abs(flow) <= line[:, mp.RATE_A]]
    limits += [
        cp.abs(incidence @ angle) <= np.radians(line[:, mp.ANGMAX]),
        angle[bus[:, mp.BUS_TYPE] == 3] == 0,
    ]
    c2, c1, c0 = case.gencost[:, mp.COST :].T
    cost = cp.Problem(cp.Minimize(c2 @ power**2 + c1 @ power + c0.sum()), [balance, *limits]).solve(
        "CLARABEL"
    )
    return cost, balance.dual_value, flow.value, np.degrees(angle.value)


@pytest.mark.parametrize(("name", "areas"), [("case5_pjm", 1), ("case5_pjm", 2), ("case30_ieee", 3)])
def test_prices_flows_and_angles_of_congested_grids(tmp_path, name, areas):
    path = PGLIB / f"pglib_opf_{name}.m"
    cost, prices, flows, angles = textbook(path)
    result, rows, picture = run(tmp_path, "dc-opf", case=path, areas=areas)
    assert np.ptp(prices) > 10
    assert result.objective == pytest.approx(cost, rel=1e-4)
    assert picture["price"] == pytest.approx(prices, rel=1e-3)
    assert picture["flow"] == pytest.approx(flows, abs=0.05)
    assert [float(row["angle_deg"]) for row in rows if row["element"] == "bus"] == pytest.approx(
        angles, abs=0.01
    )


@pytest.mark.parametrize("areas", [8, 300])
def test_taps_shifts_and_negative_reactance_on_any_split(areas):
    path = PGLIB / "pglib_opf_case300_ieee.m"
    assert optimum("dc-opf", case=path, areas=areas).objective == pytest.approx(textbook(path)[0], rel=1e-6)


@pytest.mark.parametrize(
    ("path", "keys", "published"),
    [
        (MATPOWER / "case118.m", {}, 125947.881417),
        (MATPOWER / "case30.m", {"areas": "case"}, 565.205966),
        (PGLIB / "pglib_opf_case30_ieee.m", {"convention": "powermodels"}, 7.4728e3),
        (PGLIB / "pglib_opf_case118_ieee.m", {"convention": "powermodels"}, 9.3101e4),
        (PGLIB / "api/pglib_opf_case1803_snem__api.m", {"convention": "powermodels", "areas": 1}, 6.1723e4),
    ],
)
def test_published_optima(path, keys, published):
    assert optimum("dc-opf", case=path, **keys).objective == pytest.approx(published, rel=1e-5)


@pytest.mark.parametrize("areas", [1, 2, 4])
def test_islands_have_prices_of_their_own(tmp_path, areas):
    buses = [(1, 3, 0), (2, 1, 50), (7, 2, 0), (9, 1, 20), (11, 4, 999)]
    lines = [(1, 2, 0, 0.1, 0), (7, 9, 0.1, 0, 0), (9, 11, 0, 0.1, 0)]
    case = write_case(tmp_path / "a.m", buses, [(1, 0, 99), (7, 0, 99)], lines, [(2, 0, 0, 3, 1, 0, 0)] * 2)
    result, _, picture = run(tmp_path, "dc-opf", case=case, areas=areas)
    assert result.objective == pytest.approx(50**2 + 20**2, rel=1e-4)
    assert picture["price"] == pytest.approx([100, 100, 40, 40], rel=1e-3)


def test_a_tie_is_matched_to_the_impedance_behind_it():
    """A T of lines: shorted, a port sees its arm and the other two in parallel; open, the pseudo-inverse."""
    arms = np.array([1.0, 2.0, 3.0])
    shorted = arms + [6 / 5, 3 / 4, 2 / 3]
    opened = (4 * arms + (arms.sum() - arms)) / 9  # a unit flow in, shared equally by all three ports
    found = matched_impedances(np.array([[0, 1], [0, 2], [0, 3]]), arms, 1, 3)
    assert found == pytest.approx(np.sqrt(shorted * opened), rel=1e-5)


def test_refusals():
    with pytest.raises(InputError, match="problem.areas: the case has only 9 buses"):
        plan("dc-opf", case=MATPOWER / "case9.m", areas=10)
    with pytest.raises(InputError, match="dc-opf does not model .*reserve requirements"):
        plan("dc-opf", case=MATPOWER.parent / "lib" / "t" / "t_case30_userfcns.m")
    with pytest.raises(InputError, match="no `gencost`"):
        plan("dc-opf", case=MATPOWER / "case4gs.m")


@pytest.mark.parametrize("seed", range(8))
def test_areas_are_connected_and_as_many_as_asked(seed):
    graph = networkx.connected_watts_strogatz_graph(20 + 5 * seed, 4, 0.2, seed=seed)
    areas = np.array(split(len(graph), graph.edges, 1 + 2 * seed))
    assert set(areas) == set(range(1 + 2 * seed))
    assert all(networkx.is_connected(graph.subgraph(np.flatnonzero(areas == k))) for k in set(areas))


def test_the_split_finds_the_weak_links():
    graph = networkx.ring_of_cliques(5, 6)
    assert split(30, graph.edges, 5) == [bus // 6 for bus in range(30)]
