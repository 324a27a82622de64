"""Nodes and edges from rows of cells: edge lists and adjacency matrices."""

import re
from pathlib import Path

import numpy as np

from dadmm_mpi.readers.cells import is_missing, is_number, name_key, readings, trim, without_unit
from dadmm_mpi.readers.graph_markup import Listing
from dadmm_mpi.readers.layout import is_comment
from dadmm_mpi.readers.rows import Row
from dadmm_mpi.readers.text import quoted, refusal

COORDINATE = re.compile(
    r"(pos|coord)?[xyz](location|loc|pos|position|coord|coordinate|k?m)?|lat(itude)?|lo?ng?|longitude"
)

_THING = "(node|bus|agent|vertex|id|name|end)?"
_SOURCE = re.compile(rf"{_THING}(source|src|from|start|origin|tail|von){_THING}|fbus")
_TARGET = re.compile(rf"{_THING}(target|dst|dest|destination|to|end|head|nach){_THING}|tbus")
_PAIR = re.compile(r"(node|bus|agent|vertex|id|name|end)[1aiu] \1[2bjv]|u v|i j|\w+ neighbou?r")
_WHOLE = re.compile(r"[-+]?\d{1,18}")


def read_listing(rows: list[Row], path: Path) -> Listing:
    if rows and rows[0].cells[0].startswith("%%MatrixMarket") and "coordinate" not in " ".join(rows[0].cells):
        raise refusal(path, 1, "a dense Matrix Market file is not read; save an edge list")
    sized = bool(rows) and rows[0].cells[0].startswith("%%MatrixMarket")
    rows = [_cleaned(row) for row in rows if not is_comment(row)]
    if not rows:
        raise refusal(path, None, "the file holds no edges")
    if sized:
        return _matrix_market(rows, path)
    notes = []
    while len(rows) > 1 and _is_title(rows):
        notes.append(f"line {rows.pop(0).line} was taken for a title and left out")
    listing = _adjacency(rows, path) or _edge_list(rows, path)
    listing.notes[:0] = notes
    return listing


def _cleaned(row: Row) -> Row:
    """Without a trailing comment, NetworkX's `{attributes}`, an arrow between the ends, or padding."""
    cells = []
    for cell in map(trim, row.cells):
        if cells and (cell in ("#", "%") or cell.startswith(("{", "# ", "//"))):
            break
        if cell not in ("--", "->", "<->"):
            cells.append(re.sub(r"\s+#\s.*", "", cell))
        if " # " in cell:
            break
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return Row(row.line, tuple(cells) or ("",))


def _is_title(rows: list[Row]) -> bool:
    """Words above a header, or above numbers with which they cannot be a header."""
    first, second = rows[0].cells, rows[1].cells
    if is_number(first[0]) or not first[0] or _end_columns(first):
        return False
    if _end_columns(second):
        return True
    numbered = all(is_number(row.cells[0]) for row in rows[-2:]) and len(rows) > 2
    return numbered and (len(first) == 1 or not is_number(second[0])) or len(first) == 1 and " " in first[0]


def _value(cell: str) -> float | None:
    point, comma = readings(cell)
    return {"true": 1.0, "false": 0.0}.get(cell.lower(), comma if point is None else point)


def _node(cell: str) -> str:
    """One name for 7, 07, 7.0 and 7.0e+00."""
    if _WHOLE.fullmatch(cell):
        return str(int(cell))
    whole = re.fullmatch(r"\d{1,15}[.,]0+|\d\.\d+e\+0\d", cell) and float(cell.replace(",", ".")).is_integer()
    return str(int(float(cell.replace(",", ".")))) if whole else cell


def _adjacency(rows: list[Row], path: Path) -> Listing | None:
    """The graph of a square matrix, with or without labels; None if the rows are not one."""
    head, count = rows[0].cells, len(rows) - 1
    names = [_node(cell) for cell in head[-count:]]
    labelled = count > 1 and len(head) in (count, count + 1) and len(set(names)) == count
    labelled = labelled and not _end_columns(head)
    sides = [_node(row.cells[0]) for row in rows[1:]]
    if labelled and sorted(sides) == sorted(names) and (len(head) == count or not is_number(head[0])):
        by_name = dict(zip(sides, rows[1:], strict=True))
        body = [Row(by_name[name].line, by_name[name].cells[1:]) for name in names]
    elif labelled and len(head) == count and (count > 3 or not any(map(is_number, head))):
        body = rows[1:]
    else:
        names, body, labelled = [str(i) for i in range(len(rows))], rows, False
    size = len(names)
    widths = {len(row.cells) for row in body}
    if max(widths) > size or (not labelled and widths != {size}):
        return None
    matrix = np.zeros((size, size))
    for i, row in enumerate(body):
        values = [0.0 if is_missing(cell) else _value(cell) for cell in row.cells]
        if None in values:
            if size > 4 and sum(value is None for value in values) == 1 and i:
                raise refusal(path, row.line, f"{quoted(row.cells[values.index(None)])} is not a number")
            return None
        matrix[i, : len(values)] = values
    linked = (matrix != 0) & np.isfinite(matrix)  # a table of distances marks no link by infinity
    symmetric = np.array_equal(matrix, matrix.T)
    hollow = not linked.diagonal().any()
    if not (
        np.isin(matrix, (0, 1)).all()
        or (symmetric and (size > 2 or hollow))
        or (size > 3 and hollow)
        or size > 5
    ):
        return None  # a short edge list that happens to be square
    notes = (
        []
        if np.array_equal(linked, linked.T)
        else ["the matrix is not symmetric; each edge is used both ways"]
    )
    if not np.isin(matrix[linked], 1).all():
        notes.append("the matrix's weights are ignored: every entry that is not 0 is an edge")
    edges = [(names[i], names[j]) for i, j in np.argwhere(np.triu(linked | linked.T, 1))]
    return Listing(names, edges, notes=notes)


