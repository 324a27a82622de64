"""Models from control and power systems."""

from collections import defaultdict
from typing import Any

import cvxpy as cp
import networkx as nx
import numpy as np

from benchmarks.models.model import Draws, Model, Part, pack

_HOURS = np.arange(24)


def platoon(rng: Draws) -> Model:
    """Gap and speed errors. A car's gap moves with the speed of the car ahead, of which it has a copy."""
    cars, steps, dt = 6, 15, 0.3
    start = np.c_[rng(0).uniform(-2, 2, cars), rng(1).uniform(-1.5, 1.5, cars)]

    def part(i: int) -> Part:
        z, gap, speed, u, ahead = pack(gap=steps + 1, speed=steps + 1, u=steps, ahead=steps)
        rules = [gap[0] == start[i, 0], speed[0] == start[i, 1], cp.abs(u) <= 1.5, gap[1:] >= -3]
        rules += [speed[1:] == speed[:-1] + dt * u, gap[1:] == gap[:-1] + dt * (ahead - speed[:-1])]
        shared = {i - 1: ahead} if i else {}
        if i == 0:
            rules.append(ahead == 0)
        if i < cars - 1:
            shared[i + 1] = speed[:-1]
        cost = cp.sum_squares(gap) + 0.5 * cp.sum_squares(speed) + 0.2 * cp.sum_squares(u)
        return Part(z, cost, rules, shared=shared)

    return Model(part, nx.path_graph(cars))


def batteries(rng: Draws) -> Model:
    """Ten homes with lossy batteries under a time-of-use tariff and one transformer: a pure LP."""
    tariff = np.where((_HOURS >= 16) & (_HOURS < 21), 0.40, np.where(_HOURS < 7, 0.12, 0.22))

    def part(i: int) -> Part:
        r = rng(3, i)
        load = r.uniform(0.4, 1.2, 24) + 1.5 * np.exp(-((_HOURS - 19) ** 2) / 6)
        grid, up, down = cp.Variable(24), cp.Variable(24, nonneg=True), cp.Variable(24, nonneg=True)
        size = r.uniform(6, 13)
        stored = size / 4 + cp.cumsum(0.95 * up - down / 0.95)
        rules = [grid == load + up - down, grid >= 0, up <= 4, down <= 4]
        rules += [stored >= 0, stored <= size, stored[-1] >= size / 4]
        return Part(grid, tariff @ grid + 0.01 * cp.sum(down), rules, coupling=[grid <= 1.5])

    return Model(part, nx.cycle_graph(10))


def p2p(rng: Draws) -> Model:
    """Four sellers and six buyers; each trade is reciprocal, and carries a charge for distance."""
    graph, place = nx.complete_bipartite_graph(4, 6), rng(5).uniform(0, 1, (10, 2))

    def part(i: int) -> Part:
        r, peers = rng(6, i), sorted(graph[i])
        sold, sign = cp.Variable(len(peers)), 1 if i < 4 else -1
        total, charge = cp.sum(sold), np.linalg.norm(place[peers] - place[i], axis=1)
        cost = r.uniform(0.02, 0.08) * total**2 + r.uniform(*((2, 4) if i < 4 else (6, 9))) * total
        rules = [sign * sold >= 0, sign * total <= r.uniform(20, 40)]
        trades = {f"trade {min(i, j)}-{max(i, j)}": sold[k] == 0 for k, j in enumerate(peers)}
        return Part({"sold": sold}, cost + sign * charge @ sold, rules, coupling=trades)

    return Model(part, graph)


def distflow(rng: Draws, areas: int = 4) -> Model:
    """The branch-flow SOCP on a 33-bus feeder, per unit. A bus owns the line from its parent."""
    parent = {b: b - 1 for b in range(1, 33)} | {18: 1, 22: 2, 25: 5}
    area = {b: 0 if b < 6 or 18 <= b < 25 else 1 if b < 12 else 2 if b < 18 else 3 for b in range(33)}
    if areas == 33:
        area = {b: b for b in range(33)}
    R, pd = rng(7).uniform(0.01, 0.06, 33), rng(8).uniform(0.005, 0.02, 33)
    X, qd, units = R * rng(9).uniform(0.5, 1.1, 33), 0.5 * pd, (11, 17, 24, 32)
    cut = [(b, a) for b, a in parent.items() if area[a] != area[b]]
    border = {name for b, a in cut for name in (f"v {a}", f"P {b}", f"Q {b}")}

    def part(i: int) -> Part:
        x, rules, cost = defaultdict[str, Any](cp.Variable), [], cp.Constant(0)
        for b in (b for b in range(33) if area[b] == i):
            v, P, Q, ell, pg, qg = (x[f"{name} {b}"] for name in ("v", "P", "Q", "ell", "pg", "qg"))
            out_p, out_q = (sum(x[f"{name} {c}"] for c in parent if parent[c] == b) for name in "PQ")
            rules += [P - R[b] * ell + pg - pd[b] == out_p, Q - X[b] * ell + qg - qd[b] == out_q]
            rules += [pg >= 0, cp.norm(cp.hstack([pg, qg])) <= 0.08] if b in units else [pg == 0, qg == 0]
            cost += 450 * pg + 1500 * pg**2 if b in units else 500 * P if b == 0 else 0
            if b == 0:
                rules += [v == 1, ell == 0]
                continue
            up = x[f"v {parent[b]}"]
            rules += [v == up - 2 * (R[b] * P + X[b] * Q) + (R[b] ** 2 + X[b] ** 2) * ell]
            rules += [v >= 0.95**2, v <= 1.05**2, cp.quad_over_lin(cp.hstack([P, Q]), up) <= ell]
        return Part(x, cost, rules, shared={name: x[name] for name in x if name in border})

    return Model(part, nx.Graph((area[b], area[a]) for b, a in cut))


def distflow_buses(rng: Draws) -> Model:
    """The same feeder with one agent per bus."""
    return distflow(rng, 33)


def sharing(rng: Draws) -> Model:
    """A cost of the total load. It has no owner, so agent 0 is given a variable for the total."""
    base = 20 + 8 * np.sin(2 * np.pi * (_HOURS - 13) / 24)

    def part(i: int) -> Part:
        r, load = rng(25, i), cp.Variable(24)
        cost = 0.05 * cp.sum_squares(load - r.uniform(0, 2, 24))
        rules = [load >= 0, load <= 4, cp.sum(load) == r.uniform(15, 30)]
        if i:
            return Part(load, cost, rules, coupling=[load == 0])
        total = cp.Variable(24)
        cost += 0.02 * cp.sum_squares(base + total) + 2 * cp.max(base + total)
        return Part(load, cost, rules, coupling=[load == total])

    return Model(part, nx.cycle_graph(8))
