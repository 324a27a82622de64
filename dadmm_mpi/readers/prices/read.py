"""A window of electricity prices, one per slot, from a day-ahead export."""

import re
from datetime import datetime, timedelta, tzinfo
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.readers.prices.periods import read_price_table
from dadmm_mpi.readers.row_filter import RowFilter
from dadmm_mpi.readers.tables.cells import name_key
from dadmm_mpi.readers.tables.options import TableOptions
from dadmm_mpi.readers.tables.quantities import price_factor
from dadmm_mpi.readers.tables.table import Table
from dadmm_mpi.readers.text import refusal
from dadmm_mpi.readers.times.columns import read_clock
from dadmm_mpi.readers.times.series import ORIGIN, TimeSeries, in_zone, locate, series_of
from dadmm_mpi.readers.times.stamps import parse_stamp
from dadmm_mpi.readers.times.zones import DAY, fixed_zone

_PRICE = re.compile(r"(?i)pri[cjxs]|preis|pre[czç]|lb?mp|rrp|tarif|cost|(/|per)[ _]?[km]?wh")
_SERIES = re.compile(r"(?i)(?<!time)(?<!time[ _])zone|area|region|node|name|location|market|country")
_MAX_NAMED = 30  # columns in a message
_INSTANT = 1e-6  # minutes


class Selection(NamedTuple):
    """Which of a file's prices are wanted."""

    column: str | int | None = None
    start: str | None = None
    usual_start: str | None = None  # stands in for `start` if the file has times; else it is passed over
    local: tzinfo | None = None  # the zone of times that state none, and of `Prices.clock`
    where: RowFilter | None = None


