"""The models of the stored runs. They must stay as they are, or the runs would rightly be refused."""

import cvxpy as cp
import numpy as np

import dadmm_mpi as dadmm


def robust_fit(node, weight=0.1):
    A, b, w = node.rng.normal(size=(6, 2)), 3 * node.rng.normal(size=6), cp.Variable(2)
    losses = cp.sum(cp.huber(A @ w - b)) + cp.sum(cp.exp(A[:2] @ w)) + weight * cp.norm(A @ w - 1)
    return dadmm.from_cvxpy(w, losses, [cp.abs(w) <= 5])


def utility(node):
    rate = cp.Variable(2)
    cost = -(1 + node.index) * cp.sum(cp.log(rate))
    return dadmm.from_cvxpy(rate, cost, [cp.norm(rate) <= 2], coupling=cp.sum(rate) <= 2)


def linked(node, weight=0.3):
    x = cp.Variable(2)
    cost = cp.sum_squares(x - [node.index, 1])
    return dadmm.from_cvxpy(x, cost, link=lambda mine, theirs, j: weight * cp.norm(mine - theirs))


def above_one(ends):
    return np.maximum(ends, 1.0)


def projected(node):
    x = cp.Variable()
    ends, sets = dict.fromkeys(node.neighbors, x), dict.fromkeys(node.neighbors, above_one)
    return dadmm.from_cvxpy(x, cp.square(x - node.index), shared=ends, sets=sets)
