"""How the iterates in conformance/ are made: each published rule as a plain loop over all agents.

It shares nothing with the package, and solves each local step afresh with DAQP. A case's file holds its
`config`, every agent's x after some iterations in `x_after`, and the centralized `optimum`. For a new case,
write its `config` and `optimum`, and run this script with the file's path.
"""

import json
import sys
from collections import defaultdict
from itertools import count, islice
from pathlib import Path

import daqp
import networkx as nx
import numpy as np

KEPT = (1, 2, 3, 10, 30)


class Case:
    """Per-edge variables are dicts by (i, j) that start at zero."""

    def __init__(self, config):
        self.graph, self.problem = nx.Graph(config["graph"]["edges"]), config["problem"]
        self.agents = sorted(self.graph)
        self.data = [{k: np.array(v) for k, v in own.items()} for own in self.problem["agents"]]
        self.script = config.get("faults", {}).get("script", [{}])
        self.size = len(self.data[0]["q"])

    def zeros(self, size=None):
        return defaultdict(lambda: np.zeros(size or self.size))

    def first_x(self):
        return [np.zeros(len(own["q"])) for own in self.data]

    def S(self, i, j):
        shared = self.problem["agents"][i].get("shared")
        return np.eye(self.size) if shared is None else np.array(shared[str(j)])

    def faults(self, k):
        """In iteration k: the agents that are on, the arcs that are up, and those that deliver."""
        now = self.script[(k - 1) % len(self.script)]
        on = [i for i in self.agents if i not in now.get("agents_off", [])]
        down = [set(edge) for edge in now.get("links_down", [])]
        up = [(i, j) for i in on for j in self.graph[i] if j in on and {i, j} not in down]
        return on, up, [arc for arc in up if list(arc) not in now.get("messages_lost", [])]

    def step(self, i, w, v, A=None, tau=None, z=None):
        """argmin over X_i of f_i(x) + (w/2)‖Ax − v‖². With tau, Gx ≤ h has a slack r ≥ 0 and is soft."""
        own, n = self.data[i], len(self.data[i]["q"])
        A = np.eye(n) if A is None else A
        H, f = own["P"] + w * A.T @ A, own["q"] - w * A.T @ v
        lower, upper = (
            np.broadcast_to(own.get(key, far), n) for key, far in (("lower", -1e30), ("upper", 1e30))
        )
        G, h = own.get("G", np.zeros((0, n))), own.get("h", np.zeros(0))
        if tau:
            M, m = np.hstack([G, np.eye(len(h))]), len(h)
            H, f = np.pad(H, (0, m)) + M.T @ M / tau, np.pad(f, (0, m)) + M.T @ (tau * z - h) / tau
            lower, upper = np.append(lower, np.zeros(m)), np.append(upper, np.full(m, 1e30))
            G, h = np.zeros((0, n + m)), np.zeros(0)
        bounds = np.append(upper, h).astype(float), np.append(lower, np.full(len(h), -1e30))
        x, _, status, _ = daqp.solve(H, f, G.astype(float), *bounds, primal_tol=1e-12)
        assert status > 0
        return x[:n]

    def step_on_edges(self, i, w, targets):
        rows = np.vstack([self.S(i, j) for j in self.graph[i]])
        return self.step(i, w, np.concatenate([targets(j) for j in self.graph[i]]), rows)

    def mix(self, i, values):
        d = self.graph.degree
        return values[i] + sum((values[j] - values[i]) / (2 + 2 * max(d[i], d[j])) for j in self.graph[i])


def sequential_admm(case, penalty):
    x, lam = case.zeros(), case.zeros()
    while True:
        for i in case.agents:
            x[i] = case.step_on_edges(i, penalty, lambda j, i=i: x[j] + (lam[i, j] - lam[j, i]) / penalty)
        for i, j in map(sorted, case.graph.edges):
            lam[i, j] -= penalty * (x[i] - x[j])
        yield x


def parallel_admm(case, penalty, epsilon1, epsilon2):
    x, lam, rho = case.zeros(), case.zeros(), penalty
    while True:
        new = {}
        for i in case.agents:
            P, S = [j for j in case.graph[i] if j < i], [j for j in case.graph[i] if j > i]
            m = 2 * rho * ((1 + epsilon1) * len(P) + epsilon2 * len(S))
            w = rho * len(P + S) + m
            g = sum(lam[j, i] - rho * (x[j] - x[i]) for j in P) - sum(lam[i, j] for j in S)
            new[i] = case.step(i, w, (rho * sum(x[j] for j in P + S) + m * x[i] - g) / w)
        for i, j in map(sorted, case.graph.edges):
            lam[i, j] -= rho * (new[i] - x[j])
        yield (x := new)


def jacobi_admm(case, penalty, damping):
    x, p, N = case.zeros(), case.zeros(), case.graph
    while True:
        new = {}
        for i in case.agents:
            m, w = damping * penalty * len(N[i]), (1 + damping) * penalty * len(N[i])
            new[i] = case.step(i, w, (penalty * sum(x[j] for j in N[i]) + m * x[i] - p[i]) / w)
        p = {i: p[i] + penalty * sum(new[i] - new[j] for j in N[i]) for i in case.agents}
        yield (x := new)


def subgradient(case, step):
    x = case.zeros()
    for k in count(1):
        ahead = [
            case.mix(i, x) - step / k**0.5 * (own["P"] @ x[i] + own["q"]) for i, own in enumerate(case.data)
        ]
        yield (
            x := [
                np.clip(v, own.get("lower", -np.inf), own.get("upper"))
                for v, own in zip(ahead, case.data, strict=True)
            ]
        )


