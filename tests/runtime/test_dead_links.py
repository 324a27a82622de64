"""Links that are dead, go silent, or come back."""

import re

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from qp_problems import optimum, qp_problem
from test_checkpoints import assert_same, config_of, run

import dadmm_mpi as dadmm
from benchmarks.tuning.dead_links import outcome

RING = nx.cycle_graph(5)
DEAD = {"links": [{"edge": [1, 0], "link_failure": 1}]}
FOR_A_WHILE = {"script": [{}] * 5 + [{"links_down": [[0, 1]]}] * 150 + [{}] * 5000}


def solve(problem="smooth consensus", graph=RING, **sections):
    section = qp_problem(problem, graph)
    return dadmm.solve(section, graph, **sections), optimum(section, graph)[0]


@pytest.mark.parametrize("seed", range(15))
def test_a_seeded_problem_ends_at_the_optimum_or_names_the_link(seed):
    assert outcome(seed) in ("converged", "disconnected")


@pytest.mark.parametrize(
    ("problem", "algorithm"),
    [
        ("smooth consensus", {"penalty": 1}),
        ("smooth consensus", {"name": "async-admm"}),
        ("smooth consensus", {"name": "sequential-admm"}),
        ("smooth consensus", {"name": "extra"}),
        ("smooth consensus", {"clock": "free"}),
        ("equality coupling", {"name": "tracking-admm"}),
        ("equality coupling", {"name": "tree-admm"}),
    ],
)
def test_every_kind_of_rule_goes_on_without_it(problem, algorithm):
    result, best = solve(problem, faults=DEAD, algorithm=algorithm)
    assert result.status == "converged" and result.objective == pytest.approx(best, rel=1e-5)
    assert any("link between agents 0 and 1 was silent" in note for note in result.summary["notes"])


def test_a_link_that_returns_is_taken_back():
    sections = {
        "faults": FOR_A_WHILE,
        "history": {"every": 50},
        "stop": {"tolerance": 0, "max_iterations": 350},
    }
    result, best = solve(**sections)
    per_iteration = np.diff(result.history["messages"]) / np.diff(result.history["iteration"])
    assert per_iteration[-1] == 2 * 5 and 2 * 4 in per_iteration
    assert (
        "by iteration 80, and the agents did without it until it worked again" in result.summary["notes"][-1]
    )
    assert result.objective == pytest.approx(best, rel=1e-9)


def test_a_link_that_keeps_failing_does_not_keep_the_run_from_ending():
    def agent(node):
        x = cp.Variable()
        return dadmm.from_cvxpy(x, (x - node.index) ** 2, coupling={f"sum {node.index % 2}": x == 0})

    script = [{}] * 60 + [{"links_down": [[0, 1]]}] * 100
    stop = {"tolerance": 1e-9, "max_iterations": 2000}
    result = dadmm.solve(agent, nx.cycle_graph(12), faults={"script": script}, stop=stop)
    assert result.status == "converged" and result.objective == pytest.approx(6 * (5**2 + 6**2))


def test_a_link_that_cannot_be_spared_is_waited_for_and_named():
    line = nx.path_graph(4)
    early, _ = solve(graph=line, faults=FOR_A_WHILE, stop={"max_iterations": 120})
    assert early.status == "max_iterations" and "link between agents 0 and 1 is silent" in early.message
    result, best = solve(graph=line, faults=FOR_A_WHILE)
    assert result.status == "converged" and result.objective == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize(
    ("problem", "graph", "algorithm", "cause"),
    [
        ("smooth consensus", nx.path_graph(4), {}, "the network is cut apart"),
        ("smooth consensus", nx.path_graph(4), {"penalty": 1}, "the network is cut apart"),
        ("l1 links", RING, {}, "no other agent can relay the tie"),
        ("equality coupling", RING, {"name": "tracking-admm", "weights": "random"}, ".*algorithm.weights"),
    ],
)
def test_a_dead_link_that_cannot_be_spared_ends_the_run(problem, graph, algorithm, cause):
    result, _ = solve(problem, graph, faults=DEAD, algorithm=algorithm)
    assert result.status == "disconnected" and result.iterations < 50
    assert re.match(f"The link between agents 0 and 1 is dead, and {cause}", result.message)


def test_a_rate_holds_on_its_own_link_only():
    faults = {"message_loss": 0.5, "links": [{"edge": [0, 1], "message_loss": 0}]}
    stop = {"tolerance": 0, "max_iterations": 500}
    summary = solve(graph=nx.path_graph(3), faults=faults, algorithm={"penalty": 1}, stop=stop)[0].summary
    assert summary["messages_lost"] / summary["messages"] == pytest.approx(0.25, abs=0.03)


@pytest.mark.parametrize("synchronize", [True, False])
def test_it_resumes_with_the_same_bits(tmp_path, synchronize):
    faults = FOR_A_WHILE | {"message_loss": 0.1, "leave": {3: 100}, "join": {3: 130}}
    sections = {"algorithm": {"synchronize": synchronize}, "checkpoint": {"every": 10}}
    config = config_of("inequality coupling", None, faults, nx.circulant_graph(6, [1, 2]), **sections)
    for limit in 60, 80, 110:
        run(config, limit, tmp_path, "resume" if limit > 60 else "refuse")
    assert_same(run(config, 230, tmp_path, "resume"), run(config, 230))


@pytest.mark.parametrize(
    ("links", "cause"),
    [
        ([{"edge": [0, 2], "message_loss": 1}], r"links.0.edge: \[0, 2\] is not an edge"),
        ([{"edge": [0, 1]}], r"links.0: needs a link_failure or a message_loss"),
        ([{"edge": [0, 1], "link_failure": 1.5}], r"links.0.link_failure"),
        (2 * DEAD["links"], r"links.1.edge: .* is listed twice"),
    ],
)
def test_refusals(links, cause):
    with pytest.raises(dadmm.InputError, match=cause):
        solve(faults={"links": links})
