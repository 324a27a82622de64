"""Models from estimation and learning."""

import cvxpy as cp
import networkx as nx
import numpy as np

from benchmarks.models.model import Draws, Model, Part, pack


def glasso(rng: Draws, n: int = 6) -> Model:
    """One sparse precision matrix from the samples of 4 agents."""
    precision = np.eye(n) + 0.4 * (np.eye(n, k=1) + np.eye(n, k=-1))

    def part(i: int) -> Part:
        S = np.cov(rng(27, i).multivariate_normal(np.zeros(n), np.linalg.inv(precision), 50).T)
        K = cp.Variable((n, n), symmetric=True)
        return Part(K, cp.trace(S @ K) - cp.log_det(K) + 0.1 * cp.sum(cp.abs(K)))

    return Model(part, nx.cycle_graph(4))


def svm(rng: Draws) -> Model:
    """A linear SVM on the breast-cancer data, in 6 shards sorted by class."""
    from sklearn.datasets import load_breast_cancer

    X, y = load_breast_cancer(return_X_y=True)
    X, y, shards = (X - X.mean(0)) / X.std(0), 2.0 * y - 1, np.array_split(np.argsort(y, kind="stable"), 6)

    def part(i: int) -> Part:
        z, w, b = pack(w=30, b=())
        margin = cp.multiply(y[shards[i]], X[shards[i]] @ w + b)
        return Part(z, cp.sum(cp.pos(1 - margin)) + cp.sum_squares(w) / 12)

    return Model(part, nx.cycle_graph(6))


def huber(rng: Draws, rows: int = 200) -> Model:
    """Robust regression: 6 agents with 200 rows of 10 features each, a tenth of them outliers."""

    def part(i: int) -> Part:
        r, w = rng(33, i), cp.Variable(10)
        A = r.normal(size=(rows, 10))
        b = A @ rng(34).normal(size=10) + r.normal(0, 0.5, rows)
        b += (r.uniform(size=rows) < 0.1) * r.normal(0, 20, rows)
        return Part(w, cp.sum(cp.huber(A @ w - b, 1.0)))

    return Model(part, nx.cycle_graph(6))