class Prices:
    """A file's prices from a start on, in slots of equal length."""

    def __init__(self, path: Path, slot_minutes: float, selection: Selection, options: TableOptions) -> None:
        column, start, usual_start, local, where = selection
        table = read_price_table(path, column, options, where or RowFilter({}))
        clock = read_clock(table)
        self._table = table
        self._clock = clock
        self._slot_minutes = slot_minutes
        self._position = _price_column(table, column, clock.columns if clock else [])
        self._factor = price_factor(table, self._position)
        self._values = table.numbers(self._position, missing_ok=True) * self._factor
        if clock:
            start = usual_start if start is None else start
            series = series_of(clock, self._values, table, slot_minutes, local)
        elif start is None:
            rows = np.arange(len(table))
            begins = rows * slot_minutes
            lengths = np.full(len(table), slot_minutes)
            series = TimeSeries(rows, begins, begins, lengths, np.full(len(table), np.nan))
        else:
            raise refusal(path, "`start` is given, but no column holds dates or times")
        first, into = locate(str(start), series, clock, table) if clock and start is not None else (0, 0.0)
        stamp = parse_stamp(str(start)) if clock and not local else None
        if stamp and stamp.offset and stamp.offset != series.offsets[first]:  # UTC says nothing of the place
            series = in_zone(series, fixed_zone(stamp.offset))
        self._series = series
        self._start = series.begins[first] + into
        self.offset = None if np.isnan(series.offsets[first]) else float(series.offsets[first])
        self.has_times = clock is not None
        minutes_left = series.begins[-1] + series.lengths[-1] - self._start
        self.slots_left = int((minutes_left + _INSTANT) // slot_minutes)

    def clock(self, slots: int) -> tuple[Array | None, datetime | None]:
        """The wall clock as each slot begins, in minutes from the first slot's midnight; and that midnight.

        Each is None if the file does not tell.
        """
        if not self._clock:
            return None, None
        series = self._series
        begins = self._bounds(slots)[:-1]
        rows = np.searchsorted(series.begins, begins + _INSTANT) - 1
        wall = series.wall[rows] + begins - series.begins[rows]
        midnight = wall[0] // DAY * DAY
        first_day = ORIGIN + timedelta(minutes=midnight) if self._clock.dated else None
        return wall - midnight, first_day

    def per_slot(self, slots: int) -> Array:
        """The price per MWh in each slot: the mean over it, weighted by time."""
        if not self._clock:
            _refuse_empty_lines(self._table, slots)
        return _means(self._window(slots), self._values, self._bounds(slots), self._table, self._position)

    def notes(self, slots: int) -> list[str]:
        table = self._table
        window = self._window(slots)
        first, last = (table.lines[row] for row in window.rows[[0, -1]])
        name = table.names[self._position]
        note = f"{table.path.name}: the prices are those of '{name}', lines {first} to {last}"
        if self._factor != 1:
            note += f", times {self._factor:g} to be per MWh"
        if not self._clock:
            note += f", one per slot of {self._slot_minutes:g} minutes"
        elif window.lengths.min() < self._slot_minutes:
            note += f", averaged over each slot; `slot_minutes: {window.lengths.min():g}` keeps them apart"
        notes = [*table.notes, note]
        if self._clock and self._clock.used != self._clock.columns:
            used = " and ".join(f"'{table.names[j]}'" for j in self._clock.used)
            notes.append(f"{table.path.name}: the times are those of {used}")
        if not (self._clock and self._clock.dated):  # nothing then shows where one series ends
            notes += _mixed_series(table)
        return notes

    def _bounds(self, slots: int) -> Array:
        return self._start + self._slot_minutes * np.arange(slots + 1)

    def _window(self, slots: int) -> TimeSeries:
        series = self._series
        begin, end = self._bounds(slots)[[0, -1]]
        used = (series.begins + series.lengths > begin + _INSTANT) & (series.begins < end - _INSTANT)
        return TimeSeries(*(part[used] for part in series))


def _price_column(table: Table, column: str | int | None, clock_columns: list[int]) -> int:
    if column is not None and (not isinstance(column, str) or table.has(column)):
        return table.find(column)
    others = [j for j in table.columns if j not in clock_columns]
    if column is not None:
        choices = [j for j in others if name_key(column) in name_key(table.names[j])]
        if not choices:
            return table.find(column)  # raises, with the nearest name
        as_word = table.columns_like(re.compile(rf"(?i)(?<!\w){re.escape(column)}(?!\w)"))
        choices = [j for j in choices if j in as_word and _PRICE.search(table.names[j])] or choices
    else:
        choices = [j for j in others if table.is_numeric(j) and any(table.texts(j))]
        choices = [j for j in choices if _PRICE.search(table.names[j])] or choices
        if len(choices) == 2 and len(table) > 2 and _counts_rows(table, choices[0]):
            choices = choices[1:]
    if len(choices) == 1:
        return choices[0]
    if not choices:
        raise table.refusal("no column holds prices as plain numbers", 0)
    names = ", ".join(f"'{table.names[j]}'" for j in choices[:_MAX_NAMED])
    hint = "" if table.has_header else " (or `decimal: ','` if each line is one number)"
    if len(choices) > max(len(table), 3):
        hint = "; or, if the hours run across the columns, transpose the table"
    raise table.refusal(f"several columns may hold the prices; set `column` to one of {names}{hint}")


def _mixed_series(table: Table) -> list[str]:
    """A note on each column that names several zones or the like, whose rows are read as one series."""
    mixed = [j for j in table.columns_like(_SERIES) if not table.is_numeric(j) and len(table.labels([j])) > 1]
    note = "{}: rows with different '{}' are read as one series; `where` chooses one"
    return [note.format(table.path.name, table.names[j]) for j in mixed]


def _counts_rows(table: Table, column: int) -> bool:
    return any(table.texts(column) == [str(first + k) for k in range(len(table))] for first in (0, 1))


def _refuse_empty_lines(table: Table, slots: int) -> None:
    """Refuse an empty line in a single column. Skipping it would shift every later price."""
    steps = np.diff(table.lines[:slots])
    if len(table.names) == 1 and len(set(steps)) > 1:
        line = table.lines[int((steps > steps.min()).argmax())] + 1
        raise refusal(table.path, "this line holds no price; fill it in or remove it", line)


def _means(window: TimeSeries, values: Array, bounds: Array, table: Table, position: int) -> Array:
    rows = window.rows
    begins = window.begins
    ends = window.begins + window.lengths
    missing = np.isnan(values[rows])
    if missing.any():
        cause = f"the price in '{table.names[position]}' is missing; fill it in or choose another start"
        raise table.refusal(cause, rows[missing.argmax()])
    holes = np.append(begins[1:], bounds[-1]) - ends
    if (holes > _INSTANT).any():
        i = int((holes > _INSTANT).argmax())
        cause = (
            f"the prices end here, {holes[i]:g} minutes too soon; start earlier or use fewer slots"
            if i == len(rows) - 1 and rows[i] in (0, len(table) - 1)
            else "prices are missing after this line; add the rows, give each row's end in a column `to`, "
            "or choose another start"
        )
        raise table.refusal(cause, rows[i])
    shares = ((np.minimum(ends, end) - np.maximum(begins, begin)).clip(0) for begin, end in pairwise(bounds))
    return np.array([values[rows] @ (share / share.sum()) for share in shares])
