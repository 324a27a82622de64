"""Which rows of a table are titles, comments, the header and the data."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.readers.tables.cells import is_missing, is_number, trim
from dadmm_mpi.readers.tables.numbered_headers import check_counting_row, is_numbered_header
from dadmm_mpi.readers.tables.rows import COMMENT_MARKS, WHITESPACE, Row
from dadmm_mpi.readers.text import quoted, refusal
from dadmm_mpi.readers.unit_names import is_unit

_MAX_TITLE_ROWS = 50
_HEAD_ROWS = 300  # which settle the table's width
_SAMPLE_ROWS = 100  # which show what its data looks like
_MAX_CAPTION = 1000  # characters
_UNIT = re.compile(
    r"|-|\[.*\]|\(.*\)|[kMG]?(Wh?|VA?r?)|.{1,5}/.{1,6}|h|min|s|m|mm|km|g|kg|%|°C|[$€£]|EUR|USD"
    r"|(?i:[ymdj./ -]*(hh:mm(:ss)?)|[ymdj./-]{8,10}|hours?|minutes?|slots?|UTC|p\.?u\.?)"
)
_INDEX_NAME = re.compile(r"|Unnamed: \d(\.\d+)?")
_TOTAL = re.compile(r"(grand )?totals?:?|summe?:?|gesamt:?", re.IGNORECASE)


class Layout(NamedTuple):
    """A table's header and data, apart from all else in its file. Without a header, `names` is None."""

    names: list[str] | None
    cells: Array  # of str, one row per data row
    lines: list[int]
    notes: list[str]
    captions: Sequence[str] = ()  # titles, comments and footnotes, which may state units
    index_columns: int = 0  # how many of the first columns label the rows, and have no name
    shares_lines: bool = False  # whether a line may hold several rows, as in JSON


def is_comment(row: Row) -> bool:
    """Whether the row is a comment. One such as `#1,2.5` or `#N/A,2.5` is data."""
    first = row.cells[0].lstrip()
    if not first.startswith(COMMENT_MARKS):
        return False
    if is_missing(first) or re.fullmatch(r"#[A-Z/0]+[!?]", first):  # a spreadsheet's error values
        return False
    return not (re.fullmatch(r"#\w+", first) and is_number(row.cells[-1]))


def find_layout(rows: list[Row], path: Path, separator: str | None, header: bool | None) -> Layout:
    """Separate the header and the data from titles, comments, units and footnotes."""
    comments = [row for row in rows if is_comment(row)]
    rows = [row for row in rows if not is_comment(row)] if comments else rows
    if not rows:
        raise refusal(path, "the file holds no rows of data")
    widths = Counter(len(row.cells) for row in reversed(rows[:_HEAD_ROWS]))
    width = max(widths, key=lambda count: widths[count] * min(count, 2))  # titles are often single cells
    start, has_header = _find_start(rows, width, header)
    if start and not has_header and header is None and separator != WHITESPACE:
        above = rows[start - 1]  # a header with too few names must be refused, not taken for a title
        if _filled_count(above) > 1 and not any(map(is_number, above.cells)):
            start = start - 1
            has_header = True
    notes = [f"line {row.line} was taken for a title and left out" for row in rows[:start]]
    names = None
    body = rows[start + 1 :] if has_header else rows[start:]
    if has_header:
        if not all(map(is_number, rows[start].cells)):
            body = [row for row in body if row.cells != rows[start].cells]  # joined files repeat the header
        names = [" ".join(trim(cell).split()) for cell in rows[start].cells]
        if len(body) > 1 and _holds_units(body[0], body[1:_SAMPLE_ROWS]):
            notes.append(f"line {body[0].line} was taken for the columns' units")
            names = _with_units(names, body.pop(0))
    elif header is not False:
        names = _commented_names([row for row in comments if row.line < body[0].line], width)
    if names is None and header is None and separator != WHITESPACE:
        notes += check_counting_row(body[0], path)
    if not body:
        raise refusal(path, "there is a header, but no rows of data below it", rows[start].line)
    disabled = [
        row.line for row in comments if width > 1 and row.line > body[0].line and len(row.cells) == width
    ]
    if disabled:
        notes.append(
            f"rows that start like a comment were left out: {len(disabled)}, from line {disabled[0]}"
        )
    footer = _footer_start(body, width)
    notes += [f"line {row.line} was taken for a footnote and left out" for row in body[footer:]]
    other_rows = [*rows[:start], *(row for row in comments if row.line not in disabled), *body[footer:]]
    captions = [_caption(row) for row in other_rows[:_MAX_TITLE_ROWS]]
    body = body[:footer]
    cells = _rectangle(body, names, path, separator)
    if names is not None:
        if unused := [name for name in names[cells.shape[1] :] if name]:
            notes.append(f"names without a column below them were left out: {', '.join(unused)}")
            captions += unused
        names = _fit_names(names, cells, rows[start].line, path, separator)
    return _without_padding(Layout(names, cells, [row.line for row in body], notes, captions))


