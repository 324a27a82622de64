"""Models from operations research and communications."""

import cvxpy as cp
import networkx as nx
import numpy as np

from benchmarks.models.model import Draws, Model, Part, pack


def farmer(rng: Draws) -> Model:
    """Acres of wheat, corn and beets, chosen before the yields are known; six scenarios."""

    def part(i: int) -> Part:
        crop = np.array([2.5, 3, 20]) * rng(12, i).uniform(0.8, 1.2, 3)
        acres, buy, sell = (cp.Variable(n, nonneg=True) for n in (3, 2, 4))
        profit = sell @ [170, 150, 36, 10] - buy @ [238, 210] - acres @ [150, 230, 260]
        rules = [cp.sum(acres) <= 500, cp.multiply(crop[:2], acres[:2]) + buy - sell[:2] >= [200, 240]]
        rules += [sell[2] + sell[3] <= crop[2] * acres[2], sell[2] <= 6000]
        return Part({"acres": acres}, cp.Maximize(profit / 6), rules, shared={"acres": acres})

    return Model(part, nx.cycle_graph(6))


def num(rng: Draws) -> Model:
    """Network utility maximization: 10 sources with log utilities on 8 links."""
    capacity = rng(16).uniform(5, 20, 8)

    def part(i: int) -> Part:
        r, rate, route = rng(17, i), cp.Variable(), np.zeros(8)
        route[r.choice(8, 3, replace=False)] = 1
        return Part(rate, -r.uniform(1, 3) * cp.log(rate), coupling=[route * rate <= capacity / 10])

    return Model(part, nx.cycle_graph(10))


def transport(rng: Draws) -> Model:
    """Optimal transport from 8 sources, the agents, to 12 sinks."""
    a, b = rng(18).dirichlet(5 * np.ones(8)), rng(19).dirichlet(5 * np.ones(12))
    cost = ((rng(20).uniform(size=(8, 1, 2)) - rng(21).uniform(size=(12, 2))) ** 2).sum(axis=2)

    def part(i: int) -> Part:
        plan = cp.Variable(12, nonneg=True)
        return Part({"plan": plan}, cost[i] @ plan, [cp.sum(plan) == a[i]], {"demand": plan == b / 8})

    return Model(part, nx.cycle_graph(8))


def multicommodity(rng: Draws) -> Model:
    """Six commodities, the agents, on a 4 by 4 grid of roads with shared capacities."""
    incidence = nx.incidence_matrix(nx.grid_2d_graph(4, 4).to_directed(), oriented=True).toarray()
    toll, capacity = rng(22).uniform(1, 5, 48), rng(23).uniform(3, 6, 48)

    def part(i: int) -> Part:
        r, flow, need = rng(25, i), cp.Variable(48, nonneg=True), np.zeros(16)
        need[r.choice(16, 2, replace=False)] = np.array([-1, 1]) * r.uniform(3, 7)
        return Part({"flow": flow}, toll @ flow, [incidence @ flow == need], {"roads": flow <= capacity / 6})

    return Model(part, nx.cycle_graph(6))


def budget(rng: Draws) -> Model:
    """Six fits whose norms share a budget."""

    def part(i: int) -> Part:
        r, x = rng(26, i), cp.Variable(5)
        cost = cp.sum_squares(r.normal(size=(12, 5)) @ x - r.normal(0, 2, 12))
        return Part(x, cost, coupling={"budget": cp.norm(x) <= 0.5})

    return Model(part, nx.cycle_graph(6))


def entropy(rng: Draws) -> Model:
    """Five distributions on 30 outcomes, of the most entropy that four pooled moments allow."""

    def part(i: int) -> Part:
        r, p = rng(50, i), cp.Variable(30)
        features, seen = r.normal(size=(4, 30)), r.dirichlet(np.ones(30))
        moments = [features @ p == features @ seen]
        return Part(p, -cp.sum(cp.entr(p)), [cp.sum(p) == 1], coupling=moments)

    return Model(part, nx.cycle_graph(5))


def power_control(rng: Draws) -> Model:
    """Wireless power control as a geometric program in log powers; each of 4 cells owns 3 links' rates.

    Chiang, Tan, Palomar, O'Neill and Julian, "Power control by geometric programming".
    """
    gain = rng(51).uniform(0.002, 0.04, (12, 12)) + np.diag(rng(52).uniform(0.8, 1.5, 12))

    def part(i: int) -> Part:
        y, costs = cp.Variable(12), []
        for k in range(3 * i, 3 * i + 3):
            others = np.delete(np.arange(12), k)
            heard = cp.hstack([np.log(gain[k, others]) + y[others], np.log(0.02)])
            costs.append(cp.log_sum_exp(heard) - np.log(gain[k, k]) - y[k])  # −log SINR
        limits = [y <= 0, cp.sum(cp.exp(y[3 * i : 3 * i + 3])) <= 2, *(cost <= -0.5 for cost in costs)]
        return Part(y, rng(53, i).uniform(0.5, 2, 3) @ cp.hstack(costs), limits)

    return Model(part, nx.cycle_graph(4))


def alpha_fair(rng: Draws) -> Model:
    """Eight tenants with 4 flows each share 10 links, under fairness exponents of 1/2, 3/2 and 3.

    Mo and Walrand, "Fair end-to-end window-based congestion control".
    """
    capacity = rng(54).uniform(10, 30, 10)

    def part(i: int) -> Part:
        r, rate, alpha = rng(55, i), cp.Variable(4), (0.5, 1.5, 3)[i % 3]
        routes = np.array([r.permutation(10) < 3 for _ in range(4)], dtype=float).T
        utility = r.uniform(1, 3, 4) @ cp.power(rate, 1 - alpha) / (1 - alpha)
        return Part(rate, -utility, [cp.sum(rate) <= 12], coupling=[routes @ rate <= capacity / 8])

    return Model(part, nx.cycle_graph(8))


def cvar(rng: Draws) -> Model:
    """A portfolio of 12 assets of least conditional value at risk; 5 agents hold 150 scenarios each.

    Rockafellar and Uryasev, "Optimization of conditional value-at-risk".
    """
    mean, loadings = rng(56).uniform(0.02, 0.12, 12), rng(57).normal(0, 0.08, (3, 12))

    def part(i: int) -> Part:
        r, (z, share, level) = rng(58, i), pack(share=12, level=())
        returns = mean + r.standard_t(5, (150, 3)) @ loadings + r.normal(0, 0.05, (150, 12))
        risk = level + cp.sum(cp.pos(-returns @ share - level)) / (0.1 * 150)
        return Part(z, risk / 5, [share >= 0, cp.sum(share) == 1, mean @ share >= np.median(mean)])

    return Model(part, nx.cycle_graph(5))


def robust_lp(rng: Draws) -> Model:
    """A linear program whose rows lie in ellipsoids; 5 agents know 8 rows each.

    Ben-Tal and Nemirovski, "Robust solutions of uncertain linear programs".
    """
    price = rng(59).uniform(1, 2, 10)

    def part(i: int) -> Part:
        r, x = rng(60, i), cp.Variable(10, nonneg=True)
        rows = [r.uniform(0.2, 1.5, 10) @ x + cp.norm(r.normal(0, 0.15, (10, 10)) @ x) for _ in range(8)]
        return Part(x, -price @ x / 5, [row <= r.uniform(8, 12) for row in rows])

    return Model(part, nx.cycle_graph(5))
