"""Small random LPs and QPs, and the ways in which users hand them to agents.

Nothing plants a solution, so they come out solvable, infeasible or unbounded. Their numbers are small and
whole, so that zeros and degenerate corners are common.
"""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import networkx as nx
import numpy as np
from scipy.sparse import csr_array

import dadmm_mpi as dadmm
from benchmarks.qp import Qp
from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.local import LocalProblem, Node

Rng = np.random.Generator
Answer = tuple[dadmm.Result, Array | None]
"""A run's result, and the whole x if it has converged."""


def draw_qp(rng: Rng, is_linear: bool) -> Qp:
    """Its last rows are the variables' bounds."""
    size = int(rng.integers(2, 8))
    height = int(rng.integers(2, size + 3))
    rows = rng.integers(-4, 5, (height, size)) * (rng.random((height, size)) < 0.7)
    rows[~rows.any(axis=1), 0] = 1
    high = rng.integers(-3, 12, height) * (rng.random(height) < 0.7)
    low = np.where(rng.random(height) < 0.15, high, -np.inf)
    lower = np.where(rng.random(size) < rng.choice([0.5, 1]), 0, -np.inf)
    upper = np.where(rng.random(size) < rng.choice([0, 0.3, 1]), rng.integers(0, 20, size), np.inf)
    root = rng.integers(-2, 3, (int(rng.integers(1, size + 1)), size)) * (not is_linear)
    q = rng.integers(-9, 10, size) * (rng.random(size) < 0.8)
    A = csr_array(np.vstack([rows, np.eye(size)]))
    return Qp(csr_array(1.0 * root.T @ root), 1.0 * q, 0.0, A, np.append(low, lower), np.append(high, upper))


def with_roundoff(qp: Qp, rng: Rng, in_matrix: bool) -> Qp:
    """From 1e-17 to 1e-8 stands in place of most zeros.

    A row whose side is 0 keeps its coefficients: with noise in both, x ≥ 0 and y + εx ≤ −ε' would truly
    need x to be ε'/ε, and the optimum would be another.
    """
    level = 10 ** rng.uniform(-17, -8)

    def noise(zeros: Array, share: float) -> Array:
        return zeros * (rng.random(zeros.shape) < share) * level * rng.uniform(-1, 1, zeros.shape)

    sides = noise((qp.low == 0) | (qp.high == 0), 0.7)
    A = qp.A.toarray()
    has_side = (qp.high != 0)[: -len(qp.q), None]
    A[: -len(qp.q)] += noise((A[: -len(qp.q)] == 0) & has_side, 0.3 * in_matrix)
    return qp._replace(
        q=qp.q + noise(qp.q == 0, 0.5), A=csr_array(A), low=qp.low + sides, high=qp.high + sides
    )


def with_odd_number(qp: Qp, rng: Rng) -> Qp:
    """One cost or one limit is a thousand to a million times larger or smaller than the others."""
    factor = 10 ** (rng.choice([-1, 1]) * rng.uniform(3, 6))
    q, high = qp.q.copy(), qp.high.copy()
    limits = np.flatnonzero((qp.low < high) & np.isfinite(high))
    if rng.random() < 0.5 or not len(limits):
        q[rng.integers(len(q))] = factor * rng.choice([-1, 1])
    else:
        high[rng.choice(limits)] = factor
    return qp._replace(q=q, high=high)


def by_rows(qp: Qp, rng: Rng, **sections: Any) -> Answer:
    """All agents agree on x. Each has some of the rows, and an equal share of the cost."""
    graph = _graph(rng)
    owners = rng.integers(len(graph), size=len(qp.low))

    def agent(node: Node) -> LocalProblem:
        x = cp.Variable(len(qp.q))
        return dadmm.from_cvxpy(x, qp.cost(x) / len(graph), qp.constraints(x, owners == node.index))

    return _agreed(dadmm.solve(agent, graph, **sections))


def by_split(qp: Qp, rng: Rng, **sections: Any) -> Answer:
    whole, x = qp.in_cvxpy()
    return dadmm.split(whole, int(rng.integers(1, 5))).solve(**sections), x.value


def by_names(qp: Qp, rng: Rng, **sections: Any) -> Answer:
    """Each agent has some of the variables. A row is a coupling between those that it has to do with."""
    return _Named(qp, rng).solve(**sections)


