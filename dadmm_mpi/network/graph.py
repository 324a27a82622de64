"""An undirected graph of agents. Everything here takes time and memory linear in its size."""

from collections.abc import Collection, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array

MAX_AGENTS = 4_000_000


class Graph:
    """Agents 0 to size − 1, with sorted `edges` and `neighbors`. Loops and repeats are dropped."""

    def __init__(self, size: int, edges: Iterable[Sequence[int]] | Array) -> None:
        self.size = size
        given = np.array(edges if isinstance(edges, np.ndarray) else list(edges), np.int64).reshape(-1, 2)
        i, j = given[given[:, 0] != given[:, 1]].T
        keys = np.sort(np.concatenate([i * size + j, j * size + i]))
        heads, self.adjacent = np.divmod(keys[np.diff(keys, prepend=-1) > 0], size)
        self.degrees = np.bincount(heads, minlength=size)
        self.starts = np.concatenate([[0], self.degrees.cumsum()])
        """Agent i's neighbours are `adjacent[starts[i]:starts[i + 1]]`."""
        self.neighbors: Sequence[tuple[int, ...]] = _Neighbors(self.starts, self.adjacent)

    @property
    def ends(self) -> Array:
        """The edges as an array, with the lower agent first in each row."""
        heads = np.repeat(np.arange(self.size), self.degrees)
        return np.column_stack([heads, self.adjacent])[heads < self.adjacent]

    @cached_property
    def edges(self) -> list[tuple[int, int]]:
        """The rows of `ends`."""
        return list(zip(*self.ends.T.tolist(), strict=True))

    def arcs(self, agents: Array) -> tuple[Array, Array]:
        """For each of these agents and each of its neighbours: the agent's position, and the neighbour."""
        degrees = self.degrees[agents]
        owners = np.repeat(np.arange(len(agents)), degrees)
        offsets = self.starts[agents] + degrees - degrees.cumsum()
        return owners, self.adjacent[offsets[owners] + np.arange(len(owners))]

    def pairs(self, agents: Array) -> Array:
        """A row (agent, neighbour) for each of these agents and each of its neighbours."""
        owners, others = self.arcs(agents)
        return np.column_stack([agents[owners], others])

    def without(self, edges: Collection[tuple[int, int]]) -> "Graph":
        """The same agents without these edges, each of which has its lower agent first."""
        return Graph(self.size, [edge for edge in self.edges if edge not in edges]) if edges else self

    def among(self, is_kept: Array) -> "Graph":
        """The same agents, with only the edges between those that are kept."""
        ends = self.ends
        return Graph(self.size, ends[is_kept[ends].all(axis=1)])

    def search(self, root: int) -> dict[int, int]:
        """Breadth first from `root`: each agent reached, in order, with its parent. The root's is -1."""
        return self.grow({root: -1})

    def grow(self, parents: dict[int, int]) -> dict[int, int]:
        """Continue a search that has reached these `parents`, and add to them in place."""
        starts = self.starts.data
        adjacent = self.adjacent.data
        queue = list(parents)
        for i in queue:
            for j in adjacent[starts[i] : starts[i + 1]]:
                if j not in parents:
                    parents[j] = i
                    queue.append(j)
        return parents

    @cached_property
    def components(self) -> list[list[int]]:
        """The connected components, each in ascending order, ordered by their lowest agent."""
        components: list[list[int]] = []
        is_seen = bytearray(self.size)
        for first in range(self.size):
            if not is_seen[first]:
                components.append(sorted(self.search(first)))
                for i in components[-1]:
                    is_seen[i] = True
        return components

    @cached_property
    def labels(self) -> Array:
        """For each agent, the position of its component among `components`."""
        labels = np.zeros(self.size, int)
        for label, agents in enumerate(self.components[1:], 1):
            labels[agents] = label
        return labels

    def far_search(self, start: int) -> dict[int, int]:
        """A search from an agent at the periphery of `start`'s component."""
        return self.search(next(reversed(self.search(start))))

    def longest_path(self, start: int) -> list[int]:
        """A shortest path between two far-apart agents of `start`'s component; nearly its diameter."""
        parents = self.far_search(start)
        path = [next(reversed(parents))]
        while parents[path[-1]] >= 0:
            path.append(parents[path[-1]])
        return path

    def spanning_tree(self, start: int) -> dict[int, int]:
        """The parents in a shallow spanning tree of `start`'s component."""
        path = self.longest_path(start)
        return self.search(path[len(path) // 2])

    def mixing_weight(self, i: Any, j: Any) -> Any:
        """The lazy Metropolis weight of an edge, or of arrays of them."""
        return 0.5 / (1 + np.maximum(self.degrees[i], self.degrees[j]))


def depths_in(parents: dict[int, int]) -> Array:
    """Each agent's hops from the root of a search, in the search's order."""
    depths = {-1: -1}
    for agent, parent in parents.items():
        depths[agent] = depths[parent] + 1
    return np.fromiter(depths.values(), int)[1:]


class _Neighbors(Sequence[tuple[int, ...]]):
    """Each agent's neighbours in ascending order, made when they are asked for."""

    def __init__(self, starts: Array, adjacent: Array) -> None:
        self._starts = starts
        self._adjacent = adjacent

    def __len__(self) -> int:
        return len(self._starts) - 1

    def __getitem__(self, i: Any) -> Any:
        return tuple(self._adjacent[self._starts[i] : self._starts[i + 1]].tolist())
