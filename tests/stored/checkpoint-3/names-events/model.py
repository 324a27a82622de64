"""The model of this stored run. It must stay as it is, or the run would rightly be refused."""

import cvxpy as cp

import dadmm_mpi as dadmm


def agent(node):
    x = cp.Variable(2)
    cost = (1 + node.index) * cp.sum_squares(x - 2)
    limit = {"line": x[0] <= 0.5} if node.index in (0, 3) else {}
    return dadmm.from_cvxpy({"x": x}, cost, [x >= 0], coupling={"demand": x == 1} | limit)
