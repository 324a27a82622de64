"""`link` beside `coupling` and `shared`, against one CVXPY problem."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import dadmm_mpi as dadmm
from dadmm_mpi.experiment.config.plan import Plan
from dadmm_mpi.experiment.config.source import Config
from dadmm_mpi.experiment.verification import verify

GRAPH = nx.circulant_graph(6, [1, 2])
TARGETS = np.random.default_rng(0).normal(size=(6, 2))
TIES = {
    "a coupling without a name": lambda i, x: {"coupling": x[0] == 0.5},
    "a coupling of two": lambda i, x: {"coupling": {"limit": x[1] <= -1}} if i in (0, 3) else {},
    "a shared name": lambda i, x: {"shared": {"level": x[1]}} if i % 2 else {},
    "a set on one link": lambda i, x: (
        {"shared": {1 - i: x[0]}, "sets": {1 - i: {"kind": "sum", "value": 2.5}}} if i < 2 else {}
    ),
}
CENTRAL = {
    "a coupling without a name": lambda x, there: [sum(x[i][0] - 0.5 for i in there) == 0],
    "a coupling of two": lambda x, there: [x[0][1] + x[3][1] <= -2],
    "a shared name": lambda x, there: [x[1][1] == x[3][1], x[3][1] == x[5][1]],
    "a set on one link": lambda x, there: [x[0][0] + x[1][0] == 2.5],
}


def link_cost(i, mine, theirs, weight):
    return weight * (1 + i) * cp.sum_squares(mine - theirs) + 0.05 * cp.norm1(mine - 2 * theirs)


def model(ties, weight=0.1, made=None):
    """Agent 5 has no cost on its links, but its neighbours have."""

    def agent(node):
        i, x = node.index, cp.Variable(2)
        limit = x <= 0.9 + i
        if made is not None:
            made[i] = x, limit
        link = None if i == 5 else lambda mine, theirs, j: link_cost(i, mine, theirs, weight)
        return dadmm.from_cvxpy(x, cp.sum_squares(x - TARGETS[i]), [limit], link=link, **TIES[ties](i, x))

    return agent


def optimum(ties, weight=0.1, there=range(6)):
    x = {i: cp.Variable(2) for i in there}
    limits = [x[i] <= 0.9 + i for i in there]
    cost = sum(cp.sum_squares(x[i] - TARGETS[i]) for i in there)
    cost += sum(link_cost(i, x[i], x[j], weight) for i in there for j in GRAPH[i] if i != 5 and j in x)
    value = cp.Problem(cp.Minimize(cost), limits + CENTRAL[ties](x, there)).solve(cp.CLARABEL)
    return value, [x[i].value for i in there], [limit.dual_value for limit in limits]


@pytest.mark.parametrize("ties", TIES)
def test_the_values_the_duals_and_the_check(ties, tmp_path):
    made = {}
    result = dadmm.solve(model(ties, made=made), GRAPH)
    value, x, duals = optimum(ties)
    assert result.status == "converged" and result.objective == pytest.approx(value, rel=1e-5)
    np.testing.assert_allclose([made[i][0].value for i in GRAPH], x, atol=1e-3)
    np.testing.assert_allclose([made[i][1].dual_value for i in GRAPH], duals, atol=2e-3)
    assert not any("link" in str(key) for own in result.multipliers for key in own)
    config = {"problem": {"kind": "python", "model": model(ties)}, "graph": {"edges": list(GRAPH.edges)}}
    found = verify(Plan.from_config(Config(config, tmp_path)), result)
    assert not found.faults and found.central.objective == pytest.approx(value, rel=1e-6)


def test_an_agent_that_leaves_takes_the_costs_on_its_links_along():
    ties, there = "a coupling without a name", [0, 1, 3, 4, 5]
    result = dadmm.solve(model(ties), GRAPH, faults={"leave": {2: 15}})
    value, x, _ = optimum(ties, there=there)
    assert result.status == "converged" and result.objective == pytest.approx(value, rel=1e-5)
    np.testing.assert_allclose([result.x[i] for i in there], x, atol=1e-3)


def test_a_parameter_in_the_link_is_followed():
    weight = cp.Parameter(nonneg=True, value=0.1)
    problem = dadmm.Problem(model("a shared name", weight), GRAPH)
    for weight.value in 0.1, 0.3:
        assert problem.solve().objective == pytest.approx(optimum("a shared name", weight.value)[0], rel=1e-5)
