import itertools
import json

import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

from dadmm_mpi.errors import InputError
from dadmm_mpi.readers.graphs.read import read_graph, read_positions

WRITERS = [
    nx.write_edgelist,
    nx.write_weighted_edgelist,
    nx.write_gml,
    nx.write_graphml,
    nx.write_gexf,
    lambda graph, path: np.savetxt(path, np.array(graph.edges)),
    lambda graph, path: np.savetxt(path, nx.to_numpy_array(graph, sorted(graph)), delimiter=","),
]


@pytest.mark.parametrize("write", WRITERS)
def test_graphs_that_networkx_wrote(tmp_path, write):
    randoms = [nx.connected_watts_strogatz_graph(n, 4, 0.5, seed=n) for n in range(5, 12)]
    for graph in [nx.karate_club_graph(), *map(nx.path_graph, range(2, 6)), nx.cycle_graph(3), *randoms]:
        write(graph, tmp_path / "graph")
        assert read_graph(tmp_path / "graph").edges == sorted(tuple(sorted(edge)) for edge in graph.edges)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("0 1\n1 2\n", "0 1 2"),
        ("1 2\n2 3\n", "1 2 3"),
        ("1E+00,2\n2E+00,3\n", "1 2 3"),
        ("% a line\n\n10\t9\n10\t200 # long\n", "9 10 200"),
        ("A small grid\nfrom;to;length\n1;2;0,5\n2;3;1,5\n", "1 2 3"),
        ("id,Target,Source\n7,2,1\n8,3,2\n", "1 2 3"),
        ("sender receiver\n1 2\n2 3\n", "1 2 3"),
        ("source,target\nz,b\nb,a\n", "z b a"),
        ("z -- b\nb -- a\n", "z b a"),
        ("(0, 1),\n(1, 2)\n", "0 1 2"),
        ("0 1 1\n1 2 1\n2 1 4\n", "0 1 2"),
        ("0 1 1\n1 2 1\n0 2 0\n", "0 1 2"),
        ("0 1 0\n1 0 1\n0 1 0\n", "0 1 2"),
        ("0.5 0.5 0\n0.5 0 0.5\n0 0.5 0.5\n", "0 1 2"),
        (",a,b,c\na,,1,\nb,1,,1\nc,,1,\n", "a b c"),
        ("a b c\n0 1 0\n1 0 1\n0 1 0\n", "a b c"),
        (",0,1,2\n0,0,1,0\n1,1,0,1\n2,0,1,0\n", "0 1 2"),
        ("0,1,2\n0,1,0\n1,0,1\n0,1,0\n", "0 1 2"),
        ("0,1,2\n0,1,0\n1,0,3\n0,3,0\n", "0 1 2"),
        ("0 4 0\n4 0 3\n0 3 0\n", "0 1 2"),
        ("a b red\nb c blue\n", "a b c"),
        ("c a line\np edge 3 2\ne 1 2\ne 2 3\n", "1 2 3"),
        ("p sp 3 4\na 1 2 7\na 2 1 7\na 2 3 5\na 3 2 5\n", "1 2 3"),
        ("p tw 3 2\n1 2\n2 3\n", "1 2 3"),
        ("%%MatrixMarket matrix coordinate pattern symmetric\n3 3 2\n2 1\n3 2\n", "1 2 3"),
    ],
)
def test_spellings_of_a_line_of_three(saved, text, names):
    assert read_graph(saved(text))[:2] == (names.split(), [(0, 1), (1, 2)])


@pytest.mark.parametrize("seed", range(5))
def test_points_with_whole_coordinates_are_not_edges(tmp_path, seed):
    scattered, lattice = np.random.default_rng(seed).integers(100, size=(20, 2)), [*np.ndindex(3, 2 + seed)]
    for points in (scattered, lattice):
        np.savetxt(tmp_path / "points", points, "%d")
        with pytest.raises(InputError, match="look like positions"):
            read_graph(tmp_path / "points")


