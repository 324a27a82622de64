"""Which rank holds which agent."""

import numpy as np

from dadmm_mpi.network.graph import Graph


def place_agents(graph: Graph, ranks: int) -> list[int]:
    """Each agent's rank: equal shares, with few edges between ranks. Agent 0 is on rank 0."""
    shares = np.arange(graph.size) * ranks // graph.size
    if ranks in (1, graph.size):
        return shares.tolist()
    ends = graph.ends
    if not len(ends):
        return shares.tolist()
    by_breadth = [i for part in graph.components for i in graph.search(graph.longest_path(part[0])[0])]
    candidates = [shares, shares[np.argsort(by_breadth)], shares[np.argsort(_depth_first(graph))]]
    best = min(candidates, key=lambda rank: np.count_nonzero(rank[ends[:, 0]] != rank[ends[:, 1]]))
    return ((best - best[0]) % ranks).tolist()


def _depth_first(graph: Graph) -> list[int]:
    seen: dict[int, None] = {}
    starts = graph.starts.data
    adjacent = graph.adjacent.data
    stack = list(reversed(range(graph.size)))
    while stack:
        i = stack.pop()
        if i not in seen:
            seen[i] = None
            stack.extend(reversed(adjacent[starts[i] : starts[i + 1]]))
    return list(seen)
