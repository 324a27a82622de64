"""`algorithm.synchronize`: the steps of a network without faults, at the pace of one with them."""

import networkx as nx
import numpy as np
import pytest
from qp_problems import GRAPHS, optimum, qp_problem
from test_checkpoints import assert_same, config_of, run

import dadmm_mpi as dadmm

GRAPH = GRAPHS["random"]
ALL_FAULTS = {"message_loss": 0.2, "link_failure": 0.1, "agent_activity": 0.9, "delay": 2}


def solve(problem="smooth consensus", graph=GRAPH, faults=None, stop=None, **algorithm):
    section = qp_problem(problem, graph)
    return dadmm.solve(section, graph, faults=faults or {}, stop=stop or {}, algorithm=algorithm)


@pytest.mark.parametrize(
    ("problem", "rule"),
    [
        ("constrained consensus", None),
        ("inequality coupling", None),
        ("l1 links", "dadmm"),
        ("near ends", "relaxed-admm"),
        ("smooth consensus", "sequential-admm"),
        ("smooth consensus", "gradient-tracking"),
        ("equality coupling", "tree-admm"),
    ],
)
def test_it_keeps_the_bits_of_a_run_without_faults(problem, rule):
    reliable = solve(problem, name=rule)
    faulty = solve(problem, faults=ALL_FAULTS, name=rule, synchronize=True)
    assert faulty.status == "converged" and faulty.summary["synchronized"]
    assert faulty.objective == pytest.approx(optimum(qp_problem(problem, GRAPH), GRAPH)[0], rel=1e-5)
    np.testing.assert_array_equal(faulty.x, reliable.x)
    assert faulty.summary["steps"] == reliable.summary["steps"]
    assert faulty.summary["acceleration"] == reliable.summary["acceleration"]
    assert faulty.iterations > reliable.iterations
    for count in "rounds", "messages", "bytes", "control_bytes":
        assert faulty.summary[count] > reliable.summary[count]


def test_a_script_gives_the_ticks_and_the_messages_that_one_counts_by_hand():
    """Agent 1 gets 0's first message in tick 2, beside its second, and is a message behind from then on."""
    script = [{"messages_lost": [[0, 1]]}] + [{}] * 9
    stop = {"tolerance": 0, "max_iterations": 6}
    pair = nx.path_graph(2)
    summary = solve(graph=pair, faults={"script": script}, stop=stop, penalty=1, synchronize=True).summary
    assert summary["steps"] == [5, 5] and summary["messages_lost"] == 1
    assert summary["messages"] == 2 * 5 + 2  # the lost one again, and 1's first, whose receipt was lost


@pytest.mark.parametrize("loss", [0.3, 0.7])
def test_a_step_of_two_agents_takes_as_long_as_the_later_of_two_messages(loss):
    stop = {"tolerance": 0, "max_iterations": 3000}
    result = solve(
        graph=nx.path_graph(2), faults={"message_loss": loss}, stop=stop, penalty=1, synchronize=True
    )
    one, later_of_two = 1 / (1 - loss), 2 / (1 - loss) - 1 / (1 - loss**2)
    assert one < 3000 / result.summary["steps"][0] < 1.05 * later_of_two


@pytest.mark.parametrize(
    ("faults", "algorithm", "is_synchronized"),
    [
        ({}, {"synchronize": True}, False),
        ({"message_loss": 0.3}, {}, True),
        ({"agent_activity": 0.7}, {}, True),
        ({"message_loss": 0.3, "burst": 20}, {}, False),
        ({"message_loss": 0.3}, {"acceleration": "none"}, False),
        ({"message_loss": 0.3}, {"penalty": 1}, False),
        ({"message_loss": 0.3}, {"clock": "free"}, False),
        ({"message_loss": 0.3, "burst": 20}, {"name": "jacobi-admm"}, True),
        ({"message_loss": 0.3, "force": True}, {"name": "jacobi-admm"}, False),
    ],
)
def test_auto_waits_where_that_pays_or_the_rule_needs_it(faults, algorithm, is_synchronized):
    summary = solve(faults=faults, stop={"max_iterations": 2}, **algorithm).summary
    assert summary["synchronized"] == is_synchronized


@pytest.mark.parametrize(
    ("algorithm", "cause"),
    [
        ({"synchronize": "yes"}, "algorithm.synchronize: must be true, false or auto"),
        ({"synchronize": True, "clock": "free"}, "algorithm.synchronize: cannot be true.*clock: free"),
        ({"name": "jacobi-admm", "penalty": 1}, "does not tolerate message_loss.*synchronize: true"),
    ],
)
def test_refusals(algorithm, cause):
    with pytest.raises(dadmm.InputError, match=cause):
        solve(faults={"message_loss": 0.1}, **algorithm)


@pytest.mark.parametrize("problem", ["inequality coupling", "near ends"])
@pytest.mark.parametrize("synchronize", [True, False])
def test_it_resumes_while_a_step_and_a_sum_are_under_way(tmp_path, problem, synchronize):
    algorithm = {"synchronize": synchronize}
    config = config_of(
        problem, faults=ALL_FAULTS | {"burst": 2}, algorithm=algorithm, checkpoint={"every": 13}
    )
    for limit in 13, 39, 78:
        run(config, limit, tmp_path, "resume" if limit > 13 else "refuse")
    assert_same(run(config, 120, tmp_path, "resume"), run(config, 120))


def test_fine_compression_is_accelerated_and_saves_bytes_in_a_long_run():
    problem = {"kind": "sensing", "dimension": 30, "samples": 4}
    totals = {}
    for method in "auto", "none":
        algorithm = {"compress": {"bits": 8}, "acceleration": method}
        summary = dadmm.solve(problem, nx.path_graph(10), algorithm=algorithm).summary
        assert summary["status"] == "converged"
        totals[summary["acceleration"]] = summary["bytes"] + summary["control_bytes"]
    assert totals["anderson"] < totals["none"]
