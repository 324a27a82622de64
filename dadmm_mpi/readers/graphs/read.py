"""Communication graphs and node positions from users' files."""

import re
from collections.abc import Callable, Sequence
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.readers.documents.named_arrays import read_named_arrays
from dadmm_mpi.readers.documents.read import read_document
from dadmm_mpi.readers.graphs.ambiguity import COORDINATE
from dadmm_mpi.readers.graphs.dimacs import read_dimacs
from dadmm_mpi.readers.graphs.edge_tables import read_listing
from dadmm_mpi.readers.graphs.end_columns import EdgeColumns
from dadmm_mpi.readers.graphs.gml import read_gml
from dadmm_mpi.readers.graphs.graphml import read_graphml
from dadmm_mpi.readers.graphs.json_graphs import listing_of, read_printed_graph
from dadmm_mpi.readers.graphs.listing import WHOLE, Listing, check_claimed_nodes
from dadmm_mpi.readers.graphs.neighbor_lists import read_colon_lists
from dadmm_mpi.readers.graphs.networkx_lists import read_networkx
from dadmm_mpi.readers.other_formats import naming_other_formats
from dadmm_mpi.readers.tables.cells import bare_key, name_key
from dadmm_mpi.readers.tables.options import DETECTED
from dadmm_mpi.readers.tables.read import read_matrix, read_rows, read_table
from dadmm_mpi.readers.tables.rows import Row, split_text
from dadmm_mpi.readers.tables.workbook import split_workbook
from dadmm_mpi.readers.text import decode, quoted, read_bytes, refusal, suffix_of

_ID = re.compile(r"(node|mote|sensor|agent|bus)?(id|no|nr|number|index|name)?")
# A line such as `(0, 1),` from Python, but not a row of units such as `[-],[-],[km]`.
_PRINTED_PAIR = re.compile(r"(?m)^[ \t]*[(\[](?![^()\[\]\n]*[)\]] *, *[(\[])(.*,.*)[)\]],?[ \t]*$")
_HEAD = 10_000  # characters, within which GML shows itself
_OTHER_FORMATS = {".net": "Pajek", ".dot": "DOT", ".gv": "DOT", ".g6": "graph6", ".s6": "sparse6"}


class GraphFile(NamedTuple):
    """A file's graph, with its nodes numbered as agents."""

    names: list[str]  # what the file calls node 0, 1, ...
    edges: list[tuple[int, int]]  # distinct, sorted, and each with its smaller node first
    notes: list[str]  # what was merged, dropped or renumbered


def read_graph(path: Path, agents: Sequence[str] = (), columns: EdgeColumns | None = None) -> GraphFile:
    """Read a list of edges or of neighbours, a matrix, GraphML, GML, DIMACS or JSON, by its content.

    `agents` are the names that the problem has for its agents. Nodes with those names take their order.
    With `columns`, the file is a table of edges.
    """
    with naming_other_formats(path):
        listing = _read_table_of_edges(path, columns) if columns else _read(path)
    ids = _in_numeric_order(list(dict.fromkeys(chain(listing.nodes, *listing.edges))), {})
    ids = _in_numeric_order(ids, listing.labels)  # NetworkX writes its node numbers as GML labels
    if not ids:
        raise refusal(path, "the graph has no nodes")
    by_name = _matched(ids, listing.labels, agents, path)
    ids = by_name or ids
    number = {name: i for i, name in enumerate(ids)}
    pairs = [(number[a], number[b]) for a, b in listing.edges if a != b]
    edges = sorted({(min(pair), max(pair)) for pair in pairs})
    names = [listing.labels.get(name, name) for name in ids]
    notes = listing.notes
    if len(pairs) < len(listing.edges):
        notes.append(f"self-loops were dropped: {len(listing.edges) - len(pairs)}")
    if len(edges) < len(pairs):
        notes.append(f"repeated edges were merged: {len(pairs) - len(edges)}")
    if by_name:
        notes.append("nodes were matched to the agents by name")
    elif names != [str(i) for i in range(len(names))]:
        notes.append(f"nodes '{names[0]}' to '{names[-1]}' were renumbered as agents 0 to {len(names) - 1}")
    return GraphFile(names, edges, notes)


def _matched(ids: list[str], labels: dict[str, str], agents: Sequence[str], path: Path) -> list[str] | None:
    """The node of each agent. None if the nodes go by other names, or just count the agents."""
    nodes = {name_key(labels.get(node, node)): node for node in ids}
    keys = dict.fromkeys(map(name_key, agents))
    if nodes.keys() == keys.keys() and len(ids) == len(nodes) == len(agents):
        return [nodes[key] for key in keys]
    are_numbers = any(nodes.keys() == {str(first + i) for i in range(len(ids))} for first in (0, 1))
    if are_numbers or nodes.keys().isdisjoint(keys):
        return None
    unmatched = [labels.get(node, node) for key, node in nodes.items() if key not in keys]
    mismatches = [f"{quoted(name)} is a node but not an agent" for name in unmatched]
    mismatches += [f"agent {quoted(agent)} is not a node" for agent in agents if name_key(agent) not in nodes]
    raise refusal(
        path,
        f"the nodes have the agents' names, but {mismatches[0] if mismatches else 'two names are alike'}",
    )


def _in_numeric_order(ids: list[str], labels: dict[str, str]) -> list[str]:
    shown = {name: labels.get(name, name) for name in ids}
    if all(map(WHOLE.fullmatch, shown.values())):
        return sorted(ids, key=lambda name: int(shown[name]))
    return ids


