"""A connected part of the graph, with the spanning tree along which its agents sum."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.network.graph import Graph, depths_in
from dadmm_mpi.network.spectrum import spectral_gap


class Component(NamedTuple):
    """A connected component, as all of its agents know it. Each array has an entry per agent."""

    agents: Array
    """The agents' numbers, in ascending order."""
    parents: Array
    """Each agent's parent in the tree, as a position among `agents`. The root's is -1."""
    depths: Array
    is_present: Array
    is_heard: Array
    """Whether the agent sends up the tree. An absent one does so only if it alone joins two parts."""
    mean_degree: float
    spectral_gap: float

    @property
    def first(self) -> int:
        """The lowest agent, by which the component is known."""
        return int(self.agents[0])


def describe_component(graph: Graph, members: Sequence[int], present: Graph, is_present: Array) -> Component:
    """The component of these `members`. Its tree keeps to the links of `present` if it can."""
    agents = np.array(members)
    is_here = is_present[agents]
    tree = present.spanning_tree(int(agents[is_here.argmax()]))
    gap = spectral_gap(present, sorted(tree))
    if len(tree) < len(agents):
        tree = graph.grow(tree)
    order = np.fromiter(tree, int).argsort()
    above = np.fromiter(tree.values(), int)[order]
    parents = np.where(above < 0, -1, agents.searchsorted(above))
    is_heard = is_here.copy()
    while True:
        parents_of_heard = parents[is_heard & (parents >= 0)]
        if is_heard[parents_of_heard].all():
            break
        is_heard[parents_of_heard] = True
    mean_degree = max(present.degrees[agents].sum(), 1) / max(is_here.sum(), 1)
    return Component(agents, parents, depths_in(tree)[order], is_here, is_heard, float(mean_degree), gap)
