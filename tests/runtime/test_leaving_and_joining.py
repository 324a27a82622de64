"""Agents leave and join, and the others reach the optimum of those that are present."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from qp_problems import PROBLEMS, optimum, qp_problem
from test_checkpoints import assert_same, config_of, run

import dadmm_mpi as dadmm
from dadmm_mpi.experiment.config.plan import Plan
from dadmm_mpi.experiment.config.source import Config
from dadmm_mpi.experiment.report.run import report_run
from dadmm_mpi.experiment.verification import verify

GRAPH = nx.circulant_graph(7, [1, 2])
EVENTS = {"leave": {0: 15, 3: 32, 5: 8}, "join": {6: 23, 5: 40}}
PRESENT = [1, 2, 4, 5, 6]
LOSSY = {"message_loss": 0.2, "delay": 1}
UNITS = [{"pmax": 100, "c2": 1 + k} for k in range(4)]


def optimum_of(problem, graph, present):
    agents = [dict(problem["agents"][i]) for i in present]
    for agent in (agent for agent in agents if "shared" in agent):
        agent["shared"] = {present.index(j): rows for j, rows in agent["shared"].items() if j in present}
    among = nx.relabel_nodes(graph.subgraph(present), {i: k for k, i in enumerate(present)})
    return optimum(problem | {"agents": agents}, among)


@pytest.mark.parametrize("faults", [{}, LOSSY], ids=["reliable", "lossy"])
@pytest.mark.parametrize("name", sorted(PROBLEMS.keys() - {"blocks"}))
def test_those_present_reach_their_optimum(name, faults):
    problem = qp_problem(name, GRAPH)
    result = dadmm.solve(problem, GRAPH, faults=EVENTS | faults, stop={"max_iterations": 20_000})
    best, x = optimum_of(problem, GRAPH, PRESENT)
    assert result.status == "converged" and result.iterations >= 40
    assert result.objective == pytest.approx(best, rel=1e-5)
    np.testing.assert_allclose([result.x[i] for i in PRESENT], x, atol=2e-3)
    assert np.isnan([result.x[0], result.x[3]]).all()
    assert faults or result.summary["steps"][0] == 14 and result.summary["steps"][6] == result.iterations - 22


def market(node):
    """Even agents share a level; all but agent 1 a limit; and 2 and 4 a number of their own."""
    x, level = cp.Variable(2), cp.Variable()
    cost = cp.sum_squares(x - node.index) + (level - node.index % 3) ** 2
    shared = {"level": level} if node.index % 2 == 0 else {}
    shared |= {6 - node.index: x[1]} if node.index in (2, 4) else {}
    coupling = {} if node.index == 1 else {"limit": x[0] <= 1}
    return dadmm.from_cvxpy({"x": x, "level": level}, cost, coupling=coupling, shared=shared)


@pytest.mark.parametrize("faults", [{}, LOSSY], ids=["reliable", "lossy"])
def test_names_find_other_ways(tmp_path, faults):
    result = dadmm.solve(market, GRAPH, faults=EVENTS | faults, out=tmp_path)
    assert result.status == "converged"
    assert [result.x[i]["level"] for i in (2, 4, 6)] == pytest.approx([1, 1, 1], abs=1e-4)
    assert result.x[2]["x"] == pytest.approx([2 - 13 / 4, 3], abs=1e-4)
    assert result.prices["limit"] == pytest.approx(13 / 2, abs=1e-4)
    assert np.isnan(result.x[0]["x"]).all() and np.isnan(dadmm.Result.load(tmp_path).x[3]["level"])


@pytest.mark.parametrize(
    ("problem", "faults"),
    [("smooth consensus", {}), ("inequality coupling", LOSSY), ("l1 links", {}), ("near ends", LOSSY)],
)
@pytest.mark.parametrize("every", [None, 7])
def test_a_resume_between_events_changes_nothing(tmp_path, problem, faults, every):
    sections = {"history": {"iterates": True}, "checkpoint": {"every": every}}
    config = config_of(problem, None, EVENTS | faults, GRAPH, **sections)
    run(config, 14, tmp_path)
    run(config, 35, tmp_path, "resume")
    assert_same(run(config, 70, tmp_path, "resume"), run(config, 70))


@pytest.mark.parametrize("name", ["names", "l1 links", "equal ends", "inequality coupling"])
def test_a_warm_start_from_a_run_that_agents_left(tmp_path, name):
    problem = market if name == "names" else qp_problem(name, GRAPH)
    dadmm.solve(problem, GRAPH, faults={"leave": {1: 5, 4: 9}}, out=tmp_path)
    result = dadmm.solve(problem, GRAPH, warm_start=tmp_path)
    assert result.status == "converged"
    assert result.objective == pytest.approx(dadmm.solve(problem, GRAPH).objective, rel=1e-5)


def test_dispatch_keeps_its_demand_and_verifies(tmp_path):
    config = {
        "problem": {"kind": "dispatch", "generators": UNITS, "demand": 90},
        "faults": {"leave": {1: 30}},
    }
    result = dadmm.solve(config["problem"], faults=config["faults"], out=tmp_path)
    shares = np.array([1, np.nan, 1 / 3, 1 / 4])
    np.testing.assert_allclose(np.ravel(result.x), 90 * shares / np.nansum(shares), rtol=1e-5)
    assert result.price == pytest.approx(180 / np.nansum(shares), rel=1e-5)
    found = verify(Plan.from_config(Config(config, tmp_path)), result)
    assert not found.faults and found.central.objective == pytest.approx(result.objective, rel=1e-5)
    assert "<h2>Events</h2>" in report_run(tmp_path).read_text()


def test_too_few_units_are_named_as_the_cause_unless_more_come():
    problem = {"kind": "dispatch", "generators": UNITS, "demand": 350}
    result = dadmm.solve(problem, faults={"leave": {2: 20}})
    assert result.status == "infeasible" and result.message.startswith("After agent 2 left at iteration 20, ")
    assert dadmm.solve(problem, faults={"join": {2: 300}}).status == "converged"


@pytest.mark.parametrize(
    ("problem", "graph", "words"),
    [
        ({"kind": "sensing"}, nx.path_graph(5), "between agents 0 and 4"),
        (market, nx.compose(nx.path_graph(7), nx.Graph([(2, 4), (1, 3)])), "use the"),
    ],
)
def test_a_cut_ends_the_run_unless_it_is_mended(problem, graph, words):
    leaver = 3 if graph.number_of_nodes() == 5 else 5
    result = dadmm.solve(problem, graph, faults={"leave": {leaver: 12}})
    assert (result.status, result.iterations) == ("disconnected", 12)
    assert f"agent {leaver} left at iteration 12" in result.message and words in result.message
    mended = dadmm.solve(problem, graph, faults={"leave": {leaver: 12}, "join": {leaver: 40}})
    assert mended.status == "converged"
    assert mended.objective == pytest.approx(dadmm.solve(problem, graph).objective, rel=1e-5)


@pytest.mark.parametrize("name", ["squared links", "equal ends"])
def test_parts_that_need_no_path_go_on_apart(name):
    graph = nx.disjoint_union(nx.path_graph(4), nx.path_graph(2))
    problem = qp_problem(name, graph)
    result = dadmm.solve(problem, graph, faults={"leave": {1: 9, 4: 5, 5: 70}})
    assert result.status == "converged" and result.iterations >= 70
    assert result.objective == pytest.approx(optimum_of(problem, graph, [0, 2, 3])[0], rel=1e-5)


def test_nobody_at_first_and_one_at_last():
    problem = {"kind": "dispatch", "generators": UNITS[:3], "demand": 50}
    result = dadmm.solve(problem, faults={"join": {0: 5, 1: 9, 2: 9}, "leave": {0: 30, 2: 31}})
    assert (
        result.status == "converged"
        and result.x[1] == pytest.approx(50)
        and result.price == pytest.approx(200)
    )


def test_a_run_that_ends_before_an_event_says_so():
    result = dadmm.solve({"kind": "sensing"}, faults={"leave": {1: 900}}, stop={"max_iterations": 300})
    assert result.status == "max_iterations" and "iteration 900" in result.message
    assert np.isfinite(result.x).all()


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"faults": {"leave": {9: 5}}}, "faults.leave: there is no agent 9"),
        ({"faults": {"leave": {1: 5}, "join": {1: 5}}}, "also leaves at iteration 5"),
        ({"faults": {"leave": dict.fromkeys(range(9), 5)}}, "every agent leaves"),
        ({"faults": {"join": {1: 5}, "force": True}, "algorithm": "jacobi-admm"}, "would fit: relaxed-admm$"),
        ({"algorithm": {"name": "jacobi-admm", "compress": {"bits": 4}}}, "These can: relaxed-admm, "),
        ({"faults": {"join": {1: 5}}, "algorithm": {"clock": "free"}}, "must be rounds"),
    ],
)
def test_refusals(sections, words):
    with pytest.raises(dadmm.InputError, match=words):
        dadmm.solve({"kind": "sensing"}, **sections)


@pytest.mark.parametrize("name", ["names", "smooth consensus", "inequality coupling", "l1 links"])
def test_a_problem_with_events_starts_warm(name):
    model = market if name == "names" else qp_problem(name, GRAPH)
    problem = dadmm.Problem(model, GRAPH, history={"every": 1})
    whole, cold = problem.solve(), dadmm.solve(model, GRAPH, faults={"leave": {3: 6}})
    first, second = (problem.solve(faults={"leave": {3: 6}}) for _ in range(2))
    assert first.history[0]["objective"] == pytest.approx(whole.objective, rel=1e-4)
    for result in first, second:
        assert result.status == "converged" and result.objective == pytest.approx(cold.objective, rel=1e-5)
    assert second.iterations <= 15 < cold.iterations
    assert problem.solve().objective == pytest.approx(whole.objective, rel=1e-5)
