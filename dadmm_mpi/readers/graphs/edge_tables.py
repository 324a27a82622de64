"""Nodes and edges from rows of cells: edge lists and adjacency matrices."""

import re
from pathlib import Path

import numpy as np

from dadmm_mpi.readers.graphs.ambiguity import refuse_edges_as_matrix, refuse_other_layouts
from dadmm_mpi.readers.graphs.end_columns import (
    SET_COLUMNS,
    EdgeColumns,
    Ends,
    end_columns,
    given_ends,
    guess_ends,
    numbered_ends,
)
from dadmm_mpi.readers.graphs.listing import Listing, check_claimed_nodes, node_name
from dadmm_mpi.readers.graphs.neighbor_lists import read_neighbor_rows
from dadmm_mpi.readers.tables.cells import (
    bare_key,
    columns_called,
    folded,
    is_missing,
    is_number,
    number,
    trim,
)
from dadmm_mpi.readers.tables.layout import is_comment, looks_like_unit
from dadmm_mpi.readers.tables.rows import Row
from dadmm_mpi.readers.text import listed, quoted, refusal

_SPEAKS_OF_EDGES = re.compile(r"(?i)edge|graph|sym\b")
_NO_UNIT = re.compile(r"(?i)id|#|no\.?|nr\.?|units?|text|name|node|bus")
_MAX_MERGES_NAMED = 10
_SAMPLE_ROWS = 50
# A short edge list may happen to be square. From this size, by (symmetric, hollow), it counts as a matrix.
_LEAST_SIZE = {(True, True): 1, (True, False): 3, (False, True): 4, (False, False): 6}


def read_listing(rows: list[Row], path: Path, columns: EdgeColumns | None = None) -> Listing:
    """The graph in rows of cells: lists of neighbours, an adjacency matrix or an edge list."""
    is_matrix_market = bool(rows) and rows[0].cells[0].startswith("%%MatrixMarket")
    if is_matrix_market and "coordinate" not in " ".join(rows[0].cells):
        raise refusal(path, "a dense Matrix Market file is not read; save an edge list", 1)
    declared = any(_SPEAKS_OF_EDGES.search(" ".join(row.cells)) for row in filter(is_comment, rows))
    rows = [_cleaned(row) for row in rows if not is_comment(row)]
    if not rows:
        raise refusal(path, "the file holds no edges")
    if is_matrix_market:
        return _matrix_market(rows, path)
    units = _row_of_units(rows)
    notes = []
    if units is not None:
        notes.append(f"line {rows.pop(units).line} was taken for the columns' units")
    listing = _by_given_columns(rows, columns, path) if columns else _by_layout(rows, path, declared)
    listing.notes[:0] = notes
    return listing


def _by_layout(rows: list[Row], path: Path, declared: bool) -> Listing:
    start = _title_count(rows)
    notes = [f"line {row.line} was taken for a title and left out" for row in rows[:start]]
    rows = rows[start:]
    if _is_numbered_header(rows):
        index_cells = rows[0].cells[: rows[0].cells.index("0")]
        rows[0] = Row(rows[0].line, (*index_cells, "source", "target"))
    is_titled = not end_columns(rows[0].cells) and _has_words_above_numbers(rows)
    listing = None
    if not _numbered_ends(rows):
        listing = read_neighbor_rows(rows, is_titled, path) or _adjacency(rows, path)
    listing = listing or _edge_list(rows, path, declared)
    listing.notes[:0] = notes
    return listing


def _row_of_units(rows: list[Row]) -> int | None:
    """The place of a row such as `-,-,km` below the header."""
    head = rows[:_SAMPLE_ROWS]
    for place in range(1, len(head) - 1):
        if any(map(is_number, head[place - 1].cells + head[place].cells)):
            break
        if _holds_units(head[place - 1].cells, head[place].cells, head[place + 1 :]):
            return place
    return None


