"""Which two columns of a table hold the ends of its edges."""

import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from dadmm_mpi.errors import suggest
from dadmm_mpi.readers.graphs.listing import WHOLE, node_name
from dadmm_mpi.readers.tables.cells import columns_called, is_number, name_key
from dadmm_mpi.readers.tables.rows import Row
from dadmm_mpi.readers.text import quoted, refusal

EDGE_IDS = ("", "edge", "link", "edgeid", "linkid")
SET_COLUMNS = "`columns: {source: ..., target: ...}`"

_THING = "(node|bus|agent|vertex|id|name|end)?"
_SOURCE = re.compile(rf"{_THING}(source|src|from|start|origin|tail|von){_THING}|fbus")
_TARGET = re.compile(rf"{_THING}(target|dst|dest|destination|to|end|head|nach){_THING}|tbus")
_PAIR = re.compile(r"(node|bus|agent|vertex|id|name|end)[1aiu] \1[2bjv]|u v|i j|\w+ neighbou?r")
_NUMBERED_END = re.compile(r"(node|bus|agent|vertex|end|station|substation|site|terminal|junction)\d")
_ROW_ID = re.compile(r"(line|branch|edge|link|arc|cable|pipe)?(id|name|no|nr|number|index|label|key|#)?\.?")
_MEASURE = re.compile(r"weight|length|cost|capacity|dist(ance)?|delay|latency|bandwidth|k?m|w")
_SAMPLE_ROWS = 1000

Ends = tuple[int, int]


class EdgeColumns(NamedTuple):
    """What a user says that the two columns are called, or their positions from 0."""

    source: str | int
    target: str | int


def end_columns(cells: Sequence[str]) -> Ends | None:
    """The columns of an edge's two ends, if this row is a header that names them."""
    keys = [name_key(cell) for cell in cells]
    source = [j for j, key in enumerate(keys) if _SOURCE.fullmatch(key)]
    target = [j for j, key in enumerate(keys) if _TARGET.fullmatch(key)]
    if source and target:
        return source[0], target[0]
    for j in range(len(keys)):
        if _PAIR.fullmatch(" ".join(keys[j : j + 2])):
            counts_from_zero = j > 0 and keys[j - 1] == keys[j].replace("1", "0")  # bus0, bus1, bus2
            return (j - 1, j) if counts_from_zero else (j, j + 1)
    return None


def numbered_ends(cells: Sequence[str]) -> Ends | None:
    """Two columns such as `bus0` and `bus1`. Nodes have such names too, so this proves no header."""
    matches = [_NUMBERED_END.fullmatch(name_key(cell)) for cell in cells]
    stems = {j: match[1] for j, match in enumerate(matches) if match}
    if len(stems) != 2 or len(set(stems.values())) != 1:
        return None
    source, target = sorted(stems, key=lambda j: name_key(cells[j]))
    return source, target


def given_ends(columns: EdgeColumns, names: Sequence[str], path: Path, line: int | None = None) -> Ends:
    """The positions of the user's columns among these names."""
    ends = []
    for column in columns:
        matches = columns_called(column, names)
        if len(matches) != 1:
            advice = f"give a position from 0 to {len(names) - 1}"
            if isinstance(column, str) and not matches:
                advice = suggest(column, names)
            cause = "several columns are called" if matches else "there is no column"
            raise refusal(path, f"{cause} {column!r}; {advice}", line)
        ends += matches
    if ends[0] == ends[1]:
        raise refusal(path, f"{quoted(names[ends[0]])} cannot be both source and target", line)
    return ends[0], ends[1]


def guess_ends(body: list[Row], keys: list[str], path: Path) -> Ends:
    """Guess the columns of the ends: the first two, unless the first only labels the edges.

    The ends of edges have nodes in common, which other columns do only by chance. `keys` are the header's
    names, if there is one.
    """
    if len(keys) > 2 and keys[0] in EDGE_IDS:
        return 1, 2
    sample = body[:_SAMPLE_ROWS]
    columns = [set(map(node_name, cells)) for cells in zip(*(row.cells for row in sample), strict=False)]
    if len(columns) < 3:
        return 0, 1
    possible = [
        j for j, cells in enumerate(columns) if _could_be_nodes(cells, keys[j] if j < len(keys) else None)
    ]
    sharing = [(a, b) for a, b in pairwise(possible) if b == a + 1 and columns[a] & columns[b]]
    is_distinct = len(columns[0]) == len(sample)
    is_id = bool(keys) and bool(_ROW_ID.fullmatch(keys[0])) and is_distinct
    if (0, 1) in sharing and not is_id:
        return 0, 1
    later = [pair for pair in sharing if pair != (0, 1)]
    if not later and not (is_id and (0, 1) not in sharing and 2 in possible):
        return 0, 1
    is_label = is_id or (is_distinct and not any(map(is_number, columns[0])))
    if is_label and len(sharing) == 1 and not any(map(is_number, columns[later[0][0]])):
        return later[0]
    if is_id and sharing == [(1, 2)]:
        return 1, 2
    cause = "it is not clear which two columns hold the ends of the edges"
    raise refusal(path, f"{cause}; say so with {SET_COLUMNS}, by name or by position from 0", body[0].line)


def _could_be_nodes(cells: set[str], key: str | None) -> bool:
    if key is None:  # without a header, numbers after the ends are weights
        return not any(map(is_number, cells))
    return not _MEASURE.fullmatch(key) and all(WHOLE.fullmatch(cell) or not is_number(cell) for cell in cells)
