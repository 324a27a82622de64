"""Graphs of the named kinds, in time linear in their size. The random ones are seeded and connected."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from random import Random
from typing import TypeAlias

import numpy as np

from dadmm_mpi.errors import InputError
from dadmm_mpi.network.graph import Graph

MAX_EDGES = 10_000_000
_USUAL_DEGREE = 6
_REACH_GROWTH = 1.5  # per round of the search for links between components
_FINEST_CELL = 1e-12  # of the largest coordinate, so that a cell's number is exact
Edge: TypeAlias = tuple[int, int]
Points: TypeAlias = Sequence[Sequence[float]]


def pair_count(size: int) -> int:
    """The number of edges of a complete graph."""
    return size * (size - 1) // 2


def line(size: int) -> Graph:
    """Each agent linked to the next."""
    return Graph(size, np.arange(size - 1)[:, None] + [0, 1])


def ring(size: int) -> Graph:
    """A line whose last agent is linked to the first."""
    return Graph(size, (np.arange(size)[:, None] + [0, 1]) % size)


def star(size: int) -> Graph:
    """Agent 0 linked to all others."""
    return Graph(size, np.arange(size)[:, None] * [0, 1])


def complete(size: int) -> Graph:
    """Every pair linked."""
    _check_edges(pair_count(size))
    return Graph(size, np.transpose(np.triu_indices(size, 1)))


def grid(size: int, columns: int) -> Graph:
    """A grid, numbered row by row. The last row may be short."""
    across = line(size).ends
    down = np.arange(size - columns)[:, None] + [0, columns]
    return Graph(size, np.concatenate([across[across[:, 1] % columns > 0], down]))


def small_world(size: int, links: int, seed: int) -> Graph:
    """A ring and `links` random edges."""
    start = ring(size)
    return _filled_up(start, len(start.ends) + links, _random(seed))


def random_graph(size: int, edges: int, seed: int) -> Graph:
    """A random spanning tree, filled up with random edges to `edges` in all."""
    rng = _random(seed)
    order = rng.sample(range(size), size)
    parents = [order[rng.randrange(k)] for k in range(1, size)]
    return _filled_up(Graph(size, np.column_stack([order[1:], parents])), edges, rng)


def random_points(size: int, seed: int) -> Points:
    """Points drawn uniformly from the unit square."""
    rng = _random(seed)
    return [(rng.random(), rng.random()) for _ in range(size)]


def usual_radius(points: Points) -> float:
    """The radius at which evenly spread points have about six neighbours."""
    spans = sorted((max(axis) - min(axis) for axis in zip(*points, strict=True)), reverse=True)
    share = _USUAL_DEGREE / len(points)
    along_a_line = spans[0] * share / 2
    in_a_plane = math.sqrt(spans[0] * spans[1] * share / math.pi)
    return max(along_a_line, in_a_plane) or 1.0


def geometric(points: Points, radius: float, connect: bool) -> Graph:
    """Links all points within `radius`. With `connect`, short longer links join the parts that remain."""
    edges = [(i, j) for i, j in _close_pairs(points, range(len(points)), radius) if i < j]
    graph = Graph(len(points), edges)
    reach = usual_radius(points)
    while connect and len(graph.components) > 1:
        graph = Graph(graph.size, graph.edges + _bridges(points, graph.components, reach))
        reach *= _REACH_GROWTH
    return graph


def _random(seed: int) -> Random:
    return Random(f"graph {seed}")


def _check_edges(count: int) -> None:
    if count > MAX_EDGES:
        raise InputError(f"this graph has more edges than the limit of {MAX_EDGES:,}; choose a sparser one")


def _filled_up(start: Graph, total: int, rng: Random) -> Graph:
    _check_edges(total)
    size = start.size
    edges = set((start.ends @ [size, 1]).tolist())  # as i · size + j, which is far smaller than a pair
    if 2 * total > pair_count(size):  # so dense that drawing would mostly hit edges that are there
        free = [key for key in (complete(size).ends @ [size, 1]).tolist() if key not in edges]
        edges.update(rng.sample(free, total - len(edges)))
    while len(edges) < total:
        i = rng.randrange(size)
        j = rng.randrange(size)
        if i != j:
            edges.add(i * size + j if i < j else j * size + i)
    return Graph(size, np.column_stack(np.divmod(np.fromiter(edges, int), size)))


def _close_pairs(points: Points, sources: Iterable[int], radius: float) -> Iterator[Edge]:
    """Each source with every point within `radius` of it, itself included, found through a grid of cells."""
    width = max(radius, _FINEST_CELL * max(abs(value) for point in points for value in point))
    cell_of = [tuple(int(value // width) for value in point) for point in points]
    cells = defaultdict(list)
    for i, cell in enumerate(cell_of):
        cells[cell].append(i)
    close_count = 0
    for i in sources:
        around = itertools.product(*((c - 1, c, c + 1) for c in cell_of[i]))
        candidates = (j for cell in around for j in cells.get(cell, ()))
        near = [j for j in candidates if math.dist(points[i], points[j]) <= radius]
        close_count += len(near) - 1
        _check_edges(close_count // 2)
        yield from ((i, j) for j in near)


def _bridges(points: Points, components: list[list[int]], reach: float) -> list[Edge]:
    """Kruskal's shortest links of at most `reach` between components."""
    part = {i: number for number, members in enumerate(components) for i in members}
    outside_largest = itertools.chain.from_iterable(sorted(components, key=len)[:-1])
    pairs = [(i, j) for i, j in _close_pairs(points, outside_largest, reach) if part[i] != part[j]]
    bridges = []
    joined = np.arange(len(components))
    for i, j in sorted(pairs, key=lambda pair: math.dist(points[pair[0]], points[pair[1]])):
        if joined[part[i]] != joined[part[j]]:
            joined[joined == joined[part[i]]] = joined[part[j]]
            bridges.append((i, j))
    return bridges
