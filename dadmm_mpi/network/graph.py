"""An undirected graph of agents. Everything here takes time and memory linear in its size."""

from collections.abc import Iterable
from functools import cached_property

MAX_AGENTS = 100_000


class Graph:
    """Agents 0 to size − 1, with sorted `edges` and `neighbors`. Loops and repeats are dropped."""

    def __init__(self, size: int, edges: Iterable[tuple[int, int]]) -> None:
        self.size = size
        self.edges = sorted({(int(min(i, j)), int(max(i, j))) for i, j in edges if i != j})
        neighbors: list[list[int]] = [[] for _ in range(size)]
        for i, j in self.edges:
            neighbors[i].append(j)
            neighbors[j].append(i)
        self.neighbors = [tuple(row) for row in neighbors]  # ascending, as the edges are sorted

    def search(self, root: int) -> dict[int, int]:
        """Breadth first from `root`: each agent reached, in order, with its parent. The root's is -1."""
        parents = {root: -1}
        queue = [root]
        for i in queue:
            for j in self.neighbors[i]:
                if j not in parents:
                    parents[j] = i
                    queue.append(j)
        return parents

    @cached_property
    def components(self) -> list[list[int]]:
        """The connected components, each in ascending order, ordered by their lowest agent."""
        found: list[list[int]] = []
        seen: set[int] = set()
        for i in range(self.size):
            if i not in seen:
                found.append(sorted(self.search(i)))
                seen.update(found[-1])
        return found

    def longest_path(self, start: int) -> list[int]:
        """A shortest path between two far-apart agents of `start`'s component; nearly its diameter."""
        parents = self.search(next(reversed(self.search(start))))
        path = [next(reversed(parents))]
        while parents[path[-1]] >= 0:
            path.append(parents[path[-1]])
        return path

    def spanning_tree(self, start: int) -> dict[int, int]:
        """The parents in a shallow spanning tree of `start`'s component."""
        path = self.longest_path(start)
        return self.search(path[len(path) // 2])

    def mixing_weight(self, i: int, j: int) -> float:
        """The lazy Metropolis weight of an edge."""
        return 0.5 / (1 + max(len(self.neighbors[i]), len(self.neighbors[j])))