def _holds_units(header: tuple[str, ...], cells: tuple[str, ...], body: list[Row]) -> bool:
    words = {cell for cell in cells if cell.strip("-–[]() ")}
    if len(header) < len(cells) or end_columns(cells) or any(words & {*row.cells} for row in body):
        return False
    # The cells under the ends hold no names. Any other word above a number may be a unit, such as `Ohm`.
    unnamed = [
        cell for cell in cells if cell not in words or looks_like_unit(cell) or _NO_UNIT.fullmatch(cell)
    ]
    is_above_number = any(a in words and is_number(b) for a, b in zip(cells, body[0].cells, strict=False))
    return len(unnamed) >= 2 and (is_above_number or not words)


def _title_count(rows: list[Row]) -> int:
    """How many rows stand above the header or the data."""
    count = 0
    while count + 1 < len(rows) and _is_title(rows[count:]):
        count += 1
    return count


def _is_numbered_header(rows: list[Row]) -> bool:
    """The `0,1` that pandas writes above a list of edges, where an index or the nodes' names give it away."""
    head = rows[0].cells
    firsts = [row.cells[0] for row in rows[1:]]
    if head in (("", "0", "1"), ("", "0", "1", "2")):
        return len(firsts) != len(head) - 1 or not all(map(is_number, rows[1].cells))  # else a matrix
    return head in (("0", "1"), ("0", "1", "2")) and bool(firsts) and not any(map(is_number, firsts))


def _with_spellings_merged(listing: Listing) -> Listing:
    usual: dict[str, str] = {}
    meaning = {name: usual.setdefault(folded(name), name) for name in listing.nodes}
    merged = [f"{quoted(name)} counts as {quoted(same)}" for name, same in meaning.items() if name != same]
    notes = [listed(merged, _MAX_MERGES_NAMED)] if merged else []
    edges = [(meaning[a], meaning[b]) for a, b in listing.edges]
    return Listing(edges, list(usual.values()), notes=listing.notes + notes)


def _cleaned(row: Row) -> Row:
    """The row without an arrow between the ends, and without empty cells after the last."""
    cells = list(map(trim, row.cells))
    if cells[0] != "--":  # else this is a row of units, with dashes for none
        cells = [cell for cell in cells if cell not in ("--", "->", "<->")]
    while cells and not cells[-1]:
        cells.pop()
    return Row(row.line, tuple(cells) or ("",))


def _is_title(rows: list[Row]) -> bool:
    """Whether the first row is a title: words above a header, or above numbers that they cannot head."""
    first = rows[0].cells
    second = rows[1].cells
    if is_number(first[0]) or not first[0] or end_columns(first):
        return False
    if end_columns(second) or (len(second) > 2 and _numbered_ends(rows[1:]) and not {*first} & {*second}):
        return True
    has_numbers_below = len(rows) > 2 and all(is_number(row.cells[0]) for row in rows[-2:])
    if len(first) == 1:
        return has_numbers_below or " " in first[0]
    return has_numbers_below and not is_number(second[0])


def _value(cell: str) -> float | None:
    return {"true": 1.0, "false": 0.0}.get(cell.lower(), number(cell))


