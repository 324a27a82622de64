"""A connected part of the graph, with the spanning tree along which its agents sum."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.network.graph import Graph, depths_in
from dadmm_mpi.network.spectrum import spectral_gap


class Component(NamedTuple):
    """What all of its agents know. Each array has an entry per agent."""

    agents: Array
    """In ascending order."""
    parents: Array
    """In the tree, as positions among `agents`. The root's is -1."""
    depths: Array
    is_present: Array
    is_heard: Array
    """Whether it sends up the tree. An absent agent only listens, unless it is all that joins two parts."""
    mean_degree: float
    spectral_gap: float

    @property
    def first(self) -> int:
        """The lowest agent, by which the component is known."""
        return int(self.agents[0])


def describe_component(graph: Graph, members: Sequence[int], present: Graph, is_present: Array) -> Component:
    """`present` has the links between the agents that are present, which the tree keeps to if it can."""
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
    while not is_heard[bridges := parents[is_heard & (parents >= 0)]].all():
        is_heard[bridges] = True
    mean_degree = max(present.degrees[agents].sum(), 1) / max(is_here.sum(), 1)
    return Component(agents, parents, depths_in(tree)[order], is_here, is_heard, float(mean_degree), gap)
