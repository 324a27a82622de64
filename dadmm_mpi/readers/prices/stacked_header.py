"""A header that takes several rows, such as the zones above `price` and `volume`."""

from dadmm_mpi.readers.tables.cells import is_missing, is_number, trim
from dadmm_mpi.readers.tables.layout import is_comment
from dadmm_mpi.readers.tables.rows import Row
from dadmm_mpi.readers.times.columns import counts_periods
from dadmm_mpi.readers.times.stamps import parse_stamp
from dadmm_mpi.readers.unit_names import is_unit

_HEAD_ROWS = 60  # within which the data begins


def stacked_header(rows: list[Row]) -> list[Row]:
    """The rows of names right above the first row that has a time or a number. Titles are not among them."""
    head = [row for row in rows[:_HEAD_ROWS] if not is_comment(row)]
    value_columns = [[j for j, cell in enumerate(row.cells) if _is_number_or_time(cell)] for row in head]
    usual = max(filter(None, reversed(value_columns)), key=value_columns.count, default=[])
    if len(usual) < 2:  # a word in a lone column may stand for a price
        return []
    first = next(k for k, columns in enumerate(value_columns) if usual[0] in columns)
    header: list[Row] = []
    for row in reversed(head[:first]):
        is_apart = bool(header) and row.line + 1 < header[0].line
        is_title = bool(header) and not any(map(trim, row.cells[1:]))
        if is_apart or is_title or len(row.cells) > len(head[first].cells) or all(map(is_missing, row.cells)):
            break
        header.insert(0, row)
    return header


def joined(header: list[Row]) -> Row:
    """One row of names, each of the words that stand above its column."""
    width = max(len(row.cells) for row in header)
    levels = [[*map(trim, row.cells), *[""] * (width - len(row.cells))] for row in header]
    for depth, level in enumerate(levels):
        is_divided = [any(lower[j] for lower in levels[depth + 1 :]) for j in range(width)]
        for j in range(1, width):
            if not level[j] and is_divided[j - 1] and is_divided[j]:
                level[j] = level[j - 1]  # a merged cell is saved in the first of its columns
    return Row(header[-1].line, tuple(map(_name, zip(*levels, strict=True))))


def _name(cells: tuple[str, ...]) -> str:
    words = [cell for cell in dict.fromkeys(cells) if not is_missing(cell)]
    if words and counts_periods(words[-1]):  # such a column is known by its whole name
        return words[-1]
    units = [f"[{word.strip('[]()')}]" for word in words if is_unit(word)]
    return " ".join([*(word for word in words if not is_unit(word)), *units])


def _is_number_or_time(cell: str) -> bool:
    return is_number(cell) or parse_stamp(cell) is not None
