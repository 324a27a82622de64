"""Prices whose hours run across the columns, with a row for each day or for each series."""

import re
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dadmm_mpi.readers.tables.cells import is_number, trim
from dadmm_mpi.readers.tables.layout import Layout, is_comment
from dadmm_mpi.readers.tables.rows import Row
from dadmm_mpi.readers.tables.table import Table
from dadmm_mpi.readers.times.stamps import parse_stamp
from dadmm_mpi.readers.times.zones import DAY

MANY_PERIODS = 12  # so many numbered columns are hours, and not markets or scenarios
_FEW_PERIODS = 3  # which are enough where their names say that they are times
_HEAD_ROWS = 50
_LONGEST_DAY = 25  # hours
_NUMBERED = re.compile(
    r"(?i)(?:(?P<hour>he?|hr|hour(?:[ _]?ending)?|hora|heure|ora|stunde|uur)"
    r"|(?P<period>sp|slot|periodo?|interval)|p|t|price)?[ _.]?(?P<number>\d{1,3})"
    r"(?:(?P<unit>h)| ?(?P<repeat>[ab])|q(?P<quarter>[1-4])|(?P<span> ?[-–] ?\d\d?))?"
)


class Periods(NamedTuple):
    """The columns that hold a period each, and the column of times that they become."""

    columns: list[int]
    name: str
    cells: list[str]


class HoursAcross(NamedTuple):
    """A table as its file has it, and the periods in its header."""

    layout: Layout
    periods: Periods


def find_across(rows: list[Row]) -> HoursAcross | None:
    """The table whose header lists periods above rows of prices, or None if there is none."""
    for header in rows[:_HEAD_ROWS]:
        periods = None if is_comment(header) else _periods_in(header)
        if periods:
            break
    else:
        return None
    below = [row for row in rows if row.line > header.line and row.cells != header.cells]
    body = [
        row for row in below if not is_comment(row) and any(map(is_number, row.cells[periods.columns[0] :]))
    ]
    if not body or any(_has_time_of_day(row) for row in body):  # then the columns are markets
        return None
    width = max(len(row.cells) for row in [header, *body])
    names, *cells = ([*row.cells, *[""] * (width - len(row.cells))] for row in [header, *body])
    lines = [row.line for row in body]
    in_table = {header.line, *lines}
    asides = [row for row in rows if row.line not in in_table]
    captions = [trim(cell) for row in asides[:_HEAD_ROWS] for cell in row.cells if trim(cell)]
    captions += filter(None, map(trim, names[: periods.columns[0]]))  # the corner may state the unit
    names = [trim(name) or f"column {j}" for j, name in enumerate(names)]
    return HoursAcross(Layout(names, np.array(cells, dtype=object), lines, [], captions), periods)


def turned(table: Table, periods: Periods) -> Table:
    """The table with a row per period. Each label, such as `Price north (EUR/MWh)`, becomes a column."""
    others = [j for j in table.columns if j not in periods.columns and any(table.texts(j))]
    dates, others = _dates(table, others)
    series = _series_names(table, others, has_one_per_day=len(set(dates)) == len(dates))
    days: dict[str, dict[str, int]] = {}  # the row of each series, by date
    for row, (date, name) in enumerate(zip(dates, series, strict=True)):
        earlier = days.setdefault(date, {}).setdefault(name, row)
        if earlier != row:
            cause = f"nothing tells this row of hours from line {table.lines[earlier]}"
            raise table.refusal(
                f"{cause}; add a column of dates like 2022-03-26, or choose a row with `where`", row
            )
    names = list(dict.fromkeys(series))
    prices = [table.texts(j) for j in periods.columns]
    cells = []
    lines = []
    for date in _in_order(list(days)):
        rows = [days[date].get(name) for name in names]
        values = [["" if row is None else (column[row] or "") for row in rows] for column in prices]
        for k in _periods_of_day(periods, values):
            cells.append([date, periods.cells[k], *values[k]])
            lines.append(table.lines[min(days[date].values())])
    has_times = bool(dates[0]) or periods.name != "period"  # without dates, a period has no known length
    first = 0  # of the columns date, time and prices that are kept
    if not dates[0]:
        first = 1 if has_times else 2
    header = ["date", periods.name, *names]
    table.note(f"the hours run across the columns, from '{table.names[periods.columns[0]]}' on")
    return table.with_cells(header[first:], np.array(cells, dtype=object)[:, first:], lines)