def _read(path: Path) -> Listing:
    data = read_bytes(path)
    if suffix_of(path) in (".npz", ".mat"):
        return _read_archive(path)
    if data.startswith(b"PK\x03\x04"):
        return read_listing(split_workbook(data, path, None), path)
    if data.startswith(b"\x93NUMPY"):
        return _from_array(read_matrix(path), path)
    declared = re.match(rb"<\?xml[^>]*encoding=.(?!utf)([\w-]+)", data, re.IGNORECASE)
    text = decode(data, path, declared[1].decode() if declared else None)
    if text.lstrip().startswith("<"):
        return read_graphml(text, path)
    if suffix_of(path) == ".gml" or re.search(r"(?im)^[ \t]*graph\s*\[", text[:_HEAD]):
        return read_gml(text, path)
    suffix = ".net" if text[:9].lower() == "*vertices" else suffix_of(path)
    if suffix in _OTHER_FORMATS:
        raise refusal(
            path, f"{_OTHER_FORMATS[suffix]} is not read; save an edge list, a matrix, GraphML or GML"
        )
    if suffix_of(path) in (".json", ".yaml", ".yml") or re.match(r'\s*\{\s*"', text):
        return listing_of(read_document(path).data, path)
    if re.match(r"\s*(\[\s*\(|\{)", text):
        return read_printed_graph(text, path)
    stripped = enumerate(map(str.strip, text.split("\n")), 1)
    lines = {number: line for number, line in stripped if line and not line.startswith(("#", "%"))}
    if listing := read_dimacs(lines, path) or read_networkx(text, lines, path) or read_colon_lists(lines):
        return listing
    text = re.sub(r"(?m)(?<=\S)[ \t]+(#[ \t]|\{).*$", "", text)  # trailing comments and NetworkX's attributes
    text = _PRINTED_PAIR.sub(r"\1", text)
    rows, _ = split_text(text, path, None, ".")
    listing = read_listing(rows, path)
    edges = listing.edges
    if text.startswith("0,1\n") and edges[:1] == [("0", "1")] and edges.count(edges[0]) == 1:
        listing.notes.append("line 1 is taken for an edge; if pandas wrote it, make it `source,target`")
    return listing


def _read_table_of_edges(path: Path, columns: EdgeColumns) -> Listing:
    if suffix_of(path) in (".gml", ".graphml", ".gexf", ".xml"):
        raise refusal(path, "`columns` is for a table of edges, and this format has no columns; leave it out")
    if split := read_rows(path, DETECTED._replace(decimal=".")):
        return read_listing(split.rows, path, columns)
    table = read_table(path)
    cells = zip(*([text or "" for text in table.texts(j)] for j in table.columns), strict=True)
    header = [Row(1, tuple(table.names))] if table.has_header else []
    return read_listing([*header, *map(Row, table.lines, cells)], path, columns)


def _read_archive(path: Path) -> Listing:
    record = read_named_arrays(path)
    matrices = [value for value in record.values() if getattr(value, "ndim", 0) == 2]
    if len(matrices) != 1:
        raise refusal(
            path, f"expected one adjacency matrix or array of edges, but found {len(matrices)} matrices"
        )
    (matrix,) = matrices
    if isinstance(matrix, np.ndarray):
        return _from_array(matrix, path)
    if matrix.shape[0] != matrix.shape[1]:
        raise refusal(path, f"the adjacency matrix has shape {matrix.shape}, but must be square")
    check_claimed_nodes(matrix.shape[0], path)
    edges = [(str(i), str(j)) for i, j in zip(*matrix.nonzero(), strict=True) if i != j]
    return Listing(sorted({(min(e), max(e)) for e in edges}), [str(i) for i in range(matrix.shape[0])])


def _from_array(array: Array, path: Path) -> Listing:
    return read_listing([Row(n, tuple(map(repr, row))) for n, row in enumerate(array.tolist(), 1)], path)


def read_positions(path: Path, on_note: Callable[[str], None] = lambda note: None) -> Array:
    """One row of two or three coordinates for each node, in the order of the file.

    `on_note` is told what was left out, and which columns were taken where their names do not say.
    """
    table = read_table(path, wide=True)
    keys = list(map(bare_key, table.names))
    columns = [j for j, key in enumerate(keys) if COORDINATE.fullmatch(key)]
    is_guess = len(columns) < 2
    if is_guess:
        columns = [j for j, key in enumerate(keys) if table.is_numeric(j) and not _ID.fullmatch(key)]
        if len(columns) > 2 and columns[0] == 0:
            first = table.numbers(0)
            are_whole_and_distinct = (first == np.round(first)).all() and len(set(first)) == len(first)
            if are_whole_and_distinct and (len(columns) > 3 or _are_ids(first, path)):
                columns = columns[1:]
    if len(columns) not in (2, 3):
        raise refusal(path, f"found {len(columns)} columns of coordinates; name two of them `x` and `y`")
    if len(columns) < len(table.names) and (is_guess or len(columns) > 2):
        taken = ", ".join(quoted(table.names[j]) for j in columns)
        table.note(f"the coordinates are columns {taken}; to choose others, name only those `x`, `y` and `z`")
    for note in table.notes:
        on_note(note)
    return np.column_stack([table.numbers(j) for j in columns])


def _are_ids(column: Array, path: Path) -> bool:
    if (np.diff(column) > 0).all() or np.ptp(column) == len(column) - 1:
        return True
    raise refusal(path, "the first column may be ids or a coordinate; add the header `id x y` or `x y z`")
