"""What the rules' proofs rest on holds at every iteration, whatever drops out."""

from collections import defaultdict

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qp_problems import GRAPHS, optimum, qp_problem

import dadmm_mpi as dadmm
from dadmm_mpi.algorithms.coupled.dc_admm import DcAdmm
from dadmm_mpi.algorithms.coupled.pdc_admm import RandomizedPdcAdmm
from dadmm_mpi.algorithms.coupled.tracking_admm import TrackingAdmm

quick = settings(max_examples=12, deadline=None, derandomize=True, database=None)
dropouts = st.fixed_dictionaries({"agent_activity": st.floats(0.3, 1), "link_failure": st.floats(0, 0.8)})
cases = given(st.integers(0, 1000), st.sampled_from(list(GRAPHS)), dropouts, st.sampled_from(["auto", 0.3]))


def states_of(rule, problem, graph, seed, faults, penalty):
    """Per iteration, each agent's state and its A x − b."""
    seen = defaultdict(list)

    class Watched(rule):
        def step(self, agent, state):
            seen[agent.iteration].append((state, agent.expose(agent.x) - agent.b))
            return (yield from super().step(agent, state))

    algorithm, stop = {"name": Watched, "penalty": penalty}, {"tolerance": 0, "max_iterations": 25}
    dadmm.solve(problem, graph, seed=seed, algorithm=algorithm, faults=faults, stop=stop)
    assert len(seen) == 25
    return seen.values()


@quick
@cases
def test_the_trackers_mean_is_the_true_mean_violation(seed, graph, faults, penalty):
    problem = qp_problem("equality coupling", GRAPHS[graph], seed)
    for agents in states_of(TrackingAdmm, problem, GRAPHS[graph], seed, faults, penalty):
        np.testing.assert_allclose(sum(state.tracker - excess for state, excess in agents), 0, atol=1e-10)


@pytest.mark.parametrize("rule", [DcAdmm, RandomizedPdcAdmm])
@quick
@cases
def test_the_duals_sum_to_zero(rule, seed, graph, faults, penalty):
    problem = qp_problem("inequality coupling", GRAPHS[graph], seed)
    for agents in states_of(rule, problem, GRAPHS[graph], seed, faults, penalty):
        np.testing.assert_allclose(sum(state.p for state, _ in agents), 0, atol=1e-10)
    assert any(state.p.any() for state, _ in agents) or faults["agent_activity"] < 0.5


@pytest.mark.parametrize(
    ("problem", "one", "other"),
    [
        (
            "equality coupling",
            {"name": "pdc-admm", "penalty": 1},
            {"name": "randomized-pdc-admm", "penalty": 1},
        ),
        ("equality coupling", {"name": "dc-admm", "penalty": 1}, {"name": "relaxed-dc-admm", "penalty": 2}),
        (
            "constrained consensus",
            {"name": "relaxed-admm", "penalty": 1},
            {"name": "async-admm", "penalty": 1, "clock": "rounds"},
        ),
    ],
)
def test_rules_that_are_the_same_in_theory_are_so_here(problem, one, other):
    graph, stop = GRAPHS["random"], {"tolerance": 0, "max_iterations": 15}
    first, second = (
        dadmm.solve(qp_problem(problem, graph), graph, algorithm=a, stop=stop) for a in (one, other)
    )
    np.testing.assert_allclose(first.x, second.x, atol=1e-9)


def test_the_ergodic_figures_are_those_of_the_running_mean():
    graph = GRAPHS["line"]
    problem, history = qp_problem("smooth consensus", graph), {"every": 1, "ergodic": True, "iterates": True}
    result = dadmm.solve(problem, graph, history=history, stop={"tolerance": 0, "max_iterations": 20})
    means = np.mean(result.iterates, axis=1)
    cost = sum(x @ a["P"] @ x / 2 + x @ a["q"] for a, x in zip(problem["agents"], means, strict=True))
    assert result.history[-1]["ergodic_objective"] == pytest.approx(cost)
    assert result.history[-1]["ergodic_violation"] == pytest.approx(np.ptp(means, axis=0).max())


RING = np.array([[0, 1, 0, 1], [1, 0, 1, 0], [0, 1, 0, 1], [1, 0, 1, 0]])


@pytest.mark.parametrize(("own", "rounds"), [(0.6, 1), (0.2, 2)])
def test_a_users_mixing_weights_are_used(own, rounds):
    graph, weights = nx.cycle_graph(4), (own * np.eye(4) + (1 - own) / 2 * RING).tolist()
    problem, algorithm = qp_problem("equality coupling", graph), {"name": "tracking-admm", "rounds": rounds}
    result = dadmm.solve(problem, graph, algorithm=algorithm | {"weights": weights})
    assert result.objective == pytest.approx(optimum(problem, graph)[0], rel=1e-5)
    assert (
        result.history[1]["objective"]
        != dadmm.solve(problem, graph, algorithm=algorithm).history[1]["objective"]
    )


@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        (np.eye(3), "4 by 4"),
        (np.eye(4), "do not connect"),
        (np.full((4, 4), 0.25), "not neighbours"),
        (0.6 * np.eye(4) + 0.3 * RING, "doubly stochastic"),
        (0.2 * np.eye(4) + 0.4 * RING, "positive semidefinite"),
        (0.6 * np.eye(4) + 0.4 * np.roll(np.eye(4), 1, axis=0), "symmetric"),
    ],
)
def test_weights_that_break_an_assumption_are_refused(weights, cause):
    graph, algorithm = nx.cycle_graph(4), {"name": "tracking-admm", "weights": weights.tolist()}
    with pytest.raises(dadmm.InputError, match=cause):
        dadmm.solve(qp_problem("equality coupling", graph), graph, algorithm=algorithm)
