"""Graphs written as each node with its neighbours."""

import re
from collections import Counter
from pathlib import Path

from dadmm_mpi.readers.graphs.listing import Listing, node_name
from dadmm_mpi.readers.tables.cells import name_key, trim
from dadmm_mpi.readers.tables.rows import Row
from dadmm_mpi.readers.text import quoted, refusal

_LIST_NAME = re.compile(r"neighbou?r(s|\d+|list|ids)|adjacen(t|cy)(nodes|list|to)?|nachbarn")
_AFTER_COLON = re.compile(r"([^:]+):(?=[\s\[]|$)(.*)")
_NOTE = "each row is read as a node and its neighbours"


def read_colon_lists(lines: dict[int, str]) -> Listing | None:
    """Lines such as `1: 2 5` or `a: [b, c]`; None if there are others."""
    matches = [_AFTER_COLON.fullmatch(line) for line in lines.values()]
    if not matches or not all(matches):
        return None
    lists = [(match[1].strip("'\" "), match[2]) for match in matches if match]
    nodes = {node for node, _ in lists}
    return _listing([[node, *_names_in([others], nodes)] for node, others in lists])


def is_neighbors_header(cells: tuple[str, ...]) -> bool:
    """Whether the cells are like `node neighbours`."""
    return len(cells) > 1 and bool(_LIST_NAME.fullmatch(name_key(cells[1])))


def read_neighbor_rows(rows: list[Row], has_header: bool, path: Path) -> Listing | None:
    """The graph in rows of neighbours, or None if they are not that. Three columns may also be edges."""
    head = rows[0].cells
    firsts = {row.cells[0] for row in rows}
    if is_neighbors_header(head) and len(rows) > 1:
        for line, cells in rows[1:]:
            if twice := [cell for cell, count in Counter(cells).items() if count > 1 and cell.isalpha()]:
                cause = f"{quoted(twice[0])} may be listed twice, or be part of a name with a space"
                raise refusal(path, f"{cause}; list it once, or separate the names by commas", line)
        return _listing([[first, *_names_in(rest, firsts)] for _, (first, *rest) in rows[1:]])
    if len(firsts) < len(rows):
        return None
    body = rows[1:] if has_header else rows
    lists = [[node_name(cell) for cell in row.cells if cell] for row in body]
    if not all(lists) or max(map(len, lists)) < 3 or any(len(set(names)) < len(names) for names in lists):
        return None
    nodes = {names[0] for names in lists}
    arcs = {(node, other) for node, *others in lists for other in others}
    if len(nodes) < len(lists) or any(other not in nodes for _, other in arcs):
        return None
    if len(set(map(len, lists))) == 1 and any((b, a) not in arcs for a, b in arcs):
        if has_header:
            return None
        cause = "each row may be an edge with a weight, or a node with its neighbours"
        fix = "add the header `source target weight` or `node neighbours`"
        raise refusal(path, f"{cause}; {fix}", rows[0].line)
    return _listing(lists)


def _names_in(cells: list[str], nodes: set[str]) -> list[str]:
    pieces = [piece for cell in cells for piece in re.split(r"[,;|]", cell.strip("[]{}() \t"))]
    parts = [trim(piece).strip("'\"") for piece in pieces]
    return [name for part in parts for name in ([part] if part in nodes else part.split())]


def _listing(lists: list[list[str]]) -> Listing:
    edges = [(node_name(node), node_name(other)) for node, *others in lists for other in others]
    once = {frozenset(edge): edge for edge in edges}  # both ends list an edge, which is no repeat
    return Listing(list(once.values()), [node_name(names[0]) for names in lists], notes=[_NOTE])
