"""A window of electricity prices, one per slot, from a day-ahead export."""

import re
from collections import Counter
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.readers.cells import name_key
from dadmm_mpi.readers.stamps import clocks_go_back, clocks_go_forward, parse_stamp
from dadmm_mpi.readers.table import Table
from dadmm_mpi.readers.tables import read_table
from dadmm_mpi.readers.text import refusal
from dadmm_mpi.readers.time_columns import Clock, read_clock

_PRICE = re.compile(r"(?i)pri[cjxs]|preis|pre[czç]|lb?mp|rrp|tarif|cost|(/|per)[ _]?[km]wh")
_PER_KWH = re.compile(r"(?i)kwh")
_HUNDREDTHS = re.compile(r"(?i)(?<![a-z])(c|cts?|(euro?)?(cents?|ct)|c€|p|pence|rp|[øöo]re)(?![a-z])|¢")
_ORIGIN = datetime(2001, 1, 1)
_INSTANT = 1e-6  # minutes


class Prices(NamedTuple):
    values: Array  # per MWh: the mean over each slot, weighted by time
    clock: Array | None  # the file's clock as each slot begins, in minutes from the first slot's midnight
    first_day: datetime | None  # that midnight. Each is None if the file does not tell


class _Series(NamedTuple):
    """Rows in the order of time, all in minutes."""

    rows: Array
    wall: Array  # when each begins, by the clock on the wall
    begins: Array  # and in elapsed time
    lengths: Array


def read_prices(
    path: Path,
    *,
    column: str | int | None = None,
    start: str | None = None,
    usual_start: str | None = None,
    slots: int,
    slot_minutes: float,
    **table_options: Any,
) -> Prices:
    """`usual_start` stands in for `start` if the file has times, and is passed over if it has none."""
    table = read_table(path, **table_options)
    clock = read_clock(table)
    position = _price_column(table, column, clock.columns if clock else [])
    values = table.numbers(position, missing_ok=True) * _to_per_mwh(table, position)
    if clock:
        start = usual_start if start is None else start
        series = _series(clock, values, table, slot_minutes)
    elif start is None:
        _refuse_empty_lines(table, slots)
        rows = np.arange(len(table))
        series = _Series(rows, rows * slot_minutes, rows * slot_minutes, np.full(len(table), slot_minutes))
    else:
        raise refusal(path, None, "`start` is given, but no column holds dates or times")
    first, into = _locate(str(start), series, clock, table) if clock and start is not None else (0, 0.0)
    bounds = series.begins[first] + into + slot_minutes * np.arange(slots + 1)
    means = _means(series, values, bounds, table, position)
    if not clock:
        return Prices(means, None, None)
    rows = np.searchsorted(series.begins, bounds[:-1] + _INSTANT) - 1
    wall = series.wall[rows] + bounds[:-1] - series.begins[rows]
    midnight = wall[0] // 1440 * 1440
    return Prices(means, wall - midnight, _ORIGIN + timedelta(minutes=midnight) if clock.dated else None)


def _price_column(table: Table, column: str | int | None, clock_columns: list[int]) -> int:
    if column is not None and (not isinstance(column, str) or table.has(column)):
        return table.find(column)
    others = [j for j in range(len(table.names)) if j not in clock_columns]
    if column is not None:
        choices = [j for j in others if name_key(column) in name_key(table.names[j])]
        if not choices:
            return table.find(column)  # raises, with the nearest name
    else:
        choices = [j for j in others if table.is_numeric(j) and any(table.texts(j))]
        choices = [j for j in choices if _PRICE.search(table.names[j])] or choices
    if len(choices) == 1:
        return choices[0]
    if not choices:
        raise refusal(table.path, table.lines[0], "no column holds prices as plain numbers")
    names = ", ".join(f"'{table.names[j]}'" for j in choices[:30])
    hint = "" if table.has_header else " (or `decimal: ','` if each line is one number)"
    raise refusal(
        table.path, None, f"several columns may hold the prices; set `column` to one of {names}{hint}"
    )


def _refuse_empty_lines(table: Table, slots: int) -> None:
    """In a bare column, an empty cell is an empty line, and passing over it would shift every later price."""
    steps = np.diff(table.lines[:slots])
    if len(table.names) == 1 and len(set(steps)) > 1:
        line = table.lines[int((steps > steps.min()).argmax())] + 1
        raise refusal(table.path, line, "this line holds no price; fill it in or remove it")


def _to_per_mwh(table: Table, position: int) -> float:
    unit = table.names[position]
    if not re.search(r"(?i)[km]wh", unit) and table.has("unit"):
        units = set(filter(None, table.texts("unit")))
        if len(units) > 1:
            raise refusal(table.path, None, f"the prices are in several units: {', '.join(sorted(units))}")
        unit = "".join(units)
    if not _PER_KWH.search(unit):
        return 1.0
    return 10.0 if _HUNDREDTHS.search(unit) else 1000.0


def _minutes(moment: datetime) -> float:
    return (moment - _ORIGIN) / timedelta(minutes=1)


