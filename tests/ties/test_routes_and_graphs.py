"""Where a name travels, the graph that is made from the ties, and the names of nodes."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import dadmm_mpi as dadmm
from dadmm_mpi.network.connecting import connecting
from dadmm_mpi.problems.ties.routes import route
from dadmm_mpi.problems.ties.uses import Use, Uses
from dadmm_mpi.readers.documents.read import read_document


def carriers(graph, users, absent=()):
    names = [{"c": Use("coupling", ())} if i in users else {} for i in range(len(graph))]
    uses = {i: Uses(own, "shared", False, None, False) for i, own in enumerate(names) if i not in absent}
    return set(route(uses, [sorted(graph[i]) for i in range(len(graph))]).links["c"])


@pytest.mark.parametrize("seed", range(20))
def test_a_name_has_few_relays_and_none_where_its_users_are_connected(seed):
    graph, rng = nx.connected_watts_strogatz_graph(60, 4, 0.1, seed=seed), np.random.default_rng(seed)
    users = rng.choice(60, 2 + seed // 2, replace=False).tolist()
    found = carriers(graph, users)
    assert found >= set(users) and nx.is_connected(graph.subgraph(found))
    distances = nx.Graph(
        (i, j, {"weight": nx.shortest_path_length(graph, i, j)}) for i in users for j in users
    )
    assert len(found) - 1 <= nx.minimum_spanning_tree(distances).size("weight")
    assert carriers(graph, found) == found


def test_a_route_goes_around_an_absent_agent():
    assert carriers(nx.cycle_graph(5), [0, 2]) == {0, 1, 2}
    assert carriers(nx.cycle_graph(5), [0, 2], absent=[1]) == {0, 2, 3, 4}


def test_the_graph_of_ties_is_sparse_and_connects_each_group():
    rng = np.random.default_rng(0)
    groups = [rng.choice(300, size, replace=False).tolist() for size in [300, 50, 20, 20, *[2, 3, 5] * 20]]
    graph = nx.Graph(connecting(300, groups, seed=0).edges)
    assert all(nx.is_connected(graph.subgraph(group)) for group in groups)
    assert graph.size() <= 2.5 * 300 and nx.diameter(graph) <= 12


def test_a_graph_from_the_ties_needs_no_relay_and_builds_each_agent_once(tmp_path):
    built = []

    def agent(node):
        built.append(node.index)
        x = cp.Variable()
        return dadmm.from_cvxpy(x, (x - node.index) ** 2, shared={f"mean {node.index % 3}": x})

    result = dadmm.solve(agent, {"kind": "ties", "agents": 9}, out=tmp_path)
    np.testing.assert_allclose(result.x, [3, 4, 5] * 3, atol=1e-4)
    assert built == list(range(9))
    assert all(i % 3 == j % 3 for i, j in np.load(tmp_path / "graph.npz")["edges"])


@pytest.mark.parametrize(
    ("graph", "labels"),
    [
        (nx.grid_2d_graph(1, 2), [(0, 0), (0, 1)]),
        (nx.Graph([(20, 10)]), [10, 20]),
        ({"kind": "line", "agents": 2}, [0, 1]),
        ("north south\n", ["north", "south"]),
        ("7 3\n", [3, 7]),
    ],
)
def test_a_node_has_its_label_also_when_the_stored_config_runs_again(graph, labels, tmp_path):
    if isinstance(graph, str):
        (tmp_path / "edges.txt").write_text(graph)
        graph = {"file": tmp_path / "edges.txt"}
    seen = []

    def agent(node):
        seen.append(node.label)
        return dadmm.from_cvxpy(x := cp.Variable(), x**2)

    dadmm.solve(agent, graph, out=tmp_path / "run")
    dadmm.solve(agent, read_document(tmp_path / "run/config.yaml").data["graph"])
    assert seen == 2 * labels
