"""A call on data that have no solution does not spoil the calls that follow."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import dadmm_mpi as dadmm
from dadmm_mpi.runtime.stopping.diagnosis import Diagnosis


@pytest.fixture(params=["proven", "unproven"])
def impossibility(request, monkeypatch):
    """In a harder problem, a short call would end before it has a proof."""
    if request.param == "unproven":
        monkeypatch.setattr(Diagnosis, "final_probe", lambda *arguments: None)


@pytest.mark.parametrize("limit", [15, 35])
def test_the_next_call_is_as_quick_as_a_cold_one(limit, impossibility):
    costs = np.array([[-1, 1], [0.6, 1.2], [-0.5, -1.2]])
    rows = np.array([[-0.3, 0.3], [0, -1.9], [0.5, 0.5]])
    maps = {0: np.array([[-1.7, -1], [-1.5, 1]]), 2: np.array([[0.4, -0.5], [-0.5, 1]])}
    need = cp.Parameter(value=1e5)

    def agent(node):
        i, x = node.index, cp.Variable(2)
        cost = costs[i] @ x + (0 if i else cp.abs(np.array([1.2, -1.9]) @ x - 1))
        coupling = {"c": maps[i] @ x == need} if i in maps else {}
        return dadmm.from_cvxpy(x, cost, [rows[i] @ x <= 1, cp.abs(x) <= 3], coupling=coupling)

    problem = dadmm.Problem(agent, nx.cycle_graph(3))
    assert problem.solve(stop={"max_iterations": limit}).status in ("infeasible", "max_iterations")
    need.value = 0.0
    warm, cold = problem.solve(), dadmm.solve(agent, nx.cycle_graph(3))
    assert warm.status == "converged" and warm.iterations <= 2 * cold.iterations


def test_short_calls_recover_within_a_few_steps(impossibility):
    cap, wanted = cp.Parameter(value=0.8), 2 + np.random.default_rng(0).normal(size=(12, 6))

    def agent(node):
        x = cp.Variable(6)
        cost = cp.sum_squares(x - wanted[node.index])
        return dadmm.from_cvxpy(x, cost, [x >= 0.5, x <= 3], coupling={"cap": x <= cap})

    problem = dadmm.Problem(agent, nx.cycle_graph(12), stop={"max_iterations": 10})
    for step in range(26):
        cap.value = (0.45 if 6 <= step < 20 else 0.8) + 0.01 * np.sin(step)
        result = problem.solve()
    X = cp.Variable((12, 6))
    rules = [X >= 0.5, X <= 3, cp.sum(X, axis=0) <= 12 * cap]
    cp.Problem(cp.Minimize(cp.sum_squares(X - wanted)), rules).solve(cp.CLARABEL)
    np.testing.assert_allclose(result.x, X.value, atol=0.1)
