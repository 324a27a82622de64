"""Small seeded problems of every form, as `qp` sections, and their optima from a model written here."""

import cvxpy as cp
import networkx as nx
import numpy as np

GRAPHS = {
    "line": nx.path_graph(4),
    "star": nx.star_graph(4),
    "even ring": nx.cycle_graph(4),
    "random": nx.connected_watts_strogatz_graph(6, 4, 0.6, seed=1),
}
PROBLEMS = {
    "smooth consensus": {"form": "consensus"},
    "constrained consensus": {"form": "consensus"},
    "equality coupling": {"form": "coupled"},
    "inequality coupling": {"form": "coupled", "coupling": "<="},
    "squared links": {"form": "network", "link": {"kind": "squared-difference", "weight": 0.7}},
    "l1 links": {"form": "network", "link": {"kind": "l1", "weight": 0.4}},
    "l2 links": {"form": "network", "link": {"kind": "l2", "weight": 0.5}},
    "equal ends": {"form": "shared", "link": {"kind": "equal"}},
    "fixed sums": {"form": "shared", "link": {"kind": "sum", "value": 0.2}},
    "bounded sums": {"form": "shared", "link": {"kind": "sum-at-most", "value": -0.1}},
    "near ends": {"form": "shared", "link": {"kind": "distance", "value": 0.1}},
    "blocks": {"form": "shared"},
}


def qp_problem(name, graph, seed=0):
    rng, section, agents = np.random.default_rng(seed), PROBLEMS[name], []
    size = 5 if section["form"] == "shared" else 3
    for i in sorted(graph):
        root = rng.normal(size=(size, size))
        agent = {"P": root @ root.T / size + 0.5 * np.eye(size), "q": 2 * rng.normal(size=size)}
        if name == "constrained consensus" or section["form"] == "coupled":
            agent |= {
                "l1": 0.2,
                "lower": -1.0,
                "upper": 1.0,
                "G": rng.normal(size=(2, size)),
                "h": [0.3, 0.5],
            }
        if section["form"] == "coupled":
            agent |= {"A": rng.normal(size=(2, size)), "b": 0.1 * rng.normal(size=2) - 0.1}
        if section["form"] == "shared":
            partners = [*graph[i], i] if name == "blocks" else graph[i]
            agent["shared"] = {j: rng.normal(size=(1, size)).tolist() for j in partners}
        if name == "blocks":
            agent["block"] = {"kind": "sum", "value": 0.3}
        agents.append(
            {key: value.tolist() if hasattr(value, "tolist") else value for key, value in agent.items()}
        )
    return {"kind": "qp", "agents": agents} | section


def optimum(problem, graph):
    """The least cost, and each agent's x."""
    agents, link = problem["agents"], problem.get("link", {})
    x = [cp.Variable(len(agent["q"])) for agent in agents]
    cost, ties = 0, []
    for agent, own in zip(agents, x, strict=True):
        cost += cp.quad_form(own, np.array(agent["P"])) / 2 + np.array(agent["q"]) @ own
        if "G" in agent:
            cost += agent["l1"] * cp.norm1(own)
            ties += [own >= agent["lower"], own <= agent["upper"], np.array(agent["G"]) @ own <= agent["h"]]

    def end(i, j):
        return np.array(agents[i]["shared"][j]) @ x[i]

    if problem["form"] == "consensus":
        ties += [own == x[0] for own in x[1:]]
    elif problem["form"] == "coupled":
        total = sum(np.array(a["A"]) @ own - np.array(a["b"]) for a, own in zip(agents, x, strict=True))
        ties.append(total <= 0 if "coupling" in problem else total == 0)
    elif problem["form"] == "network":
        norm = {"squared-difference": cp.sum_squares, "l1": cp.norm1, "l2": cp.norm2}[link["kind"]]
        cost += link["weight"] * sum(norm(x[i] - x[j]) for i, j in graph.edges)
    elif not link:
        ties += [sum(end(j, i) for j in [*graph[i], i]) == agents[i]["block"]["value"] for i in graph]
    else:
        ties += [_TIES[link["kind"]](end(i, j), end(j, i), link.get("value")) for i, j in graph.edges]
    return cp.Problem(cp.Minimize(cost), ties).solve(cp.CLARABEL), np.array([own.value for own in x])


_TIES = {
    "equal": lambda a, b, _: a == b,
    "sum": lambda a, b, value: a + b == value,
    "sum-at-most": lambda a, b, value: a + b <= value,
    "distance": lambda a, b, value: cp.norm2(a - b) <= value,
}
