"""Making sure that a table of prices has one row per period, and that its first row is one."""

import re
from itertools import groupby, pairwise
from pathlib import Path

from dadmm_mpi.errors import InputError
from dadmm_mpi.readers.tables.options import TableOptions
from dadmm_mpi.readers.tables.read import read_table
from dadmm_mpi.readers.tables.table import Table
from dadmm_mpi.readers.text import read_bytes, refusal, suffix_of
from dadmm_mpi.readers.times.stamps import parse_stamp

_HEAD_BYTES = 10_000
_HOURS_PER_DAY = 24
_MANY_PERIODS = 12  # so many numbered columns are hours, and not markets or scenarios
_ACROSS = "the hours run across the columns; transpose the table, to one row per period"
_NUMBERED = re.compile(r"[^\W\d]{0,12}[ _]?(\d{1,3})(?:h| ?[-–] ?\d\d?)?")


def read_price_table(path: Path, column: str | int | None, options: TableOptions) -> Table:
    """The table, with its header settled. One whose hours run across the columns is refused."""
    try:
        table = read_table(path, options)
    except InputError:  # such a table's titles and header are easily mistaken
        lines = read_bytes(path)[:_HEAD_BYTES].decode("latin-1").splitlines()
        if any(_lists_periods(re.split(r"\s*[;,\t|]\s*", line.replace('"', ""))) for line in lines):
            raise refusal(path, _ACROSS) from None
        raise
    if (column is None or not table.has(column)) and _runs_across(table):
        raise refusal(path, _ACROSS)
    if options.header is None and table.has_header and _is_time_of_day(table.names[0]):
        return read_table(path, options._replace(header=False))  # a word stands for the first price
    if options.header is None and _starts_with_name_zero(table):
        table = read_table(path, options._replace(header=True))
        table.note("the first 0 is taken for a header; with `header: false` it is a price")
    return table


def _is_time_of_day(text: str) -> bool:
    stamp = parse_stamp(text)
    return stamp is not None and stamp.minute is not None


def _runs_across(table: Table) -> bool:
    if len(table.names) < 3:
        return False
    first_row = [table.texts(j)[0] or "" for j in table.columns]
    heads = [table.names if table.has_header else first_row, *map(str.split, table.captions)]
    is_one_row = len(table) == 1 and not table.has_header and all(map(table.is_numeric, table.columns))
    return is_one_row or (len(table.names) >= _MANY_PERIODS and any(map(_lists_periods, heads)))


def _lists_periods(cells: list[str]) -> bool:
    numbers = [int(match[1]) if (match := _NUMBERED.fullmatch(cell)) else -2 for cell in cells]
    runs = [len(list(run)) + 1 for counts, run in groupby(b == a + 1 for a, b in pairwise(numbers)) if counts]
    return max([*runs, sum(parse_stamp(cell) is not None for cell in cells)]) >= _MANY_PERIODS


def _starts_with_name_zero(table: Table) -> bool:
    """pandas heads a Series that has no name with `0`, and writes a price of zero among floats as `0.0`."""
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
