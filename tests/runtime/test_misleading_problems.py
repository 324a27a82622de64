"""Data that suggest the wrong scale may slow a run, but never change its verdict."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import dadmm_mpi as dadmm
from benchmarks.tuning import study
from benchmarks.tuning.families import FAMILIES

HUGE = [1e6, 3.7e11, 1e19, 1e20, 1e30, 1e300]
LINE = nx.path_graph(3)


@pytest.mark.parametrize("huge", HUGE)
def test_a_huge_bound_excuses_no_disagreement(huge):
    first = {"P": [[2, 0], [0, 0]], "q": [-2, 1], "lower": [-huge, 0], "upper": huge}
    second = {"P": [[2, 0], [0, 0]], "q": [-6, 1], "G": [[1, -1]], "h": [1]}
    result = dadmm.solve({"kind": "qp", "agents": [first, second]})
    assert (result.status, result.objective) == ("converged", pytest.approx(-6.5, rel=1e-5))
    np.testing.assert_allclose(result.x, 2 * [[1.5, 0.5]], rtol=1e-5)


@pytest.mark.parametrize("huge", HUGE)
def test_a_huge_bound_makes_nothing_unbounded(huge):
    def agent(node):
        x = cp.Variable(4)
        rules = [
            [x[1] - x[2] + 10 * x[3] == 20 * x[0] - 50],
            [x[0] >= 5, x[0] <= 6, x[3] >= 1, x[3] <= 2],
            [x[1:3] >= 0, x[1:3] <= huge],
        ]
        return dadmm.from_cvxpy(x, (cp.square(x[0]) + x[1] + x[2]) / 3, rules[node.index])

    result = dadmm.solve(agent, LINE)
    assert result.status == "converged" and result.iterations <= 1000
    np.testing.assert_allclose(result.x, 3 * [[5, 30, 0, 2]], atol=1e-3)


@pytest.mark.parametrize(("huge", "status"), [(1e9, "converged"), (1e30, "unbounded")])
def test_a_large_bound_holds_and_a_huge_one_is_none(huge, status):
    agents = [{"P": [[0, 0], [0, 1]], "q": [-1, 1]}, {"q": [0, 0], "upper": huge}]
    result = dadmm.solve({"kind": "qp", "agents": agents}, stop={"max_iterations": 3000})
    assert result.status == status
    assert status == "unbounded" or result.x[0][0] == pytest.approx(huge, rel=1e-5)


def test_a_solution_far_beyond_the_iterates_is_not_infeasible():
    agents = [{"P": [[1, 0], [0, 1]], "lower": [-np.inf, 1]}, {"G": [[-1e-6, 1]], "h": [0]}]
    result = dadmm.solve({"kind": "qp", "agents": agents}, stop={"max_iterations": 2000})
    assert result.status in ("converged", "max_iterations")
    assert result.status != "converged" or result.x[0][0] == pytest.approx(1e6, rel=1e-4)


@pytest.mark.parametrize(
    ("faults", "seed"), [({"agent_activity": 0.05}, 0), ({"agent_activity": 0.7, "burst": 20}, 11)]
)
def test_agents_that_all_sleep_teach_the_tuner_nothing(faults, seed):
    agents = [{"P": [[1]], "q": [-1]}, {"P": [[1]], "q": [-3]}, {"P": [[2]], "q": [5]}]
    result = dadmm.solve({"kind": "qp", "agents": agents}, faults=faults, seed=seed)
    assert (result.status, np.ravel(result.x)) == ("converged", pytest.approx(3 * [-0.25], rel=1e-4))


def test_an_agent_that_sleeps_outside_the_domain_of_its_cost_has_not_diverged():
    def agent(node):
        x = cp.Variable()
        return dadmm.from_cvxpy(x, x - (1 + node.index) * cp.log(x))

    result = dadmm.solve(agent, LINE, faults={"agent_activity": 0.3})
    assert (result.status, np.ravel(result.x)) == ("converged", pytest.approx(3 * [2], rel=1e-4))


@pytest.mark.parametrize("tiny", [1e-4, 1e-8])
def test_a_tiny_entry_is_solved_to_its_own_size(tiny):
    agents = [{"P": [[1, 0], [0, 10.0**-k]], "q": [-k, -tiny]} for k in range(3)]
    result = dadmm.solve({"kind": "qp", "agents": agents}, LINE, algorithm={"penalty": 3})
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, 3 * [[1, 3 * tiny / 1.11]], rtol=1e-4)


def test_a_small_initial_state_takes_no_longer_beside_bounds_that_stay():
    def solve(size):
        def car(node):
            speed, push, ahead = cp.Variable(9), cp.Variable(8), cp.Variable(8)
            rules = [speed[0] == size * (node.index - 0.5), speed[1:] == speed[:-1] + push, cp.abs(push) <= 2]
            ends = {j: ahead if j < node.index else speed[1:] for j in node.neighbors}
            cost = cp.sum_squares(speed[1:] - (ahead if node.index else 0)) + cp.sum_squares(push)
            return dadmm.from_cvxpy(speed, cost, rules, shared=ends)

        return dadmm.solve(car, LINE)

    plain = solve(1)
    for size in 1e-7, 1e-12:
        small = solve(size)
        assert small.status == "converged" and small.iterations <= 1.5 * plain.iterations
        assert small.objective / size**2 == pytest.approx(plain.objective, rel=1e-5)


@pytest.mark.parametrize(
    ("first", "count", "least_decided"),
    [(study.PLAIN_SEEDS, 4 * len(FAMILIES), 28), (study.WRITTEN_SEEDS, 48, 47)],
    ids=["misleading", "as written"],
)
def test_a_slice_of_the_study(first, count, least_decided):
    """The undecided ones have a fixed penalty, or a bad network."""
    findings = {seed: study.examine(seed, limit=600) for seed in range(first, first + count)}
    assert {seed: found for seed, found in findings.items() if found.is_false} == {}
    undecided = {seed: found for seed, found in findings.items() if not found.is_decided}
    assert count - len(undecided) >= least_decided, undecided