def _caption(row: Row) -> str:
    return " ".join(filter(None, map(trim, row.cells)))[:_MAX_CAPTION]


def _filled_count(row: Row) -> int:
    return sum(bool(trim(cell)) for cell in row.cells)


def _find_start(rows: list[Row], width: int, header: bool | None) -> tuple[int, bool]:
    """The position of the table's first row, below any titles, and whether that row is a header."""
    sample = [row for row in rows[:_HEAD_ROWS] if len(row.cells) == width][-_SAMPLE_ROWS:]
    below_first = sample[1:] if len(sample) > 1 else sample
    columns = list(zip(*(row.cells for row in below_first), strict=True))
    numeric = [j for j, column in enumerate(columns) if _mostly_numbers(column)]
    usual_count = sorted(map(_filled_count, sample))[len(sample) // 2]

    def could_head(row: Row) -> bool:
        """Whether the row is about as wide as the table, with words where the table has numbers."""
        cells = [row.cells[j] for j in numeric if j < len(row.cells)]
        if any(map(is_number, cells)) or (cells and all(map(is_missing, cells))):
            return False
        unnamed = next((j for j, cell in enumerate(row.cells) if trim(cell)), 0)  # an index of several levels
        index_levels = min(unnamed, 2 if _filled_count(row) > 1 else 1)
        may_be_empty = max(1 if usual_count > 2 else 0, index_levels)
        return _filled_count(row) >= usual_count - may_be_empty

    def is_outranked(row: Row, below: Row) -> bool:
        """Whether the row is a wide title, or names groups of columns, above the true header."""
        if not numeric or not could_head(below) or _holds_units(below, sample) or _resembles(below, sample):
            return False
        filled = _filled_count(row)
        filled_below = _filled_count(below)
        fits_better = filled_below > filled or (filled_below == usual_count and filled != usual_count)
        return fits_better or below.line > row.line + 1

    for index, row in enumerate(rows[:_MAX_TITLE_ROWS]):
        if index + 1 < len(rows) and is_outranked(row, rows[index + 1]):
            continue
        if could_head(row):
            if header is None:
                return index, bool(numeric or not _resembles(row, sample))
            return index, header
        if len(row.cells) >= width and _filled_count(row) >= usual_count:
            break
    start = 0
    while start < min(len(rows) - 1, _MAX_TITLE_ROWS) and _is_title(rows[start], width):
        start += 1
    if header is None:
        return start, is_numbered_header(rows[start], columns)
    return start, header


def _resembles(row: Row, sample: list[Row]) -> bool:
    """Whether the row looks like data: it has a cell that starts with a digit or that recurs below it."""
    later = [other.cells for other in sample if other.line > row.line and other.cells != row.cells]
    recurs = any(a == b and trim(a) for cells in later for a, b in zip(row.cells, cells, strict=False))
    return recurs or any(trim(cell)[:1].isdecimal() for cell in row.cells)


def _is_title(row: Row, width: int) -> bool:
    first, *rest = row.cells
    if width == 1 or is_number(first) or is_missing(first):
        return False
    return _filled_count(row) == 1 or (len(row.cells) != width and not any(map(is_number, rest)))


def _mostly_numbers(column: tuple[str, ...]) -> bool:
    present = [cell for cell in column if not is_missing(cell)]
    return bool(present) and (2 * sum(map(is_number, present)) >= len(present) or is_number(present[-1]))


def looks_like_unit(cell: str) -> bool:
    """Whether the cell could stand in a row of units, as `km`, `[kV]` or `-` do."""
    return bool(_UNIT.fullmatch(cell) or is_unit(cell)) and not re.match(r"\(?\d", cell)


def _holds_units(row: Row, sample: list[Row]) -> bool:
    cells = [trim(cell) for cell in row.cells]
    letters = tuple(cell if cell.isalpha() else "" for cell in cells)
    if _resembles(Row(row.line, letters), sample):  # `m` may be a category
        return False
    if not all(map(looks_like_unit, cells)):
        return False
    has_gap = any(is_missing(cell) for cell in cells if cell not in ("", "-"))
    return not has_gap and (len(cells) > 1 or is_unit(cells[0]))


def _with_units(names: list[str], row: Row) -> list[str]:
    pairs = zip(names, [trim(cell).strip("[]()") for cell in row.cells] + [""] * len(names), strict=False)
    return [name if unit in ("", "-") else f"{name} [{unit}]" for name, unit in pairs]


def _commented_names(comments: list[Row], width: int) -> list[str] | None:
    """The names in a last comment such as `# x,y`, which is how NumPy writes a header."""
    if not comments:
        return None
    first, *rest = map(trim, comments[-1].cells)
    names = [first.lstrip("#%/ ") or "#", *rest]
    if len(names) == width + 1 and names[0] == "#":
        names = names[1:]
    return names if len(names) == width and not any(map(is_number, names)) else None


def _footer_start(body: list[Row], width: int) -> int:
    """Where the notes begin that stand below the table, after an empty line."""
    start = len(body)
    for index in range(len(body) - 1, 0, -1):
        if not _is_title(body[index], width):
            break
        if body[index].line > body[index - 1].line + 1:
            start = index
    return start


def _rectangle(body: list[Row], names: list[str] | None, path: Path, separator: str | None) -> Array:
    last = body[-1].cells[0]
    if len(body) > 2 and _TOTAL.fullmatch(trim(last)) and all(row.cells[0] != last for row in body[:-1]):
        raise refusal(path, "this row of totals would count as data; remove it", body[-1].line)
    widths = Counter(len(row.cells) for row in body)
    if len(widths) == 1:
        return np.array([row.cells for row in body], dtype=object)
    width = len(names) if names and len(names) in widths else widths.most_common(1)[0][0]
    head = [row.cells[:width] for row in body[:_HEAD_ROWS]]
    needed = max(j + 1 for cells in head for j, cell in enumerate(cells) if trim(cell) or j == 0)
    for line, cells in body:
        if len(cells) < needed or "".join(cells[width:]).strip():
            is_short = len(cells) < width
            fix = "mark missing cells with NA" if is_short else "quote cells that hold the separator"
            shown = quoted((separator or ",").join(cells))
            raise refusal(path, f"{shown} has {len(cells)} cells where the table has {width}; {fix}", line)
    return np.array([(*row.cells, *[""] * width)[:width] for row in body], dtype=object)


def _fit_names(names: list[str], cells: Array, line: int, path: Path, separator: str | None) -> list[str]:
    width = cells.shape[1]
    used = next((j + 1 for j in reversed(range(width)) if any(map(trim, cells[:, j]))), 0)
    if len(names) == used - 1 and separator != "," and len(set(cells[:, 0])) == len(cells):
        names = ["", *names]  # R writes no name above its row names
    if len(names) < used or (len(names) > width and separator == WHITESPACE):
        has_spare = len(names) > width
        fix = "quote names that hold spaces" if has_spare else "name every column, and quote decimal commas"
        raise refusal(path, f"the header has {len(names)} names, but the rows have {used} cells; {fix}", line)
    return (names + [""] * width)[:width]


def _without_padding(layout: Layout) -> Layout:
    """Leave out columns with neither a name nor content, and the row numbers that pandas and R put first."""
    names, cells, lines, notes, captions, *_ = layout
    keep = [j for j in range(cells.shape[1]) if (names and names[j]) or any(map(trim, cells[:, j]))]
    inner = keep[-1] - keep[0] + 1 - len(keep) if keep else 0
    if inner:
        notes = [*notes, f"empty columns were left out, and positions count without them: {inner}"]
    index_columns = 0
    while names and len(keep) > index_columns + 1 and _INDEX_NAME.fullmatch(names[keep[index_columns]]):
        index = [trim(cell) for cell in cells[:, keep[0]]]
        if all(map(str.isdecimal, index)) and len(set(index)) == len(index):
            keep = keep[1:]
            notes = [*notes, "the unnamed first column numbers the rows and was left out"]
        else:
            index_columns += 1
    if names:
        prefix = "column " if "0" in names else ""  # pandas calls the first column after the index `0`
        names = [names[j] or f"{prefix}{position}" for position, j in enumerate(keep)]
    kept = cells if len(keep) == cells.shape[1] else cells[:, keep]
    return Layout(names, kept, lines, notes, captions, index_columns)
