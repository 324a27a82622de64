"""A huge idle limit leaves the duals of an agent's other constraints as they are."""

import cvxpy as cp
import numpy as np
import pytest

import dadmm_mpi as dadmm


@pytest.mark.parametrize("far", [1e9, 1e15])
@pytest.mark.parametrize("size", [lambda x: x, cp.sum, cp.norm], ids=["bound", "row", "ball"])
def test_the_duals_are_those_without_it(size, far):
    rules = {}

    def agent(node):
        x = cp.Variable(2)
        rules[node.index] = [x >= 0, size(x) <= far]
        tie = {"limit": x[0] <= 0.5} if node.index else {}
        return dadmm.from_cvxpy(x, cp.sum_squares(x - [2, -1 - node.index]), rules[node.index], coupling=tie)

    assert dadmm.solve(agent, {"kind": "line", "agents": 3}).status == "converged"
    for i, (floor, ceiling) in rules.items():
        np.testing.assert_allclose(floor.dual_value, [0, 2 + 2 * i], atol=1e-4)
        np.testing.assert_allclose(ceiling.dual_value, 0, atol=1e-8)
