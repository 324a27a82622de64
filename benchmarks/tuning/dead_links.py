"""Seeded problems with up to a fifth of their links dead: python -m benchmarks.tuning.dead_links [problems]

Each run must end at the optimum that CVXPY finds for the whole problem, or as `disconnected`, naming a dead
link, if the rest is cut apart or a dead link held a tie of its own.
"""

import sys
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import networkx as nx
import numpy as np

import dadmm_mpi as dadmm

KINDS = ("consensus", "coupling", "names", "neighbours", "link")
_ALLOWED = 1e-4  # in the objective, relative to it or to 1
_OTHER_FAULTS: tuple[dict[str, Any], ...] = (
    {},
    {},
    {"message_loss": 0.2},
    {"agent_activity": 0.8},
    {"link_failure": 0.2, "burst": 5},
    {"delay": 2},
)


class Trial(NamedTuple):
    """One problem, with the links that are dead and those that it cannot do without."""

    kind: str
    graph: nx.Graph
    agent: Callable[[dadmm.Node], Any]
    optimum: float
    faults: dict[str, Any]
    dead: list[tuple[int, int]]
    is_solvable: bool


def trial(seed: int) -> Trial:
    """Draws a graph, a problem on it, and its faults."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(5, 13))
    graph = nx.connected_watts_strogatz_graph(size, int(rng.choice([2, 4, 4])), 0.4, seed=seed)
    edges = sorted((min(edge), max(edge)) for edge in graph.edges)
    dead = [
        edges[k]
        for k in rng.permutation(len(edges))[: rng.integers(1, len(edges) // 5 + 1) if len(edges) > 4 else 1]
    ]
    kind = KINDS[seed % len(KINDS)]
    tied = {"link": edges, "neighbours": [edge for edge in edges if rng.random() < 0.3] or edges[:1]}.get(
        kind, []
    )
    agent, optimum = _problem(kind, graph, tied, rng)
    is_solvable = nx.is_connected(nx.restricted_view(graph, [], dead)) and not set(dead) & set(tied)
    faults = _OTHER_FAULTS[rng.integers(len(_OTHER_FAULTS))] | _deaths(dead, is_solvable, rng)
    return Trial(kind, graph, agent, optimum, faults, dead, is_solvable)


def _deaths(dead: list[tuple[int, int]], is_solvable: bool, rng: np.random.Generator) -> dict[str, Any]:
    way = rng.integers(5 if is_solvable else 4)
    if way < 2:
        return {"links": [{"edge": edge, ("link_failure", "message_loss")[way]: 1} for edge in dead]}
    if way < 4:
        return {"script": [{("links_down", "messages_lost")[way - 2]: dead}]}
    return {"script": [{}] * int(rng.integers(5, 40)) + [{"links_down": dead}] * 3000}


def _problem(
    kind: str, graph: nx.Graph, tied: list[tuple[int, int]], rng: np.random.Generator
) -> tuple[Callable[[dadmm.Node], Any], float]:
    targets = rng.normal(size=(len(graph), 3))
    weights = np.exp(rng.normal(size=len(graph)))
    users = {name: set(rng.choice(len(graph), 3, replace=False).tolist()) for name in ("value", "budget")}

    def cost(i: int, x: cp.Variable) -> Any:
        return weights[i] * cp.sum_squares(x - targets[i]) + 0.3 * cp.norm1(x)

    def agent(node: dadmm.Node) -> Any:
        i = node.index
        x = cp.Variable(3)
        ties: dict[str, Any] = {
            "consensus": {},
            "coupling": {"coupling": x <= -0.2},
            "names": {
                "shared": {"value": x[0]} if i in users["value"] else {},
                "coupling": {"budget": x[1] == 0.5} if i in users["budget"] else {},
            },
            "neighbours": {"shared": {j: x[0] for j in node.neighbors if (min(i, j), max(i, j)) in tied}},
            "link": {"link": lambda mine, theirs, j: 0.5 * cp.sum_squares(mine - theirs)},
        }
        return dadmm.from_cvxpy(x, cost(i, x), [x <= 1], **ties[kind])

    x = [cp.Variable(3) for _ in graph]
    first, *others = sorted(users["value"])
    constraints = {
        "consensus": [x[0] == own for own in x[1:]],
        "coupling": [sum(x) <= -0.2 * len(x)],
        "names": [sum(x[i][1] for i in users["budget"]) == 1.5, *(x[first][0] == x[i][0] for i in others)],
        "neighbours": [x[i][0] == x[j][0] for i, j in tied],
        "link": [],
    }[kind]
    total = sum(map(cost, range(len(x)), x))
    total += sum(cp.sum_squares(x[i] - x[j]) for i, j in tied if kind == "link")
    whole = cp.Problem(cp.Minimize(total), [*constraints, *(own <= 1 for own in x)])
    return agent, float(whole.solve(cp.CLARABEL))


def outcome(seed: int) -> str:
    """`converged` or `disconnected` if that is right, and else what is wrong."""
    case = trial(seed)
    result = dadmm.solve(
        case.agent, case.graph, faults=case.faults, seed=seed, stop={"max_iterations": 20_000}
    )
    if case.is_solvable:
        is_near = abs(result.objective - case.optimum) <= _ALLOWED * max(abs(case.optimum), 1)
        is_right = result.status == "converged" and is_near
    else:
        is_named = any(f"link between agents {i} and {j} " in result.message for i, j in case.dead)
        is_right = result.status == "disconnected" and is_named
    return (
        result.status if is_right else f"wrong: seed {seed}, {case.kind}: {result.status}: {result.message}"
    )


if __name__ == "__main__":
    counts = Counter(map(outcome, range(int(sys.argv[1]) if sys.argv[1:] else 200)))
    print(*(f"{count} {name}" for name, count in counts.items()), sep="\n")
    sys.exit(any(name.startswith("wrong") for name in counts))
