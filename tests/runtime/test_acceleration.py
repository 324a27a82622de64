"""Acceleration saves iterations and rounds, and changes no promise."""

import re
import runpy
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from qp_problems import GRAPHS, optimum, qp_problem

import dadmm_mpi as dadmm
from dadmm_mpi.runtime.acceleration import anderson
from dadmm_mpi.runtime.agents.control_traffic import LONGEST_RIDE

GRAPH = GRAPHS["random"]
ONE_OF_EACH_FORM = [
    "constrained consensus",
    "inequality coupling",
    "l1 links",
    "equal ends",
    "near ends",
    "blocks",
]
MANUAL = Path(__file__).parents[2] / "docs"


def solve(name, /, graph=GRAPH, faults=None, stop=None, **algorithm):
    return dadmm.solve(
        qp_problem(name, graph), graph, algorithm=algorithm, faults=faults or {}, stop=stop or {}
    )


@pytest.mark.parametrize("name", ONE_OF_EACH_FORM)
@pytest.mark.parametrize(("asked", "used"), [("auto", "anderson"), ("halpern", "halpern")])
def test_each_form_reaches_the_centralized_optimum(name, asked, used):
    result, (cost, x) = solve(name, acceleration=asked), optimum(qp_problem(name, GRAPH), GRAPH)
    assert (result.status, result.summary["acceleration"]) == ("converged", used)
    assert result.objective == pytest.approx(cost, rel=1e-5)
    np.testing.assert_allclose(result.x, x, atol=1e-3)


def test_it_saves_iterations_and_rounds():
    pairs = [(solve(name), solve(name, acceleration="none")) for name in ONE_OF_EACH_FORM]
    iterations = np.array([fast.iterations / plain.iterations for fast, plain in pairs])
    rounds = np.array([fast.summary["rounds"] / plain.summary["rounds"] for fast, plain in pairs])
    assert iterations.max() <= 1 and np.exp(np.log(rounds).mean()) < 0.7


def test_a_fixed_penalty_is_the_published_rule_unless_a_method_is_asked_for():
    default, plain = solve("equal ends", penalty=0.1), solve("equal ends", penalty=0.1, acceleration="none")
    asked = solve("equal ends", penalty=0.1, acceleration="anderson")
    np.testing.assert_array_equal(default.x, plain.x)
    assert asked.iterations < plain.iterations and set(asked.history["penalty"]) == {0.1}
    np.testing.assert_allclose(asked.x, plain.x, atol=1e-4)


@pytest.mark.parametrize(
    ("faults", "algorithm", "cause"),
    [
        ({"message_loss": 0.1}, {"synchronize": False}, "message_loss"),
        ({"agent_activity": 0.9}, {"synchronize": False}, "agent_activity"),
        ({"noise": 1e-12}, {}, "noise"),
        ({}, {"clock": "free"}, "clock: free"),
        ({}, {"name": "async-admm"}, "clock: poisson"),
        ({}, {"name": "jacobi-admm"}, "jacobi-admm"),
    ],
)
def test_where_it_is_not_sound_auto_is_the_plain_rule_and_a_method_is_refused(faults, algorithm, cause):
    result = solve("smooth consensus", faults=faults, **algorithm)
    assert (result.status, result.summary["acceleration"]) == ("converged", "none")
    with pytest.raises(dadmm.InputError, match=f"acceleration.*{cause}"):
        solve("smooth consensus", faults=faults, acceleration="anderson", **algorithm)


def extra_rounds(graph, first, last, **algorithm):
    """Between two iterations, the rounds beyond one for each iteration."""
    stops = {limit: {"tolerance": 0, "max_iterations": limit} for limit in (first, last)}
    rounds = {n: solve("l1 links", graph, stop=stops[n], **algorithm).summary["rounds"] for n in stops}
    return rounds[last] - rounds[first] - 2 * (last - first)  # this rule exchanges twice