def _adjacency(rows: list[Row], path: Path) -> Listing | None:
    """The graph of a square matrix, with or without labels; None if the rows are not one."""
    head = rows[0].cells
    count = len(rows) - 1
    names = [node_name(cell) for cell in head[-count:]]
    labelled = count > 1 and len(head) in (count, count + 1) and len(set(names)) == count
    sides = [node_name(row.cells[0]) for row in rows[1:]]
    labelled = labelled and (sides == names or not end_columns(head))
    is_ragged = any(len(row.cells) != count for row in rows)
    has_room = not is_number(head[0]) or (len(head) == count and is_ragged)
    has_sides = labelled and sorted(sides) == sorted(names) and has_room
    if has_sides:
        by_name = dict(zip(sides, rows[1:], strict=True))
        body = [Row(by_name[name].line, by_name[name].cells[1:]) for name in names]
    elif labelled and len(head) == count and (count > 3 or head == ("0", "1", "2") or not is_number(head[0])):
        body = rows[1:]
    else:
        names = [str(i) for i in range(len(rows))]
        body = rows
        labelled = False
    size = len(names)
    widths = {len(row.cells) for row in body}
    if max(widths) > size or (not labelled and widths != {size}):
        return None
    matrix = np.zeros((size, size))
    for i, row in enumerate(body):
        values = [0.0 if is_missing(cell) else _value(cell) for cell in row.cells]
        if None in values:
            if size > 4 and values.count(None) == 1 and i > 0:
                raise refusal(path, f"{quoted(row.cells[values.index(None)])} is not a number", row.line)
            return None
        matrix[i, : len(values)] = values
    linked = (matrix != 0) & np.isfinite(matrix)  # a table of distances marks no link by infinity
    hollow = not linked.diagonal().any()
    symmetric = np.array_equal(matrix, matrix.T)
    if size < _LEAST_SIZE[symmetric, hollow] and not np.isin(matrix, (0, 1)).all():
        return None
    if not has_sides:
        refuse_edges_as_matrix(rows if is_number(head[0]) else body, path)
    notes = ["the matrix is not symmetric; each edge is used both ways"] if (linked != linked.T).any() else []
    if not np.isin(matrix[linked], 1).all():
        notes.append("the matrix's weights are ignored: every entry that is not 0 is an edge")
    edges = [(names[i], names[j]) for i, j in np.argwhere(np.triu(linked | linked.T, 1))]
    return Listing(edges, names, notes=notes)


def _edge_list(rows: list[Row], path: Path, declared: bool = True) -> Listing:
    head = rows[0].cells
    ends = end_columns(head) or _numbered_ends(rows)
    if ends and _is_edge_like_header(rows):
        header = Row(0, ("source", "target", "weight")[: len(head)])
        listing = _edges([header, *rows], (0, 1), True, path)
        listing.notes.insert(
            0, f"line {rows[0].line} was taken for an edge; a header would be `source,target`"
        )
        return listing
    if ends:
        return _edges(rows, ends, True, path)
    has_header = _has_words_above_numbers(rows)
    body = _body(rows, has_header, path)
    keys = [bare_key(cell) for cell in head] if has_header else []
    refuse_other_layouts(body, keys, declared, path)
    listing = _edges(rows, guess_ends(body, keys, path), has_header, path)
    if has_header:
        hint = f"; {SET_COLUMNS} names the ends of the edges" if len(head) > 2 else ""
        listing.notes.insert(0, f"line {rows[0].line} was taken for a header{hint}")
    return listing


def _by_given_columns(rows: list[Row], columns: EdgeColumns, path: Path) -> Listing:
    names = [column for column in columns if isinstance(column, str)]
    if names:  # the header is the row that has them, below any titles
        head = rows[:_SAMPLE_ROWS]
        matches = [sum(bool(columns_called(name, row.cells)) for name in names) for row in head]
        start = matches.index(max(matches)) if any(matches) else _title_count(rows)
    else:
        start = _title_count(rows)
    notes = [f"line {row.line} was taken for a title and left out" for row in rows[:start]]
    rows = rows[start:]
    is_named = names or end_columns(rows[0].cells) or _numbered_ends(rows)
    has_header = bool(is_named) or _has_words_above_numbers(rows)
    listing = _edges(rows, given_ends(columns, rows[0].cells, path, rows[0].line), has_header, path)
    if not has_header and not any(map(is_number, rows[0].cells)):
        notes.append(f"line {rows[0].line} was taken for an edge; if it is a header, give `columns` by name")
    listing.notes[:0] = notes
    return listing


def _body(rows: list[Row], has_header: bool, path: Path) -> list[Row]:
    body = [row for row in rows if row.cells != rows[0].cells] if has_header else rows
    if not body:
        raise refusal(path, "there is a header, but no edges below it", rows[0].line)
    return body


