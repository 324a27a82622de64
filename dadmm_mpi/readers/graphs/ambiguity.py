"""Telling an edge list from what only looks like one: positions, counts, a header, an adjacency list."""

import re
from pathlib import Path

from dadmm_mpi.readers.graphs.end_columns import EDGE_IDS, SET_COLUMNS
from dadmm_mpi.readers.graphs.listing import WHOLE, node_name
from dadmm_mpi.readers.tables.cells import is_number, readings
from dadmm_mpi.readers.tables.rows import Row
from dadmm_mpi.readers.text import quoted, refusal

COORDINATE = re.compile(
    r"(pos|coord)?[xyz](location|loc|pos|position|coord|coordinate|k?m)?|lat(itude)?|lo?ng?|longitude"
)
_ONE_EDGE_PER_LINE = (
    "write one edge per line, quote names with spaces, or add a header that names `source` and `target`"
)


def refuse_other_layouts(rows: list[Row], keys: list[str], declared: bool, path: Path) -> None:
    """Where no header names the ends of the edges, make sure that the rows are edges at all.

    `keys` are the header's names, if there is one; `declared` is whether a comment speaks of edges.
    """
    line, head = rows[0]
    if not keys:
        _refuse_broken_matrix(rows, path)
    names_coordinates = sum(bool(COORDINATE.fullmatch(key)) for key in keys) >= 2
    if names_coordinates or _are_positions(rows, keys) or (not keys and not declared and _are_points(rows)):
        fix = "use `graph: {kind: geometric, positions: FILE}`, or add the header `source target`"
        if keys:
            fix += f" or {SET_COLUMNS}"
        raise refusal(path, f"these look like positions of nodes, not edges; {fix} if they are edges", line)
    if keys:
        return
    others = {node_name(cell) for row in rows[1:] for cell in row.cells[:2]}
    if len(rows) > 2 and head == (str(len(others)), str(len(rows) - 1)):
        cause = "this may be the counts of nodes and edges; put # before it, or move it down if it is an edge"
        raise refusal(path, cause, line)
    if len(rows) > 2 and not any(is_number(cell) or cell in others for cell in head):
        cause = "this may be a header or an edge; name the columns `source` and `target`"
        cause += f", or give their names with {SET_COLUMNS}"
        raise refusal(path, cause, line)
    has_one_edge = len({row.cells[:2] for row in rows}) == 1
    if has_one_edge and len({row.cells for row in rows}) > 1 and len(head) > 2:
        cause = "every row joins the same two nodes; if names hold spaces, separate them by commas"
        raise refusal(path, cause, line)
    usual_width = max(2, min(len(row.cells) for row in rows))
    for line, cells in rows:
        has_weight = len(cells) == 3 and is_number(cells[2]) and not WHOLE.fullmatch(cells[2])
        if len(cells) > 4 or (len(cells) > usual_width and not has_weight):
            cause = f"a row of {len(cells)} cells fits neither this edge list nor a square matrix"
            raise refusal(path, f"{cause}; {_ONE_EDGE_PER_LINE}", line)


def refuse_edges_as_matrix(rows: list[Row], path: Path) -> None:
    """Refuse a short list of weighted edges that is also a symmetric matrix by chance."""
    if not all(len(cells) in (3, 4) and is_number(cells[2]) for _, cells in rows):
        return
    ends = [frozenset(map(node_name, cells[:2])) for _, cells in rows]
    are_edges = len(set(ends)) == len(ends) and all(len(e) == 2 and all(map(str.isdecimal, e)) for e in ends)
    if are_edges and not any(0 in readings(cells[2]) for _, cells in rows):
        cause = "these rows may be edges with weights, or an adjacency matrix"
        fix = "add the header `source target weight`, or name the matrix's rows and columns"
        raise refusal(path, f"{cause}; {fix}", rows[0].line)


def _refuse_broken_matrix(rows: list[Row], path: Path) -> None:
    """Refuse three or more rows of 0 and 1 that are no matrix. As a list they would hold one edge at most."""
    numbers = {node_name(cell) for row in rows for cell in row.cells if is_number(cell)}
    words = [(row.line, cell) for row in rows for cell in row.cells if cell and not is_number(cell)]
    if min(len(rows), len(rows[0].cells)) < 3 or numbers != {"0", "1"} or len(words) >= len(rows):
        return
    if words:
        line, word = words[0]
        raise refusal(path, f"{quoted(word)} in this adjacency matrix is not a number", line)
    line, cells = next((row for row in rows if len(row.cells) != len(rows)), rows[0])
    cause = f"this is not a square matrix: it has {len(rows)} rows, and this one has {len(cells)} cells"
    raise refusal(path, cause, line)


def _are_positions(rows: list[Row], keys: list[str]) -> bool:
    """Whether the rows could be `id x y`, or `x y` with numbers that no node would have."""
    if any(len(row.cells) < 2 or not is_number(row.cells[1]) for row in rows):
        return False
    firsts = [node_name(row.cells[0]) for row in rows]
    seconds = [node_name(row.cells[1]) for row in rows]
    if not all(map(WHOLE.fullmatch, seconds)) or min(map(int, seconds)) < 0:
        return True
    if all(map(is_number, firsts)) and not all(map(str.isdecimal, firsts)):
        return True
    has_edge_ids = bool(keys) and keys[0] in EDGE_IDS
    if has_edge_ids or len(set(firsts)) < len(rows) or min(len(row.cells) for row in rows) < 3:
        return False
    if not all(map(WHOLE.fullmatch, firsts)):
        return len(set(seconds)) > 1
    # Each id once, then two numbers. Weighted graphs that look like this are mostly rings, lines and stars.
    jumps = sum(abs(int(a) - int(b)) != 1 for a, b in zip(firsts, seconds, strict=True))
    regular = jumps <= 1 or len(set(seconds)) == 1
    return not regular or any(0 in readings(row.cells[2]) for row in rows)


def _are_points(rows: list[Row]) -> bool:
    """Whether pairs of whole numbers make a poor graph and good `x y`: a lattice, or scattered points.

    Scattered points, read as edges, leave gaps among the node numbers and fall apart.
    """
    names = [[node_name(cell) for cell in row.cells] for row in rows]
    if not all(len(pair) == 2 and all(map(WHOLE.fullmatch, pair)) for pair in names):
        return False
    pairs = {(int(x), int(y)) for x, y in names}
    xs, ys = map(set, zip(*pairs, strict=True))
    if min(len(xs), len(ys)) > 1 and len(pairs) == len(xs) * len(ys) and any(x == y for x, y in pairs):
        return True
    nodes = xs | ys
    if len(nodes) > max(nodes) - min(nodes):
        return False
    import networkx as nx

    return not nx.is_connected(nx.Graph(pairs))