def netlasso(rng: Draws) -> Model:
    """The network lasso: 15 small regressions in three clusters."""
    graph = nx.connected_watts_strogatz_graph(15, 4, 0.2, seed=1)

    def part(i: int) -> Part:
        r, w = rng(35, i), cp.Variable(4)
        A = r.normal(size=(3, 4))
        cost = cp.sum_squares(A @ w - A @ rng(36, i // 5).normal(size=4) - r.normal(0, 0.1, 3))
        return Part(
            w, cost + 0.01 * cp.sum_squares(w), link=lambda mine, theirs, j: 0.2 * cp.norm(mine - theirs)
        )

    return Model(part, graph)


def overlap(rng: Draws) -> Model:
    """General-form consensus: each of 8 agents holds 5 of 16 named variables. The user derives the graph."""
    names = [f"x{k:02}" for k in range(16)]
    held = [sorted(rng(37, i).choice(names, 5, replace=False)) for i in range(8)]
    common = {(i, j): sorted(set(held[i]) & set(held[j])) for i in range(8) for j in range(8) if i != j}
    graph = nx.Graph(pair for pair, both in common.items() if both)

    def part(i: int) -> Part:
        r, x = rng(38, i), cp.Variable(5)
        cost = cp.sum_squares(r.normal(size=(8, 5)) @ x - r.normal(size=8)) + 0.3 * cp.norm1(x)
        return Part(x, cost, shared={j: x[[held[i].index(k) for k in common[i, j]]] for j in graph[i]})

    return Model(part, graph)


def poisson(rng: Draws) -> Model:
    """Poisson regression on 5 shards of 40 rows."""

    def part(i: int) -> Part:
        A, w = rng(39, i).normal(0, 0.5, (40, 5)), cp.Variable(5)
        y = rng(40, i).poisson(np.exp(A @ rng(41).normal(size=5)))
        return Part(w, cp.sum(cp.exp(A @ w)) - y @ A @ w)

    return Model(part, nx.cycle_graph(5))


def quantile(rng: Draws, rows: int = 200) -> Model:
    """Regression of the 0.8 quantile on 5 shards. Koenker and Bassett, "Regression quantiles"."""

    def part(i: int) -> Part:
        r, w = rng(61, i), cp.Variable(8)
        A = np.c_[np.ones(rows), r.normal(size=(rows, 7))]
        miss = A @ rng(62).normal(size=8) + (1 + 0.3 * np.abs(A[:, 1])) * r.normal(size=rows) - A @ w
        return Part(w, cp.sum(cp.maximum(0.8 * miss, -0.2 * miss)))

    return Model(part, nx.cycle_graph(5))


def completion(rng: Draws, height: int = 8, width: int = 6) -> Model:
    """A matrix of rank 2, of which each of 4 agents sees a fifth, under the nuclear norm.

    Mazumder, Hastie and Tibshirani, "Spectral regularization algorithms for learning large incomplete
    matrices".
    """
    truth = rng(63).normal(size=(height, 2)) @ rng(64).normal(size=(2, width))

    def part(i: int) -> Part:
        r, X = rng(65, i), cp.Variable((height, width))
        seen, noisy = r.uniform(size=truth.shape) < 0.2, truth + r.normal(0, 0.1, truth.shape)
        return Part(X, cp.sum_squares(cp.multiply(seen, X - noisy)) / 2 + 0.2 * cp.normNuc(X))

    return Model(part, nx.cycle_graph(4))


def localization(rng: Draws, sensors: int = 6) -> Model:
    """Sensors in the plane from noisy ranges; each of 4 agents has an anchor and some of the pairs.

    Biswas and Ye, "Semidefinite programming for ad hoc wireless sensor network localization".
    """
    place, anchors = rng(66).uniform(-1, 1, (sensors, 2)), [(1, 1), (1, -1), (-1, -1), (-1, 1)]
    pairs, eye = list(nx.complete_graph(sensors).edges), np.eye(sensors)

    def part(i: int) -> Part:
        r, Z = rng(67, i), cp.Variable((sensors + 2, sensors + 2), PSD=True)
        arms = [np.r_[anchors[i], -row] for row in eye] + [
            np.r_[0, 0, eye[a] - eye[b]] for a, b in pairs[i::4]
        ]
        ranges = np.linalg.norm(np.array(arms) @ np.r_[np.eye(2), place], axis=1)
        squares = (ranges * r.normal(1, 0.05, len(arms))) ** 2
        misses = cp.hstack([arm @ Z @ arm for arm in arms]) - squares
        return Part(Z, cp.sum_squares(misses), [Z[:2, :2] == np.eye(2)])

    return Model(part, nx.cycle_graph(4))


def softmax(rng: Draws, rows: int = 60) -> Model:
    """Multinomial logistic regression with 3 classes and 5 features, on 4 shards."""

    def part(i: int) -> Part:
        r, W = rng(68, i), cp.Variable((5, 3))
        X = r.normal(size=(rows, 5))
        labels = np.eye(3)[(X @ rng(69).normal(size=(5, 3)) + r.gumbel(size=(rows, 3))).argmax(axis=1)]
        loss = cp.sum(cp.log_sum_exp(X @ W, axis=1)) - cp.sum(cp.multiply(labels, X @ W))
        return Part(W, loss + 0.1 * cp.sum_squares(W))

    return Model(part, nx.cycle_graph(4))


def sqrt_lasso(rng: Draws, rows: int = 80) -> Model:
    """Five labs with their own noise levels fit 20 sparse coefficients.

    Belloni, Chernozhukov and Wang, "Square-root lasso: pivotal recovery of sparse signals via conic
    programming".
    """
    truth = rng(70).normal(size=20) * (np.arange(20) < 4)

    def part(i: int) -> Part:
        r, w = rng(71, i), cp.Variable(20)
        A = r.normal(size=(rows, 20))
        b = A @ truth + r.normal(0, 0.2 * (1 + i), rows)
        return Part(w, cp.norm(A @ w - b) / np.sqrt(rows) + 0.1 * cp.norm1(w))

    return Model(part, nx.cycle_graph(5))
