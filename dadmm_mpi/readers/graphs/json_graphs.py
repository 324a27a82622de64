"""Graphs in JSON: NetworkX's node-link and adjacency data, a map of neighbours, or a list of pairs.

NetworkX's own readers would invent missing nodes, and merge repeats before they can be counted.
"""

import ast
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from dadmm_mpi.errors import InputError
from dadmm_mpi.readers.graphs.end_columns import SET_COLUMNS, end_columns, numbered_ends
from dadmm_mpi.readers.graphs.listing import DeclaredEdge, DeclaredNode, Listing, declared_listing
from dadmm_mpi.readers.text import refusal


def read_printed_graph(text: str, path: Path) -> Listing:
    """A graph as Python prints it, such as `[(0, 1), (1, 2)]`."""
    try:
        data = ast.literal_eval(text.strip())
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        raise refusal(path, "expected a list of pairs, or a map from nodes to their neighbours") from None
    return listing_of(data, path)


def listing_of(data: object, path: Path) -> Listing:
    """The graph in a document's plain data."""
    try:
        if isinstance(data, dict) and isinstance(data.get("nodes"), list):
            return _with_nodes(data, path)
        pairs = data.get("edges", data.get("links", data)) if isinstance(data, dict) else data
        if isinstance(pairs, dict):
            ends = [(_name(node), _name(other)) for node in pairs for other in _listed(pairs[node])]
            return Listing(ends, list(map(_name, pairs)))
        return Listing(list(map(_ends, _listed(pairs))))
    except InputError:
        raise
    except (KeyError, TypeError, ValueError):
        cause = "expected `nodes` and `edges` as NetworkX's node_link_data gives them, or a list of pairs"
        cause += f"; for a list of records, name their two fields with {SET_COLUMNS}"
        raise refusal(path, cause) from None


def _with_nodes(data: dict[str, Any], path: Path) -> Listing:
    names = [_name(node["id"] if isinstance(node, dict) else node) for node in data["nodes"]]
    if "adjacency" in data:
        lists = zip(names, data["adjacency"], strict=True)
        ends = [(name, _name(other["id"])) for name, others in lists for other in others]
    else:
        ends = list(map(_ends, _listed(data["edges"] if "edges" in data else data["links"])))
    nodes = [DeclaredNode(name) for name in names]
    edges = [DeclaredEdge(*pair) for pair in ends]
    return declared_listing(nodes, edges, data.get("directed") is True, path)


def _listed(value: object) -> Iterable[object]:
    if not isinstance(value, list | tuple | dict):
        raise TypeError
    return value


def _ends(edge: object) -> tuple[str, str]:
    if isinstance(edge, dict):
        keys = list(map(str, edge))
        if not {"source", "target"} <= edge.keys():
            ends = end_columns(keys) or numbered_ends(keys)
            if ends:
                return _name(edge[keys[ends[0]]]), _name(edge[keys[ends[1]]])
        return _name(edge["source"]), _name(edge["target"])
    source, target, *attributes = _listed(edge)
    if not all(isinstance(item, dict) for item in attributes):  # this may be a row of a matrix
        raise TypeError
    return _name(source), _name(target)


def _name(node: object) -> str:
    if node is None or isinstance(node, dict):
        raise TypeError
    return str(tuple(node) if isinstance(node, list) else node)  # JSON has no tuples