def async_admm(case, penalty, clock):
    link, width = case.problem.get("link", {}), len(case.S(*next(iter(case.graph.edges))))
    x, z, p = case.zeros(), case.zeros(width), case.zeros(width)

    def project(mine, theirs):
        if link.get("kind") == "sum-at-most":
            return mine - np.maximum(mine + theirs - link["value"], 0) / 2
        kept = 1 / (1 + 4 * link["weight"] / penalty) if link else 0  # of the ends' difference
        return (mine + theirs + kept * (mine - theirs)) / 2

    for k in count(1):
        up = case.faults(k)[1]
        for i in {i for i, _ in up}:
            x[i] = case.step_on_edges(i, penalty, lambda j, i=i: z[i, j] + p[i, j] / penalty)
        v = {(i, j): case.S(i, j) @ x[i] - p[i, j] / penalty for i, j in up}
        for i, j in up:
            z[i, j] = project(v[i, j], v[j, i])
            p[i, j] -= penalty * (case.S(i, j) @ x[i] - z[i, j])
        yield x


def relaxed_admm(case, penalty, relaxation):
    is_dual = "A" in case.data[0]
    x, sent = case.first_x(), {}
    z = case.zeros(len(case.data[0]["b"]) if is_dual else len(case.S(*next(iter(case.graph.edges)))))
    for k in count(1):
        on, _, arrived = case.faults(k)
        for i in on:
            if is_dual:
                own, w = case.data[i], penalty * len(case.graph[i])
                target = own["b"] - sum(z[i, j] for j in case.graph[i])
                x[i] = case.step(i, 1 / w, target, own["A"])
            else:
                x[i] = case.step_on_edges(i, penalty, lambda j, i=i: z[i, j] / penalty)
            for j in case.graph[i]:
                value = (own["A"] @ x[i] - target) / w if is_dual else case.S(i, j) @ x[i]
                sent[i, j] = 2 * penalty * value - z[i, j]
        for i, j in arrived:
            z[j, i] += relaxation * (sent[i, j] - z[j, i])
        yield x


def dc_admm(case, penalty, tau=None):
    rows, c = len(case.data[0]["b"]), penalty
    x, y, t, p = case.first_x(), {}, case.zeros(rows), case.zeros(rows)
    z = [np.zeros(len(own.get("h", ()))) for own in case.data]
    for k in count(1):
        on, up, _ = case.faults(k)
        for i in on:
            own, w = case.data[i], 1 / (2 * c * len(case.graph[i]))
            v = own["b"] + p[i] - 2 * c * sum(t[i, j] for j in case.graph[i])
            x[i] = case.step(i, w, v, own["A"], tau, z[i])
            y[i] = w * (own["A"] @ x[i] - v)
            if tau:
                z[i] = np.maximum(z[i] + (own["G"] @ x[i] - own["h"]) / tau, 0)
        for i, j in up:
            t[i, j] = (y[i] + y[j]) / 2
            p[i] += 2 * c * (y[i] - t[i, j])
        yield x


def tracking_admm(case, penalty, mean=None):
    A, mean = [own["A"] for own in case.data], mean or case.mix
    x = [case.step(i, 0, zero) for i, zero in enumerate(case.first_x())]
    d = [A[i] @ x[i] - case.data[i]["b"] for i in case.agents]
    lam = [0 * own for own in d]
    while True:
        means = [(mean(i, d), mean(i, lam)) for i in case.agents]
        for i, (delta, ell) in enumerate(means):
            old, x[i] = x[i], case.step(i, penalty, A[i] @ x[i] - delta - ell / penalty, A[i])
            d[i] = delta + A[i] @ (x[i] - old)
            lam[i] = ell + penalty * d[i]
        yield x


def tree_admm(case, penalty):
    return tracking_admm(case, penalty, lambda i, values: np.mean(values, axis=0))


def dadmm(case, penalty, linearization=None):
    """Copies and multipliers are by (i, j), with y_i and λ_i at (i, i). Each end is charged half a link."""
    x, z, mu, rho, c = case.zeros(), case.zeros(), case.zeros(), penalty, linearization
    while True:
        for i, own in enumerate(case.data):
            near = [i, *case.graph[i]]
            w, u = rho * len(near), sum(rho * z[j, i] - mu[j, i] for j in near)
            x[i] = (c * x[i] - own["P"] @ x[i] - own["q"] + u) / (c + w) if c else case.step(i, w, u / w)
        for i in case.agents:
            near = [i, *case.graph[i]]
            L = case.problem["link"]["weight"] * nx.laplacian_matrix(nx.star_graph(len(near) - 1)).toarray()
            old, pull = np.array([z[i, j] for j in near]), np.array([rho * x[j] + mu[i, j] for j in near])
            new = (
                (c * old - L @ old + pull) / (c + rho)
                if c
                else np.linalg.solve(L + rho * np.eye(len(L)), pull)
            )
            for j, copy in zip(near, new, strict=True):
                z[i, j], mu[i, j] = copy, mu[i, j] + rho * (x[j] - copy)
        yield x


relaxed_dc_admm, pdc_admm, randomized_pdc_admm, dladmm = relaxed_admm, dc_admm, dc_admm, dadmm


def x_after(config):
    case, options = Case(config), dict(config["algorithm"])
    iterates = globals()[options.pop("name").replace("-", "_")](case, **options)
    found = [[x[i].tolist() for i in case.agents] for x in islice(iterates, max(KEPT))]
    return {str(k): found[k - 1] for k in KEPT}


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:]):
        case = json.loads(path.read_text())
        path.write_text(json.dumps(case | {"x_after": x_after(case["config"])}) + "\n")