def _series(clock: Clock, values: Array, table: Table, slot_minutes: float) -> _Series:
    wall = np.array([_minutes(reading) for reading in clock.readings])
    rows = np.arange(len(wall))[:: 1 if wall[-1] >= wall[0] else -1]
    if clock.offsets:
        rows = np.argsort(wall - clock.offsets, kind="stable")
        begins = (wall - clock.offsets)[rows]
    elif clock.steady:
        rows = np.argsort(wall, kind="stable")
        begins = wall[rows]
    else:
        rows = _without_skipped_hours(rows, clock, values)
        begins = _elapsed(wall[rows], clock.counted)
    steps = np.diff(begins)
    if (steps <= 0).any():
        earlier, later = (table.lines[row] for row in rows[int((steps <= 0).argmax()) :][:2])
        cause = f"this time does not come after that of line {earlier}; keep one row per time, in order"
        raise refusal(table.path, later, cause)
    lengths = _lengths(steps) if len(steps) else np.array([slot_minutes])
    back = lengths * clock.marks_ends
    return _Series(rows, wall[rows] - back, begins - back, lengths)


def _without_skipped_hours(rows: Array, clock: Clock, values: Array) -> Array:
    """Some exports keep empty rows for the hour that the clocks skip in spring."""
    empty: dict[Any, list[int]] = {}
    for row in np.flatnonzero(np.isnan(values)).tolist():
        if clock.readings[row].hour <= 3 and clocks_go_forward(clock.readings[row].date()):
            empty.setdefault(clock.readings[row].date(), []).append(row)
    skipped = [
        row for day in empty.values() if len({clock.readings[r].hour for r in day}) == 1 for row in day
    ]
    return rows[~np.isin(rows, skipped)] if len(skipped) < len(rows) else rows


def _elapsed(wall: Array, counted: bool) -> Array:
    """Take the clock changes out. Where hours are counted through the day, they show at its end."""
    steps = np.diff(wall)
    usual = {step for step, count in Counter(steps.tolist()).most_common(3) if 0 < step <= 60}
    changed = set()
    for i in np.flatnonzero(~np.isin(steps, list(usual))):
        moment = _ORIGIN + timedelta(minutes=wall[i + 1])
        day = (moment - timedelta(hours=counted)).date()
        if moment.hour > 4 or day in changed:
            continue
        if steps[i] - 60 in usual and clocks_go_forward(day):
            steps[i] -= 60
            changed.add(day)
        elif steps[i] + 60 in usual and clocks_go_back(day):
            steps[i] += 60
            changed.add(day)
    return wall[0] + np.concatenate([[0], np.cumsum(steps)])


def _lengths(steps: Array) -> Array:
    """How long each price holds: a step much longer than its neighbours is a gap, not a long period."""
    counts = Counter(steps.tolist())
    length = min(counts, key=lambda step: (-counts[step], step))
    lengths = []
    for i, step in enumerate(steps.tolist()):
        if step != length and len(run := steps[i : i + 6]) == 6 and (run == step).all():
            length = step  # markets do change their resolution
        lengths.append(min(step, length))
    return np.array([*lengths, length])


def _locate(start: str, series: _Series, clock: Clock, table: Table) -> tuple[int, float]:
    """The first row whose period holds `start`, and how many minutes into it that is."""
    stamp = parse_stamp(start)
    if stamp and stamp.day and stamp.ordered and clock.day_first is None:
        cause = "the day or the month may come first; spell `start` as the file does, or leave it out"
        raise refusal(table.path, table.lines[0], cause)
    try:
        if stamp is None or (stamp.day and not clock.dated):
            raise ValueError
        moment = _minutes(stamp.on(bool(clock.day_first)))
    except (ValueError, OverflowError):
        example = "2022-03-26 18:00" if clock.dated else "18:00 (the file has no dates)"
        raise refusal(table.path, None, f"cannot read the start '{start}'; write it like {example}") from None
    if stamp.day and stamp.offset is not None and clock.offsets:
        into = moment - stamp.offset - series.begins
    elif stamp.day and stamp.offset is not None and clock.steady:
        into = moment - stamp.offset - series.wall
    elif stamp.day and stamp.offset is not None:
        raise refusal(table.path, None, "the file's times have no time zone; give `start` without one")
    else:
        into = moment - series.wall if stamp.day else (moment - series.wall) % 1440
    inside = (into >= 0) & (into < series.lengths)
    if not inside.any():
        first, last = (
            f"{clock.readings[row]:{'%Y-%m-%d ' * clock.dated}%H:%M}" for row in series.rows[[0, -1]]
        )
        raise refusal(
            table.path, None, f"no row covers the start '{start}'; the rows run from {first} to {last}"
        )
    return int(inside.argmax()), float(into[inside.argmax()])


def _means(series: _Series, values: Array, bounds: Array, table: Table, position: int) -> Array:
    ends = series.begins + series.lengths
    used = (ends > bounds[0] + _INSTANT) & (series.begins < bounds[-1] - _INSTANT)
    rows, begins, ends = series.rows[used], series.begins[used], ends[used]
    if (missing := np.isnan(values[rows])).any():
        cause = f"the price in '{table.names[position]}' is missing; fill it in or choose another start"
        raise refusal(table.path, table.lines[rows[missing.argmax()]], cause)
    holes = np.append(begins[1:], bounds[-1]) - ends
    if (holes > _INSTANT).any():
        i = int((holes > _INSTANT).argmax())
        cause = (
            f"the prices end here, {holes[i]:g} minutes too soon; start earlier or use fewer slots"
            if rows[i] == series.rows[-1]
            else "prices are missing after this line; add the rows or choose another start"
        )
        raise refusal(table.path, table.lines[rows[i]], cause)
    means = []
    for begin, end in zip(bounds, bounds[1:], strict=False):
        shares = (np.minimum(ends, end) - np.maximum(begins, begin)).clip(0)
        means.append(values[rows] @ (shares / shares.sum()))
    return np.array(means)