def solved_again(qp: Qp, rng: Rng, **sections: Any) -> Answer:
    """As by names, after calls on other sides, which may have no solution and may be cut short."""
    named = _Named(qp, rng)
    for _ in range(rng.integers(1, 3)):
        named.shift.value = rng.normal(size=len(qp.low)) * 10 ** rng.uniform(-1, 4)
        named.solve(stop={"max_iterations": int(rng.choice([15, 35, 200]))})
    named.shift.value = np.zeros(len(qp.low))
    return named.solve(**sections)


def by_function(qp: Qp, rng: Rng, **sections: Any) -> Answer:
    """As by rows, but the first agent has the squares, as a function for `smooth=`."""
    graph = _graph(rng)
    owners = rng.integers(len(graph), size=len(qp.low))

    def squares(x: Array) -> tuple[float, Array]:
        return x @ (qp.P @ x) / 2, qp.P @ x

    def agent(node: Node) -> LocalProblem:
        x = cp.Variable(len(qp.q))
        rules = qp.constraints(x, owners == node.index)
        return dadmm.from_cvxpy(x, qp.q @ x / len(graph), rules, smooth=None if node.index else squares)

    return _agreed(dadmm.solve(agent, graph, **sections))


def with_events(qp: Qp, rng: Rng, **sections: Any) -> Answer:
    """As by rows. Agent 2 joins late with its rows. Agent 3 leaves with a demand that may be impossible."""
    owners = rng.integers(3, size=len(qp.low))
    demand = rng.normal(size=len(qp.q)) * 10 ** rng.uniform(0, 3)
    events = {"join": {2: int(rng.integers(2, 300))}, "leave": {3: int(rng.integers(2, 300))}}

    def agent(node: Node) -> LocalProblem:
        x = cp.Variable(len(qp.q))
        if node.index == 3:
            return dadmm.from_cvxpy(x, 0, [x[0] >= demand[0]])
        return dadmm.from_cvxpy(x, qp.cost(x) / 3, qp.constraints(x, owners == node.index))

    sections["faults"] = sections.get("faults", {}) | events
    return _agreed(dadmm.solve(agent, nx.complete_graph(4), **sections))


WAYS: tuple[Callable[..., Answer], ...] = (
    by_rows,
    by_split,
    by_names,
    solved_again,
    by_function,
    with_events,
)


def _graph(rng: Rng) -> nx.Graph:
    count = int(rng.integers(2, 5))
    return nx.cycle_graph(count) if rng.random() < 0.5 else nx.path_graph(count)


def _agreed(result: dadmm.Result) -> Answer:
    return result, np.asarray(result.x[0]) if result.status == "converged" else None


class _Named:
    """A `Problem` whose rows have a parameter `shift` on their sides. A QP's agents share a copy of x."""

    def __init__(self, qp: Qp, rng: Rng) -> None:
        self._qp = qp
        size = len(qp.q)
        graph = nx.path_graph(int(rng.integers(2, min(size, 4) + 1)))
        self._owners = rng.permutation(np.arange(size) % len(graph))
        self.shift = cp.Parameter(len(qp.low), value=np.zeros(len(qp.low)))
        self._problem = dadmm.Problem(self._agent, graph)

    def solve(self, **sections: Any) -> Answer:
        result = self._problem.solve(**sections)
        if result.status != "converged":
            return result, None
        x = np.zeros(len(self._owners))
        for i, own in enumerate(result.x):
            x[self._owners == i] = own["x"]
        return result, x

    def _agent(self, node: Node) -> LocalProblem:
        qp, is_mine = self._qp, self._owners == node.index
        x = cp.Variable(is_mine.sum())
        rules, couplings = [], dict[str, cp.Constraint]()
        for k, row in enumerate(qp.A.toarray()):
            users = np.unique(self._owners[row != 0])
            if node.index not in users:
                continue
            left = row[is_mine] @ x - (self.shift[k] / len(users) if len(users) > 1 else 0)
            low, high = qp.low[k] / len(users), qp.high[k] / len(users)
            own = [left == high] if low == high else [left <= high] * int(high < np.inf)
            own += [left >= low] * int(-np.inf < low < high)
            if len(users) == 1:
                rules += own
            else:
                couplings |= {f"row {k}, side {side}": rule for side, rule in enumerate(own)}
        cost, shared = qp.q[is_mine] @ x, {}
        if qp.P.nnz:
            shared["x"] = whole = cp.Variable(len(qp.q))
            rules.append(whole[is_mine] == x)
            cost += qp._replace(q=0 * qp.q).cost(whole) / node.count
        return dadmm.from_cvxpy({"x": x}, cost, rules, coupling=couplings, shared=shared or None)
