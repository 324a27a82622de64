import networkx as nx
import numpy as np
import pytest

from dadmm_mpi.network.graph import Graph
from dadmm_mpi.network.placement import place_agents
from dadmm_mpi.network.spectrum import spectral_gap

SHAPES = [
    nx.path_graph(2),
    nx.cycle_graph(150),
    nx.star_graph(30),
    nx.complete_graph(9),
    nx.connected_watts_strogatz_graph(200, 4, 0.3, seed=0),
]


@pytest.mark.parametrize("shape", SHAPES)
def test_the_spectral_gap_is_near_the_exact_one(shape):
    graph = Graph(len(shape), shape.edges)
    nx.set_edge_attributes(shape, {edge: graph.mixing_weight(*edge) for edge in shape.edges}, "weight")
    assert spectral_gap(graph, range(graph.size)) == pytest.approx(nx.laplacian_spectrum(shape)[1], rel=0.1)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_spanning_tree_is_a_shallow_tree_of_graph_edges(shape):
    parents = Graph(len(shape), shape.edges).spanning_tree(0)
    tree = nx.Graph((i, j) for i, j in parents.items() if j >= 0)
    assert nx.is_tree(tree) and len(tree) == len(shape) and all(shape.has_edge(*edge) for edge in tree.edges)
    assert nx.eccentricity(tree, next(iter(parents))) <= nx.diameter(shape)


def test_packing_keeps_neighbours_together_however_they_are_numbered():
    order = np.random.default_rng(0).permutation(120).tolist()
    graph = Graph(120, zip(order, order[1:] + order[:1], strict=True))
    ranks = place_agents(graph, 4)
    assert np.bincount(ranks).tolist() == [30] * 4
    assert sum(ranks[i] != ranks[j] for i, j in graph.edges) == 4