def _edges(rows: list[Row], ends: Ends, has_header: bool, path: Path) -> Listing:
    head = rows[0].cells
    body = _body(rows, has_header, path)
    listing = Listing()
    keys = [bare_key(cell) for cell in head] if has_header else []
    has_bare_weight = not keys and len(head) == 3 and 2 not in ends
    weight = 2 if has_bare_weight else None
    if "weight" in keys:
        weight = keys.index("weight")
    for row, pair in zip(body, _pairs(body, ends, path), strict=True):
        listing.nodes += pair
        if weight is None or weight >= len(row.cells) or _value(row.cells[weight]) != 0:
            listing.edges.append(pair)
    if any(len(row.cells) > 2 for row in body):
        is_named = has_header and rows[0].line and max(ends) < len(head)
        source, target = (quoted(head[j]) if is_named else j for j in ends)
        listing.notes.append(
            f"the ends of the edges are columns {source} and {target}; weights and other columns are ignored"
        )
    if len(listing.edges) < len(body):
        listing.notes.append(f"edges of weight 0 were dropped: {len(body) - len(listing.edges)}")
    return _with_spellings_merged(listing)


def _numbered_ends(rows: list[Row]) -> Ends | None:
    """The ends under a header such as `name,bus0,bus1`, unless those are the names of nodes."""
    head = rows[0].cells
    ends = None if any(map(is_number, head)) else numbered_ends(head)
    if ends is None:
        return None
    names = {head[j] for j in ends}
    leading = 2 if max(ends) == 1 else 1  # the cells in which a list without a header has its nodes
    return None if any(names & {*row.cells[:leading]} for row in rows if row.cells != head) else ends


def _is_edge_like_header(rows: list[Row]) -> bool:
    """Whether a header such as `Bus 1,Bus 2` is an edge, as the rows below hold such names too."""
    head = rows[0].cells
    if not re.search(r"\d", head[0]) or not all(map(is_number, head[2:])):
        return False
    stem = head[0].rstrip("0123456789")
    return any(row.cells != head and row.cells[0].rstrip("0123456789") == stem for row in rows)


def _has_words_above_numbers(rows: list[Row]) -> bool:
    columns = list(zip(*(row.cells for row in rows[1:_SAMPLE_ROWS]), strict=False))[: len(rows[0].cells)]
    return not any(map(is_number, rows[0].cells)) and any(all(map(is_number, column)) for column in columns)


def _is_word(name: str) -> bool:
    return name.isalpha() or not is_number(name)  # `inf` is no node number


def _pairs(rows: list[Row], ends: tuple[int, int], path: Path) -> list[tuple[str, str]]:
    for line, cells in rows:
        if len(cells) <= max(ends) or not all(cells[end] for end in ends):
            raise refusal(path, f"{quoted(' '.join(cells))} is not an edge, which needs two nodes", line)
    pairs = [(node_name(cells[ends[0]]), node_name(cells[ends[1]])) for _, cells in rows]
    named = [(row.line, n) for row, pair in zip(rows, pairs, strict=True) for n in pair if _is_word(n)]
    # A word used once among numbers is a slip, and so is `NA`; a hub called `server` is used again.
    words = {name for _, name in named}
    if words and (all(map(is_missing, words)) or len(named) == len(words) <= len(pairs) / 2):
        raise refusal(path, f"{quoted(named[0][1])} is not a node number like the others", named[0][0])
    return pairs


def _matrix_market(rows: list[Row], path: Path) -> Listing:
    size = rows[0].cells
    if len(size) != 3 or size[0] != size[1] or not re.fullmatch(r"\d{1,18}", size[0]):
        raise refusal(path, "expected the size of a square matrix", rows[0].line)
    check_claimed_nodes(int(size[0]), path)
    listing = _edge_list([Row(rows[0].line, ("source", "target", "weight")), *rows[1:]], path)
    listing.nodes += map(str, range(1, int(size[0]) + 1))
    return listing