def _end_columns(cells: tuple[str, ...]) -> tuple[int, int] | None:
    """The columns of an edge's two ends, if this row is a header that names them."""
    keys = [name_key(cell) for cell in cells]
    source, target = ([j for j, key in enumerate(keys) if end.fullmatch(key)] for end in (_SOURCE, _TARGET))
    if source and target:
        return source[0], target[0]
    return next(((j, j + 1) for j in range(len(keys)) if _PAIR.fullmatch(" ".join(keys[j : j + 2]))), None)


def _edge_list(rows: list[Row], path: Path) -> Listing:
    head, listing = rows[0].cells, Listing()
    ends = _end_columns(head)
    columns = range(min(len(head), len(rows[-1].cells)))
    above_numbers = len(rows) > 1 and any(
        head[j]
        and not is_number(head[j])
        and all(is_number(r.cells[j]) for r in rows[1:50] if j < len(r.cells))
        for j in columns
    )
    has_header = bool(ends) or (above_numbers and not any(map(is_number, head)))
    body = rows[has_header:]
    if not body:
        raise refusal(path, rows[0].line, "there is a header, but no edges below it")
    keys = [name_key(without_unit(cell)) for cell in head] if has_header else []
    if not ends:
        if sum(bool(COORDINATE.fullmatch(key)) for key in keys) >= 2 or _are_positions(body):
            cause = "these look like positions of nodes, not edges; use `graph: {kind: geometric, positions: FILE}`"
            raise refusal(path, rows[0].line, f"{cause}, or add the header `source target` if they are edges")
        _refuse_other_layouts(body, has_header, path)
        ends = (
            (1, 2)
            if keys and (not keys[0] or keys[0] in ("id", "edge", "link", "edgeid")) and len(keys) > 2
            else (0, 1)
        )
    weight = keys.index("weight") if "weight" in keys else 2 if not keys and len(head) == 3 else None
    unlinked = 0
    numbered = sum(
        is_number(row.cells[-1 if len(row.cells) == 1 else ends[0]])
        for row in body[:100]
        if len(row.cells) == 1 or len(row.cells) > ends[0]
    ) > 0.8 * len(body[:100])
    for line, cells in body:
        if has_header and cells == head:
            continue
        if len(cells) == 1 and is_number(cells[0]) and ends == (0, 1) or len(cells) <= max(ends):
            raise refusal(path, line, f"{quoted(' '.join(cells))} is not an edge, which needs two nodes")
        pair = (_node(cells[ends[0]]), _node(cells[ends[1]]))
        for name in pair:
            if not name or (numbered and not is_number(name)):
                raise refusal(path, line, f"{quoted(name)} is not a node number like the others")
        listing.nodes += pair
        if weight is not None and weight < len(cells) and _value(cells[weight]) == 0:
            unlinked += 1
        else:
            listing.edges.append(pair)
    if has_header and not _end_columns(head):
        listing.notes.append(f"line {rows[0].line} was taken for a header")
    if any(len(row.cells) > 2 for row in body):
        listing.notes.append("weights and other columns beside an edge's two ends are ignored")
    if unlinked:
        listing.notes.append(f"edges of weight 0 were dropped: {unlinked}")
    return listing


def _are_positions(rows: list[Row]) -> bool:
    """Whether the rows are `x y` or `id x y`: the second column is numbers that name no nodes."""
    if any(len(row.cells) < 2 or not is_number(row.cells[1]) for row in rows):
        return False
    firsts, seconds = ([_node(row.cells[j]) for row in rows] for j in (0, 1))
    if not all(map(str.isdecimal, seconds)):
        return not all(map(_WHOLE.fullmatch, seconds)) or len(set(seconds) - set(firsts)) > 1
    strangers = len(set(seconds) - set(firsts))
    return (
        len(rows[0].cells) > 2 and len(set(firsts)) == len(rows) and strangers > max(1, len(set(seconds)) / 2)
    )


def _refuse_other_layouts(rows: list[Row], has_header: bool, path: Path) -> None:
    head = rows[0].cells
    if not has_header and len(head) == 2 and all(map(_WHOLE.fullmatch, head)) and len(rows) > 2:
        nodes = {_node(cell) for row in rows[1:] for cell in row.cells[:2]}
        if (int(head[0]), int(head[1])) == (len(nodes), len(rows) - 1):
            cause = (
                "this may be the counts of nodes and edges; put # before it, or move it down if it is an edge"
            )
            raise refusal(path, rows[0].line, cause)
    usual = min(len(row.cells) for row in rows)
    for line, cells in rows:
        optional_weight = (
            len(cells) == 3 and usual == 2 and is_number(cells[2]) and not _WHOLE.fullmatch(cells[2])
        )
        if not has_header and usual > 1 and (len(cells) > 4 or (len(cells) > usual and not optional_weight)):
            cause = (
                f"a row of {len(cells)} cells fits neither this edge list nor a square matrix; write one edge "
                "per line, quote names that hold spaces, or add a header that names `source` and `target`"
            )
            raise refusal(path, line, cause)


def _matrix_market(rows: list[Row], path: Path) -> Listing:
    size = rows[0].cells
    if len(size) != 3 or size[0] != size[1] or not re.fullmatch(r"\d{1,7}", size[0]):
        raise refusal(path, rows[0].line, "expected the size of a square matrix")
    listing = _edge_list([Row(rows[0].line, ("source", "target", "weight")), *rows[1:]], path)
    listing.nodes += map(str, range(1, int(size[0]) + 1))
    return listing
