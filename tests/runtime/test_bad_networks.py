"""Whole runs under simulated faults."""

import networkx as nx
import numpy as np
import pytest
from qp_problems import GRAPHS, optimum, qp_problem

import dadmm_mpi as dadmm

GRAPH = GRAPHS["random"]


@pytest.mark.parametrize("problem", ["constrained consensus", "inequality coupling", "equal ends"])
@pytest.mark.parametrize(
    "faults",
    [
        {"message_loss": 0.5},
        {"message_loss": 0.3, "delay": 5, "agent_activity": 0.7},
        {"link_failure": 0.3, "message_loss": 0.2, "burst": 8},
    ],
)
@pytest.mark.parametrize("clock", ["rounds", "free"])
def test_the_default_rules_reach_the_optimum(problem, faults, clock):
    section = qp_problem(problem, GRAPH)
    result = dadmm.solve(section, GRAPH, faults=faults, algorithm={"clock": clock}, stop={"tolerance": 1e-5})
    assert result.status == "converged"
    assert result.objective == pytest.approx(optimum(section, GRAPH)[0], rel=1e-4)
    assert result.summary["messages_lost"] > 0


def test_the_summary_counts_what_was_sent_and_lost():
    graph = nx.path_graph(3)
    script = [{"messages_lost": [[0, 1]]}, {"links_down": [[1, 2]]}, {"agents_off": [1]}, {}]
    stop = {"tolerance": 0, "max_iterations": 8}
    sections = {"faults": {"script": script}, "algorithm": {"synchronize": False}, "stop": stop}
    summary = dadmm.solve(qp_problem("smooth consensus", graph), graph, **sections).summary
    assert (summary["messages"], summary["messages_lost"]) == (2 * (4 + 2 + 0 + 4), 2)
    assert summary["bytes"] == 3 * 8 * summary["messages"]
    assert summary["steps"] == [8, 6, 8]


def test_a_lost_message_is_really_not_used():
    graph = nx.path_graph(2)
    problem, other = qp_problem("smooth consensus", graph), qp_problem("smooth consensus", graph, seed=1)
    other["agents"][1] = problem["agents"][1]
    settings = {
        "algorithm": {"penalty": 1},
        "faults": {"script": [{"messages_lost": [[0, 1]]}]},
        "stop": {"tolerance": 0, "max_iterations": 15},
    }
    one, two = dadmm.solve(problem, graph, **settings), dadmm.solve(other, graph, **settings)
    assert (one.x[1] == two.x[1]).all() and (one.x[0] != two.x[0]).all()


def test_an_untolerated_fault_is_refused_unless_forced_and_then_gives_no_false_success():
    problem, settings = qp_problem("equality coupling", GRAPH), {"algorithm": "tracking-admm"}
    never_waits = {"name": "tracking-admm", "synchronize": False}
    with pytest.raises(
        dadmm.InputError, match="not tolerate message_loss.*relaxed-dc-admm.*synchronize.*force"
    ):
        dadmm.solve(problem, GRAPH, faults={"message_loss": 0.3}, algorithm=never_waits)
    faults = {"message_loss": 0.3, "force": True}
    result = dadmm.solve(problem, GRAPH, faults=faults, stop={"max_iterations": 1000}, **settings)
    assert result.status == "max_iterations"
    assert result.history[-1]["violation"] > 1e-3


@pytest.mark.parametrize("faults", [{"noise": 1e-3}, {"quantize": 1e-3}])
@pytest.mark.parametrize("rule", ["relaxed-admm", "sequential-admm"])
def test_distorted_messages_give_a_nearby_point_and_say_so(faults, rule):
    problem = qp_problem("smooth consensus", GRAPH)
    result = dadmm.solve(problem, GRAPH, algorithm=rule, faults=faults, stop={"max_iterations": 200})
    assert result.status == "max_iterations" and "Noise and rounding" in result.message
    assert 1e-6 < np.abs(result.x - optimum(problem, GRAPH)[1]).max() < 0.1


def test_with_a_free_clock_nobody_waits_for_a_slow_agent():
    problem, faults = qp_problem("smooth consensus", GRAPH), {"slow": {2: 0.01}}
    result = dadmm.solve(problem, GRAPH, algorithm={"clock": "free"}, faults=faults, stop={"tolerance": 1e-4})
    steps = result.summary["steps"]
    assert result.status == "converged" and steps[2] == min(steps) < np.median(steps)


def test_a_burst_that_is_too_short_for_the_outage_rate_is_refused():
    with pytest.raises(dadmm.InputError, match="faults.burst.*9 iterations or more"):
        dadmm.solve(qp_problem("smooth consensus", GRAPH), GRAPH, faults={"link_failure": 0.9, "burst": 2})


def test_checks_are_lost_and_resent_like_any_message():
    """Half of the messages arrive, so each takes two tries on average."""
    sections = {"algorithm": {"penalty": 1}, "stop": {"max_iterations": 3000, "tolerance": 0}}
    graph = nx.path_graph(2)

    def per_check(faults, seed=0):
        result = dadmm.solve(
            qp_problem("smooth consensus", graph), graph, faults=faults, seed=seed, **sections
        )
        return result.summary["control_messages"] / (len(result.history) - 1)

    reliable = per_check({})
    lossy = [per_check({"message_loss": 0.5}, seed) for seed in range(2)]
    assert lossy[0] != lossy[1] and np.array(lossy) / reliable == pytest.approx(2, rel=0.2)
