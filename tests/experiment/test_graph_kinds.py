import itertools
import math

import networkx
import numpy as np
import pytest
from app_support import write
from hypothesis import given, settings
from hypothesis import strategies as st

from dadmm_mpi import InputError
from dadmm_mpi.experiment.config.graph_section import GRAPH_KINDS
from dadmm_mpi.experiment.config.plan import Plan
from dadmm_mpi.experiment.config.source import Config
from dadmm_mpi.network import kinds


def plan_with(graph, seed=0):
    problem = {"kind": "python", "model": lambda node: None}
    return Plan.from_config(Config({"problem": problem, "graph": graph, "seed": seed}, "."))


def edges_of(reference):
    return sorted(tuple(sorted(edge)) for edge in reference.edges)


@pytest.mark.parametrize(
    ("section", "reference"),
    [
        ({"kind": "ring"}, networkx.cycle_graph(12)),
        ({"kind": "line"}, networkx.path_graph(12)),
        ({"kind": "star"}, networkx.star_graph(11)),
        ({"kind": "complete"}, networkx.complete_graph(12)),
        ({"kind": "grid"}, networkx.grid_2d_graph(3, 4)),
        ({"kind": "grid", "columns": 6}, networkx.grid_2d_graph(2, 6)),
        ({"kind": "small-world", "links": 0}, networkx.cycle_graph(12)),
        ({"kind": "random", "probability": 1}, networkx.complete_graph(12)),
    ],
)
def test_kinds_equal_those_of_networkx(section, reference):
    numbered = networkx.convert_node_labels_to_integers(reference, ordering="sorted")
    assert plan_with(section | {"agents": 12}).graph.edges == edges_of(numbered)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(list(GRAPH_KINDS)), st.integers(1, 40), st.integers(0, 1000))
def test_every_kind_is_connected_and_repeats_from_its_filled_section(kind, agents, seed):
    plan = plan_with({"kind": kind, "agents": agents}, seed)
    reference = networkx.empty_graph(agents)
    reference.add_edges_from(plan.graph.edges)
    assert len(reference) == agents and networkx.is_connected(reference)
    assert plan_with(plan.filled_config(None)["graph"], seed).graph.edges == plan.graph.edges


@pytest.mark.parametrize("kind", ["random", "small-world", "geometric"])
def test_the_seed_changes_a_random_graph(kind):
    section = {"kind": kind, "agents": 30}
    assert plan_with(section, 1).graph.edges != plan_with(section, 2).graph.edges


@pytest.mark.parametrize(
    ("section", "edges"),
    [
        ({"agents": 20}, 40),
        ({"agents": 4}, 6),
        ({"agents": 20, "links": 160}, 180),
        ({"agents": 20, "kind": "random", "degree": 3}, 30),
        ({"agents": 20, "kind": "random", "probability": 0.5}, 95),
        ({"agents": 20, "kind": "random", "probability": 0}, 19),
        ({"agents": 20, "kind": "geometric", "radius": 1e-300}, 19),
        ({"agents": 20_000}, 40_000),
    ],
)
def test_edge_counts(section, edges):
    assert len(plan_with(section).graph.edges) == edges


@pytest.mark.parametrize("dimensions", [2, 3])
def test_geometric_links_exactly_the_close_pairs(dimensions):
    points = np.random.default_rng(0).normal(size=(80, dimensions)).tolist()
    close = [
        (i, j) for i, j in itertools.combinations(range(80), 2) if math.dist(points[i], points[j]) <= 0.6
    ]
    assert kinds.geometric(points, 0.6, connect=False).edges == close


def test_positions_with_a_radius_are_taken_as_they_are_and_without_one_are_connected():
    write("places.csv", "id,x,y\n1,0,0\n2,1,0\n3,1,1\n4,500,500\n")
    section = {"kind": "geometric", "positions": "places.csv"}
    assert plan_with(section | {"radius": 1.2}).graph.edges == [(0, 1), (1, 2)]
    assert plan_with(section).graph.edges == [(0, 1), (0, 2), (1, 2), (2, 3)]


def test_points_that_coincide_or_lie_on_a_line():
    for points in ([(3.0, 3.0)] * 5, [(float(i), 0.0) for i in range(50)]):
        assert len(kinds.geometric(points, kinds.usual_radius(points), connect=True).components) == 1


def test_a_graph_file_and_what_was_done_to_it():
    write("net.txt", "1 2\n2 3\n3 2\n")
    plan = plan_with({"file": "net.txt"})
    assert plan.graph.edges == [(0, 1), (1, 2)]
    assert any("renumbered" in note for note in plan.notes)


@pytest.mark.parametrize(
    ("section", "words"),
    [
        ({"kind": "complete", "agents": 50_000}, "limit of 10,000,000"),
        ({"kind": "random", "agents": 50_000, "probability": 0.1}, "limit of 10,000,000"),
        ({"agents": 10**7}, "at most 4000000"),
        ({"kind": "ring"}, "graph.agents: is required"),
        ({"kind": "smallworld", "agents": 5}, "did you mean 'small-world'"),
        ({"kind": "ring", "agents": 5, "links": 2}, "belongs to kind small-world"),
        ({"agents": 5, "links": 6}, "room for 5"),
        ({"kind": "ring", "edges": [[0, 1]]}, "one of kind, edges and file"),
        ({"agents": 2, "edges": [[1, 2]]}, "numbered from 0"),
        ({"edges": [[0, 1, 2]]}, "graph.edges.0: must have at most 2"),
        ({"edges": [[0]]}, "a value is missing"),
        ({"kind": "random", "agents": 5, "degree": 2, "probability": 0.5}, "not both"),
    ],
)
def test_refusals(section, words):
    with pytest.raises(InputError, match=words):
        plan_with(section)