@pytest.mark.parametrize("text", ["0 1\n2 3\n", "# Edges: 2\n10 20\n30 40\n", "from to\n10 20\n30 40\n"])
def test_graphs_in_several_parts(saved, text):
    assert read_graph(saved(text)).edges == [(0, 1), (2, 3)]


def test_notes_tell_what_changed(saved):
    assert read_graph(saved("0 1\n1 2\n")).notes == []
    assert read_graph(saved("1 2\n2 1\n2 2\n2 3\n")).notes == [
        "self-loops were dropped: 1",
        "repeated edges were merged: 1",
        "nodes '1' to '3' were renumbered as agents 0 to 2",
    ]


def test_gml_with_repeats_and_a_lone_node(saved):
    nodes = "".join(f'node [ id {i} label "a ]" graphics [ id 9 ] ]\n' for i in range(3))
    text = f"graph [\n{nodes}edge [ source 0 target 1 ] edge [ source 1 target 0 ] ]"
    assert read_graph(saved(text))[:2] == (["0", "1", "2"], [(0, 1)])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 1\n1 2\n3\n", "line 3.*two nodes"),
        ("0 1\n1 2\n2 3x\n", "line 3.*not a node number"),
        ("0 1\n1 NA\n2 NA\n", "line 2.*not a node number"),
        ("source target\n0 1\n1 2\n2 inf\n", "line 4.*not a node number"),
        ("3 2\n0 1\n1 2\n", "line 1.*counts"),
        ("left right\na b\nb c\n", "line 1.*header or an edge"),
        ("0 1 2 3\n1 2\n2 3\n", "line 1.*one edge per line"),
        ("0 1 0 0 1\n1 0 1 0 0\n0 1 0 1 0\n", "square matrix"),
        ("graph [\nnode [ id 0 ]\nedge [ source 0 target 1 ] ]", "line 3.*no node's id"),
        ("graph [\nnode [ id 0 ]\nnode [ id 0 ] ]", "line 3: the id '0' is repeated"),
        ("graph [\nnode [ label 0 ] ]", "line 2: this node has no id"),
        (
            '\n\n<graphml><graph>\n<node id="a"/>\n<edge source="a"/></graph></graphml>',
            "line 5.*lacks a source",
        ),
        ("\n<graphml>\n<graph/>\n<graph/></graphml>", "line 4: several graphs"),
        ("graph [\nnode [ id 0 ]", "ends before"),
        ('<!DOCTYPE g [<!ENTITY a "b">]><graphml/>', "entities"),
        ("\n<graphml>\n<graph>\n</graphml>", "line 4.*not valid XML"),
    ],
)
def test_refusals(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_graph(saved(text))


@pytest.mark.parametrize(
    "text",
    [
        "moteid x_location y_location\n1 4 2\n2 4 3\n3 1 1\n4 2 7\n",
        "1 4 2\n2 4 3\n3 1 1\n4 2 7\n",
        "name,lat,lon,load\na,4,2,0\nb,4,3,0\nc,1,1,0\nd,2,7,0\n",
        "a 4 2\nb 4 3\nc 1 1\nd 2 7\n",
        "x,y\n4,2\n4,3\n1,1\n2,7\n",
        "4,2\n4,3\n1,1\n2,7\n",
    ],
)
def test_positions_are_not_edges(saved, text):
    with pytest.raises(InputError, match="kind: geometric, positions"):
        read_graph(saved(text))
    assert read_positions(saved(text)).tolist() == [[4, 2], [4, 3], [1, 1], [2, 7]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1,0,\n1,0,1,\n0,1,0,\n1,0,1,\n", "not a square matrix: it has 4 rows, and this one has 3"),
        ("0,1,0\n1,0,#DIV/0!\n0,1,0\n", "line 2: '#DIV/0!' in this adjacency matrix"),
    ],
)
def test_a_broken_matrix_is_not_taken_for_edges(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_graph(saved(text))


def test_nodes_take_the_order_of_agents_with_their_names(saved):
    path = saved("from,to\nUlm,Bonn\nUlm,kiel\n")
    assert read_graph(path, ["Bonn", "Kiel", "Ulm"]).edges == [(0, 2), (1, 2)]
    assert read_graph(path, ["a", "b", "c"]).edges == [(0, 1), (0, 2)]
    assert read_graph(saved("0 1\n0 2\n", "counted.txt"), ["1", "2", "3"]).edges == [(0, 1), (0, 2)]
    with pytest.raises(InputError, match="'kiel' is a node but not an agent"):
        read_graph(path, ["Bonn", "Köln", "Ulm"])


def test_a_matrix_in_an_archive(tmp_path):
    star = np.array([[0, 1, 1], [1, 0, 0], [1, 0, 0]])
    np.savez(tmp_path / "dense.npz", adjacency=star)
    sparse.save_npz(tmp_path / "sparse.npz", sparse.csr_array(star))
    savemat(tmp_path / "graph.mat", {"A": sparse.csc_array(star), "n": 3})
    for name in ("dense.npz", "sparse.npz", "graph.mat"):
        assert read_graph(tmp_path / name).edges == [(0, 1), (0, 2)]


CITIES = ["New York", "Boston", "Los Angeles", "San Diego", "San Jose", "Salt Lake City", "Denver", "El Paso"]


@pytest.mark.parametrize(
    "name", [int, "n{}".format, "Bus {}".format, CITIES.__getitem__, lambda i: divmod(i, 3)]
)
@pytest.mark.parametrize(
    "write",
    [
        nx.write_edgelist,
        lambda graph, path: nx.write_edgelist(graph, path, data=False),
        lambda graph, path: nx.write_edgelist(graph, path, delimiter=","),
        nx.write_weighted_edgelist,
        nx.write_adjlist,
        nx.write_multiline_adjlist,
        nx.write_graphml,
        lambda graph, path: path.write_text(json.dumps(nx.node_link_data(graph))),
        lambda graph, path: path.write_text(json.dumps(nx.adjacency_data(graph))),
    ],
)
def test_names_that_networkx_does_not_quote(tmp_path, write, name):
    for seed in range(3):
        graph = nx.relabel_nodes(nx.connected_watts_strogatz_graph(8, 4, 0.5, seed=seed), name)
        nx.set_edge_attributes(graph, 1.5 + seed, "weight")
        write(graph, tmp_path / "graph")
        names, edges, _ = read_graph(tmp_path / "graph")
        assert {frozenset(names[i] for i in e) for e in edges} == {
            frozenset(map(str, e)) for e in graph.edges
        }


@pytest.mark.parametrize(
    "text",
    [
        "1 2\n2 1 3\n3 2\n",
        "a: b\nb: [a, c]\nc:\n",
        'node,neighbours\nSan Jose,Reno\nReno,"San Jose; Ulm"\n',
        '{"a": ["b"], "b": ["a", "c"]}',
        ",0,1\n0,a,b\n1,b,c\n",
        "0,1\na,b\nb,c\n",
        "Bus 1,Bus 2\nBus 2,Bus 3\n",
        "Bus 1,Bus 2\n1,2\n2,3\n",
        "Bus 1 -- Bus 2\nBus 2 -- Bus 3\n",
        "from to\nBus 1 Bus 2\nBus 2 Bus 3\n",
        "1st Ave 2nd Ave\n2nd Ave 3rd Ave\n",
        "node first second\n1 2\n2 1 3\n3 2\n",
        "[(0, 1), (1, 2)]",
        "{0: [1], 1: [0, 2]}",
        ",Bus 1,Bus 2,Bus 3\nBus 1,0.0,1.0,0.0\nBus 2,1.0,0.0,1.0\nBus 3,0.0,1.0,0.0\n",
        "from,to\nOslo,St. Olav\nst.  olav,Bodø\n",
    ],
)
def test_lists_of_neighbours_and_what_pandas_writes(saved, text):
    assert read_graph(saved(text)).edges == [(0, 1), (1, 2)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2 3\n2 3 4\n3 4 1\n4 1 2\n", "edge with a weight, or a node with its neighbours; add the header"),
        ("New York Boston {}\n", "where one name ends.*commas"),
        ("New York Boston\nBoston New Haven\n", "two neighbours, or two names"),
        ('{"nodes": [{"id": 1}], "links": [{"source": 1, "target": 2}]}', "'2', which is no node's id"),
        ("Hub North Depot 1\nHub North Depot 2\n", "names that hold spaces, or an edge with a label"),
        ("Hub North 1\nHub North 2\n", "same two nodes"),
        ("node neighbours\nYork New York\nNew York Ulm\n", "line 2: 'York' may be listed twice, or be part"),
        ("p edge 3 3\ne 1 2\ne 2 3\n", "announces 3 edges, but 2 follow"),
        ("p edge 3 2\ne 1 2\ne 2 4\n", "line 3.*nodes 1 to 3"),
        ('{"name": "grid"}', "node_link_data"),
    ],
)
def test_lists_with_two_readings_or_none(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_graph(saved(text))


@pytest.mark.parametrize(
    ("text", "message", "header", "names"),
    [
        ("New York Boston\n", "hold spaces, or an edge with a label", "source target label", "New York"),
        ("Ulm San Jose 2\nKiel San Jose 3\n", "hold spaces, or an edge", "source target a b", "Ulm San Kiel"),
        ("e 1 2\ne 2 3\n", "DIMACS edge, or a weighted edge of a node `e`", "p edge 3 2", "1 2 3"),
        ("e 1 2\ne 2 3\n", "`p edge NODES EDGES`, or with the header", "source target weight", "e 1 2"),
        ("0 1 2\n1 2 3\n2 3 1\n", "weights, or an adjacency matrix", "source target weight", "0 1 2 3"),
        ("0 1 2\n1 2 3\n2 3 4\n3 4 5\n", "weights, or an adjacency", "source target weight", "0 1 2 3 4"),
    ],
)
def test_a_first_line_decides_between_two_readings(saved, text, message, header, names):
    with pytest.raises(InputError, match=message):
        read_graph(saved(text))
    assert read_graph(saved(f"{header}\n{text}")).names == names.split()


@pytest.mark.parametrize("order", [*itertools.permutations(["York", "New York", "Boston", "New Haven"], 3)])
def test_a_name_within_another_is_never_misread_without_a_word(tmp_path, order):
    graph = nx.path_graph(order)
    nx.write_adjlist(graph, tmp_path / "graph")
    try:
        names, edges, notes = read_graph(tmp_path / "graph")
    except InputError as error:
        assert "commas" in str(error)
    else:
        is_right = (names, edges) == (list(order), [(0, 1), (1, 2)])
        assert is_right or "'New York' may be one name, or the nodes 'New' and 'York'" in notes[0]
    nx.write_adjlist(graph, tmp_path / "graph", delimiter=",")
    assert read_graph(tmp_path / "graph")[:2] == (list(order), [(0, 1), (1, 2)])


def test_a_sparse_matrix_cannot_claim_any_size(tmp_path, saved):
    np.savez(tmp_path / "huge.npz", row=[0], col=[1], data=[1], shape=[2 * 10**9] * 2)
    np.savez(tmp_path / "large.npz", row=[0], col=[1], data=[1], shape=[5 * 10**6] * 2)
    savemat(tmp_path / "tall.mat", {"A": sparse.csc_array((2 * 10**9, 1))})
    saved("%%MatrixMarket matrix coordinate pattern symmetric\n2000000000 2000000000 1\n2 1\n", "huge.mtx")
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="limit of (4|10),000,000"):
            read_graph(path)
