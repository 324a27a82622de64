"""Splitting a network into connected areas of similar size, with few lines between them.

Only whole numbers and their quotients are compared, so every rank finds the same areas.
"""

import heapq
import random
from collections import Counter
from collections.abc import Iterable

_MAX_ATTEMPTS = 30
_NODE_BUDGET = 10_000  # over all attempts, so that a large grid gets few

Neighbors = list[Counter[int]]  # per node, the number of lines to each neighbour


def split(size: int, lines: Iterable[tuple[int, int]], count: int) -> list[int]:
    """Each node's area, numbered in the order of their first nodes.

    An area spans several islands only if there are more islands than areas.
    """
    neighbors: Neighbors = [Counter() for _ in range(size)]
    for i, j in lines:
        if i != j:
            neighbors[i][j] += 1
            neighbors[j][i] += 1

    def cut_cost(areas: list[int]) -> int:
        cut = sum(n for i, row in enumerate(neighbors) for j, n in row.items() if areas[i] != areas[j])
        return cut * sum(members**2 for members in Counter(areas).values())

    attempts = range(max(1, min(_MAX_ATTEMPTS, _NODE_BUDGET // size)))
    best = min((_refine(neighbors, _merge(neighbors, count, seed)) for seed in attempts), key=cut_cost)
    numbers = {area: number for number, area in enumerate(dict.fromkeys(best))}
    return [numbers[area] for area in best]


def _merge(neighbors: Neighbors, count: int, seed: int) -> list[int]:
    """Join the smallest group to the neighbour that it has most lines to for its size, until few are left."""
    draw = random.Random(seed).random
    lines = [Counter(row) for row in neighbors]
    members = {i: [i] for i in range(len(neighbors))}
    tiebreak = [draw() for _ in members]
    queue = sorted((1, tiebreak[i], i) for i in members)
    while len(members) > count and queue:
        size, _, group = heapq.heappop(queue)
        if len(members.get(group, ())) != size or not lines[group]:
            continue
        host = max(lines[group], key=lambda j: (lines[group][j] / (size + len(members[j])), tiebreak[j]))
        for j, number in lines[group].items():
            del lines[j][group]
            if j != host:
                lines[j][host] += number
                lines[host][j] += number
        members[host] += members.pop(group)
        heapq.heappush(queue, (len(members[host]), tiebreak[host], host))
    areas = [0] * len(neighbors)
    sizes = [(0, area) for area in range(count)]
    for nodes in sorted(members.values(), key=len, reverse=True):
        size, area = sizes[0]
        heapq.heapreplace(sizes, (size + len(nodes), area))
        for i in nodes:
            areas[i] = area
    return areas


def _refine(neighbors: Neighbors, areas: list[int]) -> list[int]:
    """Move single nodes across a border while that cuts fewer lines, or as few and evens out the sizes."""
    sizes = Counter(areas)
    smallest = max(1, len(areas) // (2 * len(sizes)))
    moved = True
    while moved:
        moved = False
        for i, row in enumerate(neighbors):
            home = areas[i]
            if sizes[home] <= smallest or all(areas[j] == home for j in row):
                continue
            lines_to: Counter[int] = Counter()
            for j, number in row.items():
                lines_to[areas[j]] += number
            best = max(
                lines_to, key=lambda area: (lines_to[area], (area == home) - sizes[area], area == home)
            )
            if best != home and _can_leave(neighbors, areas, i):
                areas[i] = best
                moved = True
                sizes.update({home: -1, best: 1})
    return areas


def _can_leave(neighbors: Neighbors, areas: list[int], node: int) -> bool:
    """Whether the node's neighbours in its area still reach each other without it."""
    wanted = {j for j in neighbors[node] if areas[j] == areas[node]}
    queue = sorted(wanted)[:1]
    seen = {node, *queue}
    for i in queue:
        wanted.discard(i)
        if not wanted:
            break
        new = [j for j in neighbors[i] if j not in seen and areas[j] == areas[node]]
        seen.update(new)
        queue += new
    return not wanted