def _series_names(table: Table, columns: list[int], has_one_per_day: bool) -> list[str]:
    """Each row's labels. With one row per day, a label that changes is the day's own, as its weekday is."""
    labels = [table.texts(j) for j in columns if not table.is_numeric(j)]
    labels = [column for column in labels if not has_one_per_day or len(set(column)) == 1]
    return [
        " ".join(filter(None, (column[row] for column in labels))) or "price" for row in range(len(table))
    ]


def _periods_in(row: Row) -> Periods | None:
    cells = list(map(trim, row.cells))
    return _numbered_periods(cells) or _timed_periods(cells)


def _numbered_periods(cells: list[str]) -> Periods | None:
    """The periods of a header such as `1`, `H1`, `Hour 3B`, `00-01` or `H1Q2`, if it is one."""
    matches = {j: match for j, match in enumerate(map(_NUMBERED.fullmatch, cells)) if match}
    if not matches:
        return None
    first = next(iter(matches.values()))
    is_hourly = bool(first["hour"] or first["unit"] or first["span"]) and not first["quarter"]
    least = _FEW_PERIODS if is_hourly or first["period"] else MANY_PERIODS
    numbers = [_number(match) for match in matches.values()]
    steps = zip(np.diff(numbers), list(matches.values())[1:], strict=True)
    counts_up = all(step == 1 or (step == 0 and match["repeat"]) for step, match in steps)
    is_bare = first[0].isdecimal() and numbers[0] > 1  # prices may count up too
    if len(matches) < least or not counts_up or is_bare:
        return None
    if first["quarter"]:
        return Periods(list(matches), "time", [f"{(k - 1) // 4}:{(k - 1) % 4 * 15:02}" for k in numbers])
    name = "hour" if is_hourly or numbers[-1] <= _LONGEST_DAY else "period"
    if first["hour"] and re.search(r"(?i)^he$|ending", first["hour"]):
        name = "hour ending"
    texts = [
        f"{number}{match['span'] or ''}" for number, match in zip(numbers, matches.values(), strict=True)
    ]
    return Periods(list(matches), name, texts)


def _number(match: re.Match[str]) -> int:
    number = int(match["number"])
    return 4 * (number - 1) + int(match["quarter"]) if match["quarter"] else number


def _timed_periods(cells: list[str]) -> Periods | None:
    """The periods of a header such as `00:00`, `00:00-01:00` or `2022-03-26 00:00`, if it is one."""
    stamps = list(map(parse_stamp, cells))
    minutes = {j: stamp.minute for j, stamp in enumerate(stamps) if stamp and stamp.minute is not None}
    columns = list(minutes)
    if len(set(minutes.values())) < _FEW_PERIODS or any(map(is_number, cells)):
        return None
    marks_ends = minutes[columns[0]] > 0 and minutes[columns[-1]] == DAY
    return Periods(columns, "interval ending" if marks_ends else "time", [cells[j] for j in columns])


def _has_time_of_day(row: Row) -> bool:
    stamps = (parse_stamp(cell) for cell in row.cells if not is_number(cell))
    return any(stamp and stamp.minute for stamp in stamps)


def _dates(table: Table, others: list[int]) -> tuple[list[str], list[int]]:
    """Each row's date, from a column or else from the titles; and the other columns that are left."""
    for j in others:
        texts = [text or "" for text in table.texts(j)]
        if _is_date(texts[0]):
            for row, text in enumerate(texts):
                if not _is_date(text):
                    raise table.refusal(f"'{text}' in '{table.names[j]}' is not a date like 2022-03-26", row)
            return texts, [other for other in others if other != j]
    stated = {text for text in table.captions if _is_date(text) and ":" not in text}  # not the time of issue
    if len(stated) == 1:
        table.note(f"the date is taken from the title: {min(stated)}")
        return [min(stated)] * len(table), others
    return [""] * len(table), others


def _is_date(text: str) -> bool:
    stamp = parse_stamp(text)
    return bool(stamp and stamp.day and not stamp.minute)


def _in_order(dates: list[str]) -> list[str]:
    """The dates from the earliest on. Some exports begin with the latest day, whose hours run forwards."""
    stamps = [stamp for stamp in map(parse_stamp, dates) if stamp]
    for day_first in (True, False):
        with suppress(ValueError):
            days = [stamp.on(day_first) for stamp in stamps]
            return dates[::-1] if all(a > b for a, b in pairwise(days)) else dates
    return dates


def _periods_of_day(periods: Periods, values: list[list[str]]) -> list[int]:
    """The periods that a day has. Only the day of a clock change fills the last ones, or `3B`."""
    filled = [k for k, prices in enumerate(values) if any(prices)]
    is_repeat = [False, *(a == b for a, b in pairwise(periods.cells))]
    return [k for k in range(max(filled, default=0) + 1) if k in filled or not is_repeat[k]]