@pytest.mark.parametrize("method", ["none", "anderson", "halpern"])
@pytest.mark.parametrize("graph", [nx.star_graph(4), nx.path_graph(9)])
def test_checks_and_acceleration_add_no_rounds(graph, method):
    assert extra_rounds(graph, 20, 80, penalty=0.01, acceleration=method) == 0


def test_on_a_deep_tree_the_agents_wait_for_the_rest_of_a_sum():
    hops = 2 + 2 * 30  # two swaps, and up and down the tree
    assert extra_rounds(nx.path_graph(61), 20, 80, penalty=0.01) == hops - LONGEST_RIDE


@pytest.mark.parametrize("penalty", [0.3, 1.0, 3.0])
def test_a_denser_history_does_not_move_the_stop_of_a_plain_run(penalty):
    problem = qp_problem("smooth consensus", GRAPH)
    one, other = (
        dadmm.solve(problem, GRAPH, algorithm={"penalty": penalty}, history={"every": every})
        for every in (None, 1)
    )
    assert one.iterations == other.iterations and np.array_equal(one.x, other.x)


def test_a_denser_history_adds_no_rounds_and_moves_no_bit():
    problem = qp_problem("inequality coupling", GRAPH)
    one, other = dadmm.solve(problem, GRAPH), dadmm.solve(problem, GRAPH, history={"every": 3})
    np.testing.assert_array_equal(one.x, other.x)
    assert one.summary["rounds"] == other.summary["rounds"] == other.history[-1]["rounds"]


def test_the_safeguard_undoes_extrapolations_that_mislead(monkeypatch):
    plain, rng = solve("constrained consensus", acceleration="none"), np.random.default_rng(0)
    monkeypatch.setattr(anderson, "solve_scaled", lambda _, right: 100 * rng.normal(size=len(right)))
    misled = solve("constrained consensus", stop={"max_iterations": 3 * plain.iterations})
    assert misled.status == "converged"
    np.testing.assert_allclose(misled.x, plain.x, atol=1e-4)


def test_it_rests_once_only_rounding_is_left():
    def late_sums(**algorithm):
        runs = (
            solve("smooth consensus", stop={"tolerance": 0, "max_iterations": n}, **algorithm)
            for n in (700, 900)
        )
        return np.ptp([run.summary["control_messages"] for run in runs])

    assert late_sums() <= late_sums(acceleration="none")


@pytest.fixture
def own_rule(tmp_path):
    """The manual's rule, with the method that the manual adds to it."""
    rule = re.search(r"(?s)# edge_admm.py\n(.*?)```", (MANUAL / "algorithms.md").read_text())[1]
    method = re.search(r"(?s)```text\n(.*?)```", (MANUAL / "algorithms.md").read_text())[1]

    def load(old="", new=""):
        path = tmp_path / "edge_admm.py"
        path.write_text(f"from dadmm_mpi import FixedPoint\n{rule}\n{method.replace(old, new)}")
        return runpy.run_path(path)["EdgeAdmm"]

    return load


def test_a_users_rule_opts_in_and_its_subclass_does_not(own_rule):
    rule, problem = own_rule(), qp_problem("constrained consensus", GRAPH)
    fast, plain = (dadmm.solve(problem, GRAPH, algorithm=own) for own in (rule, type("Child", (rule,), {})))
    assert (fast.summary["acceleration"], plain.summary["acceleration"]) == ("anderson", "none")
    assert fast.status == "converged" and fast.iterations < plain.iterations
    np.testing.assert_allclose(fast.x, optimum(problem, GRAPH)[1], atol=1e-4)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"duals"', '"dual"', "'dual', which is no array"),
        ("FixedPoint({", "dict({", "must return"),
        ("})", "}, 1.0)", "between 0 and 1"),
        ("1 / self.penalty", "-1", "must weigh 'duals'"),
    ],
)
def test_a_wrong_declaration_is_named(own_rule, old, new, cause):
    with pytest.raises(dadmm.RunError, match=f"EdgeAdmm.fixed_point.*{cause}"):
        dadmm.solve(qp_problem("smooth consensus", GRAPH), GRAPH, algorithm=own_rule(old, new))
