"""A table of prices with one row per period, whatever the layout of its file."""

import re
from itertools import groupby, pairwise
from pathlib import Path

from dadmm_mpi.errors import InputError
from dadmm_mpi.readers.prices.hours_across import MANY_PERIODS, find_across, turned
from dadmm_mpi.readers.prices.stacked_header import joined, stacked_header
from dadmm_mpi.readers.row_filter import RowFilter
from dadmm_mpi.readers.tables.cells import name_key
from dadmm_mpi.readers.tables.options import TableOptions
from dadmm_mpi.readers.tables.read import read_rows, read_table, table_of
from dadmm_mpi.readers.tables.rows import Row, TableRows
from dadmm_mpi.readers.tables.table import Table
from dadmm_mpi.readers.text import refusal, suffix_of
from dadmm_mpi.readers.times.stamps import parse_stamp
from dadmm_mpi.readers.unit_names import is_unit

_HOURS_PER_DAY = 24
_ACROSS = (
    "the hours seem to run across the columns; name those 1, 2, … or 00:00, 01:00, …, or transpose the table"
)
_NUMBERED = re.compile(r"[^\W\d]{0,12}[ _]?(\d{1,3})(?:h| ?[-–] ?\d\d?)?")


def read_price_table(path: Path, column: str | int | None, options: TableOptions, where: RowFilter) -> Table:
    """The rows that `where` keeps, under one row of names."""
    try:
        table = _read_plainly(path, options)
    except InputError:  # the titles and header of the other layouts are easily mistaken
        if rearranged := _rearranged(None, path, column, options, where):
            return rearranged
        raise
    if rearranged := _rearranged(table, path, column, options, where):
        return rearranged
    if (column is None or not table.has(column)) and _runs_across(table):
        raise refusal(path, _ACROSS)
    return where.apply(table)


def _read_plainly(path: Path, options: TableOptions) -> Table:
    table = read_table(path, options)
    if options.header is None and table.has_header and _is_time_of_day(table.names[0]):
        return read_table(path, options._replace(header=False))  # a word stands for the first price
    if options.header is None and _starts_with_name_zero(table):
        table = read_table(path, options._replace(header=True))
        table.note("the first 0 is taken for a header; with `header: false` it is a price")
    return table


def _rearranged(
    plain: Table | None, path: Path, column: str | int | None, options: TableOptions, where: RowFilter
) -> Table | None:
    """A table with its hours across the columns or a header of several rows. None if `plain` is right."""
    try:
        split = read_rows(path, options)
    except InputError:  # the plain reading has met the same fault
        return None
    if split is None or options.header is False:
        return None
    is_chosen = plain is not None and column is not None and plain.has(column)
    across = None if is_chosen else find_across(split.rows)
    if across:
        table = Table(path, across.layout, split.separator, options.decimal)
        return turned(where.apply(table), across.periods)
    header = stacked_header(split.rows)
    if len(header) < 2 or (plain is not None and _has_whole_header(plain, header, column)):
        return None
    above = [row for row in split.rows if row.line < header[0].line]
    below = [row for row in split.rows if row.line > header[-1].line]
    table = table_of(TableRows([*above, joined(header), *below], split.separator), path, options)
    table.note(f"lines {header[0].line} to {header[-1].line} were joined to one header")
    return where.apply(table)


def _has_whole_header(table: Table, header: list[Row], column: str | int | None) -> bool:
    """Whether the table has none of these rows as data, and names that are enough to choose a column."""
    is_named = not isinstance(column, str) or any(name_key(column) in name_key(name) for name in table.names)
    is_distinct = len(set(table.names)) == len(table.names)
    has_units_above = len(set(filter(is_unit, header[0].cells))) > 1  # as a title, they would be one for all
    return table.lines[0] > header[-1].line and is_named and is_distinct and not has_units_above


def _is_time_of_day(text: str) -> bool:
    stamp = parse_stamp(text)
    return stamp is not None and stamp.minute is not None


def _runs_across(table: Table) -> bool:
    if len(table.names) < 3:
        return False
    first_row = [table.texts(j)[0] or "" for j in table.columns]
    heads = [table.names if table.has_header else first_row, *map(str.split, table.captions)]
    is_one_row = len(table) == 1 and not table.has_header and all(map(table.is_numeric, table.columns))
    return is_one_row or (len(table.names) >= MANY_PERIODS and any(map(_lists_periods, heads)))


def _lists_periods(cells: list[str]) -> bool:
    """Whether many of the cells count up one by one, or are dates or times."""
    numbers = [int(match[1]) if match else -2 for match in map(_NUMBERED.fullmatch, cells)]
    steps_up = (b == a + 1 for a, b in pairwise(numbers))
    runs = [len(list(run)) + 1 for counts_up, run in groupby(steps_up) if counts_up]
    stamps = sum(parse_stamp(cell) is not None for cell in cells)
    return max([*runs, stamps]) >= MANY_PERIODS


def _starts_with_name_zero(table: Table) -> bool:
    """Whether a first `0` is pandas' header of a Series without a name. A price would be `0.0`."""
    first, *rest = table.texts(0)
    is_bare_column = not table.has_header and len(table.names) == 1 and suffix_of(table.path) != ".npy"
    if not is_bare_column or first != "0" or not rest:
        return False
    fractions = {not text.lstrip("-").isdecimal() for text in rest if text}
    fills_days = len(table) % _HOURS_PER_DAY == 0
    if fractions == {True}:
        if not fills_days:
            return True
    elif fills_days or (len(fractions) > 1 and suffix_of(table.path) != ".xlsx"):
        return False
    elif len(rest) % _HOURS_PER_DAY == 0:
        return True
    cause = "this 0 may be the first price, or the header that pandas writes; set `header` to false or true"
    raise table.refusal(cause, 0)
