"""The model of this stored run. It must stay as it is, or the run would rightly be refused."""

import cvxpy as cp

import dadmm_mpi as dadmm


def agent(node):
    x = cp.Variable(2)
    cost = cp.sum(cp.logistic(node.rng.normal(size=(5, 2)) @ x)) + cp.sum_squares(x - node.index)
    return dadmm.from_cvxpy(x, cost, link=lambda mine, theirs, j: 3 * cp.norm1(mine - theirs))
