"""A sparse graph in which given groups of agents are each connected."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from random import Random

from dadmm_mpi.network.graph import Graph

_FEW = 4  # agents, for which a path mixes well enough
_DEGREE = 3  # within a larger group; a random graph of this degree has a logarithmic diameter


def connecting(size: int, groups: Iterable[Sequence[int]], seed: int) -> Graph:
    """A graph on `size` agents that connects each group, such as the users of a name, within itself.

    A group of up to four gets a path, and a larger one a degree of about three. Links that are there already
    count, so small groups, which leave little choice, come first.
    """
    rng = Random(f"graph {seed}")
    neighbors = [set[int]() for _ in range(size)]

    def link(i: int, j: int) -> None:
        neighbors[i].add(j)
        neighbors[j].add(i)

    def least_linked(agents: list[int]) -> int:
        return min(agents, key=lambda i: len(neighbors[i]))

    for group in sorted({tuple(sorted(group)) for group in groups}, key=lambda group: (len(group), group)):
        members = set(group)
        order = rng.sample(group, len(group))
        for first, second in pairwise(_parts(order, neighbors)):
            link(least_linked(first), least_linked(second))
        if len(group) <= _FEW:
            continue
        for degree in range(2, _DEGREE + 1):
            lacking = [i for i in rng.sample(group, len(group)) if len(neighbors[i] & members) < degree]
            for i, j in zip(lacking[::2], lacking[1::2], strict=False):
                link(i, j)
    return Graph(size, [(i, j) for i, others in enumerate(neighbors) for j in others])


def _parts(agents: Sequence[int], neighbors: Sequence[set[int]]) -> list[list[int]]:
    """The components of the links among these agents."""
    unseen = set(agents)
    parts = []
    for start in agents:
        if start in unseen:
            unseen.remove(start)
            parts.append([start])
            for i in parts[-1]:
                reached = sorted(neighbors[i] & unseen)
                parts[-1] += reached
                unseen.difference_update(reached)
    return parts
