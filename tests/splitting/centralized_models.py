"""Centralized problems, each written in several ways. A model takes a random generator."""

import cvxpy as cp
import networkx as nx
import numpy as np
import scipy.sparse


def regression(rng, rows, columns):
    A = rng.normal(size=(rows, columns))
    return A, A[:, :3].sum(axis=1) + 0.5 * rng.normal(size=rows), cp.Variable(columns, name="x")


def lasso(rng):
    A, b, x = regression(rng, 200, 12)
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) / 2 + 10 * cp.norm1(x)))


def lasso_by_rows(rng):
    A, b, x = regression(rng, 40, 5)
    fit = sum((A[i] @ x - b[i]) ** 2 for i in range(40))
    return cp.Problem(cp.Minimize(fit + 3 * sum(cp.abs(x[j]) for j in range(5))))


def lasso_with_residuals(rng):
    A, b, x = regression(rng, 120, 8)
    r = cp.Variable(120, name="r")
    return cp.Problem(cp.Minimize(cp.norm(r) ** 2 + 10 * cp.norm(x, 1)), [r == A @ x - b])


def wide_lasso(rng):
    A, b, x = regression(rng, 15, 120)
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) + 4 * cp.norm1(x)))


def root_lasso(rng):
    A, b, x = regression(rng, 120, 8)
    return cp.Problem(cp.Minimize(cp.norm(A @ x - b) + cp.norm1(x)))


def svm(rng):
    A, b, w = regression(rng, 200, 6)
    hinge = cp.pos(1 - cp.multiply(np.sign(b), A @ w - cp.Variable(name="bias")))
    return cp.Problem(cp.Minimize(cp.sum(hinge) / 200 + 0.05 * cp.sum_squares(w)))


def svm_with_slacks(rng):
    A, b, w = regression(rng, 120, 6)
    slack, bias = cp.Variable(120, nonneg=True, name="slack"), cp.Variable(name="bias")
    margins = cp.multiply(np.sign(b), A @ w + bias) >= 1 - slack
    return cp.Problem(cp.Minimize(cp.sum_squares(w) / 2 + cp.sum(slack)), [margins])


def steps(rng, length):
    return np.repeat(rng.normal(size=5), length // 5) + 0.3 * rng.normal(size=length)


def total_variation(rng):
    x = cp.Variable(400, name="x")
    return cp.Problem(cp.Minimize(cp.sum_squares(x - steps(rng, 400)) + 2 * cp.tv(x)))


def total_variation_of_scalars(rng):
    x, y = [cp.Variable() for _ in range(30)], steps(rng, 30)
    jumps = sum(cp.abs(a - b) for a, b in zip(x, x[1:], strict=False))
    return cp.Problem(cp.Minimize(sum((a - b) ** 2 for a, b in zip(x, y, strict=True)) + jumps))


def total_variation_of_an_image(rng):
    U = cp.Variable((15, 15), name="U")
    image = np.outer(steps(rng, 15), steps(rng, 15))
    return cp.Problem(cp.Minimize(cp.sum_squares(U - image) + 0.3 * cp.tv(U)))


def network(rng, side=7):
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side))
    graph = nx.DiGraph(nx.relabel_nodes(graph, dict(enumerate(rng.permutation(side**2)))))
    supply = rng.normal(size=side**2)
    incidence = scipy.sparse.csr_array(nx.incidence_matrix(graph, sorted(graph), oriented=True))
    return graph, incidence, supply - supply.mean(), rng.uniform(1, 3, len(graph.edges))


def flow(rng):
    _, incidence, supply, price = network(rng)
    f = cp.Variable(len(price), name="f")
    return cp.Problem(cp.Minimize(price @ f), [incidence @ f == supply, f >= 0, f <= 2])


def flow_by_edges(rng):
    graph, _, supply, price = network(rng, 4)
    f = {edge: cp.Variable(nonneg=True) for edge in graph.edges}
    balance = [
        sum(f[e] for e in graph.in_edges(v)) - sum(f[e] for e in graph.out_edges(v)) == supply[v]
        for v in graph
    ]
    return cp.Problem(cp.Minimize(sum(c * f[e] + f[e] ** 2 for e, c in zip(f, price, strict=True))), balance)


def farmer(rng):
    land = cp.Variable(3, nonneg=True, name="land")
    cost, rules = [150, 230, 260] @ land, [cp.sum(land) <= 500]
    for crop in np.array([2.5, 3, 20]) * rng.uniform(0.8, 1.2, (8, 3)):
        bought, sold = cp.Variable(2, nonneg=True), cp.Variable(4, nonneg=True)
        cost += ([238, 210] @ bought - [170, 150, 36, 10] @ sold) / 8
        rules += [cp.multiply(crop[:2], land[:2]) + bought - sold[:2] >= [200, 240]]
        rules += [sold[2] + sold[3] <= crop[2] * land[2], sold[2] <= 6000]
    return cp.Problem(cp.Minimize(cost), rules)


def newsvendor(rng):
    order, sold = cp.Variable(5, nonneg=True, name="order"), cp.Variable((40, 5), name="sold")
    profit = cp.sum(sold @ rng.uniform(2, 4, 5)) / 40 - cp.sum(order)
    rules = [
        sold <= rng.uniform(10, 50, (40, 5)),
        sold <= np.ones((40, 1)) @ order[None, :],
        cp.sum(order) <= 120,
    ]
    return cp.Problem(cp.Maximize(profit), rules)


def fair(rng, users=24, resources=5):
    X = cp.Variable((users, resources), nonneg=True, name="X")
    rates = cp.sum(cp.multiply(rng.uniform(0.5, 2, X.shape), X), axis=1)
    return cp.Problem(cp.Maximize(cp.sum(cp.log(rates))), [cp.sum(X, axis=0) <= 2, cp.sum(X, axis=1) <= 1])


def fair_and_square(rng):
    return fair(rng, 12, 12)


def fair_by_loops(rng):
    X, speed = cp.Variable((4, 12), name="X"), rng.uniform(0.5, 2, (4, 12))
    utility = sum(cp.log(speed[:, j] @ X[:, j]) for j in range(12))
    return cp.Problem(cp.Maximize(utility), [X >= 0, *(cp.sum(X[i]) <= 1 for i in range(4))])


NAMED = [
    *(lasso, lasso_by_rows, lasso_with_residuals, wide_lasso, root_lasso, svm, svm_with_slacks),
    *(total_variation, total_variation_of_scalars, total_variation_of_an_image, flow, flow_by_edges),
    *(farmer, newsvendor, fair, fair_and_square, fair_by_loops),
]
