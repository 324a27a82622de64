"""The periods that a table's rows stand for, in elapsed time."""

from collections import Counter
from datetime import UTC, date, datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.readers.tables.table import Table
from dadmm_mpi.readers.text import listed, refusal
from dadmm_mpi.readers.times.columns import RowTimes
from dadmm_mpi.readers.times.stamps import parse_stamp
from dadmm_mpi.readers.times.zones import DAY, clocks_go_back, clocks_go_forward, offset_at

ORIGIN = datetime(2001, 1, 1)
_MAX_NAMED = 12  # labels in a message
_LAST_SKIPPED_HOUR = 3  # clocks change in the night
_NEW_RESOLUTION = 6  # so many equal steps in a row are the periods' new length, and no gaps


class TimeSeries(NamedTuple):
    """Rows in the order of time, all in minutes."""

    rows: Array
    wall: Array  # when each begins, by the clock on the wall
    begins: Array  # and in elapsed time
    lengths: Array
    offsets: Array  # of the wall clock from UTC; NaN where the file does not tell


def _minutes(moment: datetime) -> float:
    return (moment - ORIGIN) / timedelta(minutes=1)


def series_of(
    clock: RowTimes, values: Array, table: Table, slot_minutes: float, local: tzinfo | None
) -> TimeSeries:
    """The rows' periods. `local` is the zone of times that state none, and then of the wall clock."""
    wall = np.array([_minutes(reading) for reading in clock.readings])
    rows = np.arange(len(wall))
    if wall[-1] < wall[0]:
        rows = rows[::-1]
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
        fix = _choice_of_series(clock, table) or "keep one row per time, in order"
        raise refusal(table.path, f"this time does not come after that of line {earlier}; {fix}", later)
    lengths = _lengths(steps) if len(steps) else np.array([slot_minutes])
    if clock.lengths:  # a row that spans a clock change seems longer than it is
        lengths = np.minimum(np.array(clock.lengths)[rows], np.append(steps, np.inf))
    back = lengths * clock.marks_ends
    series = TimeSeries(
        rows, wall[rows] - back, begins - back, lengths, _offsets(clock, rows, wall[rows], local)
    )
    if local and not clock.dated and local.utcoffset(None) is None and not np.isnan(series.offsets).all():
        raise table.refusal("the times have a zone but no date; give `timezone` as an offset, like +02:00")
    return in_zone(series, local) if local else series


def _choice_of_series(clock: RowTimes, table: Table) -> str | None:
    """The advice for a table that holds several series, such as a market's zones, and a column for which."""
    times = len(set(clock.readings))
    columns = {j: table.texts(j) for j in table.columns if j not in clock.columns}
    for j in sorted(columns, key=table.is_numeric):  # a name says more than its id
        labels = table.labels([j])
        is_telling = len(set(zip(clock.readings, columns[j], strict=True))) > times
        if is_telling and labels and (not table.is_numeric(j) or len(labels) * times == len(table)):
            example = f"`where: {{{table.names[j]}: {labels[0]}}}`"
            return f"column '{table.names[j]}' holds {listed(labels, _MAX_NAMED)}; choose one with {example}"
    return None


def _offsets(clock: RowTimes, rows: Array, wall: Array, local: tzinfo | None) -> Array:
    if clock.offsets:
        return np.array(clock.offsets, dtype=float)[rows]
    is_repeat = wall <= np.maximum.accumulate(np.append(-np.inf, wall[:-1]))  # the clocks have gone back
    readings = (clock.readings[row].replace(fold=int(is_repeat[k])) for k, row in enumerate(rows))
    return np.array([offset_at(clock.zones, at if clock.dated else None, local) for at in readings], float)


def in_zone(series: TimeSeries, zone: tzinfo) -> TimeSeries:
    """The same periods by another zone's clock. Those whose own zone is unknown stay as they are."""
    offsets = series.offsets.copy()
    for i in np.flatnonzero(~np.isnan(offsets)):
        instant = (ORIGIN + timedelta(minutes=series.wall[i] - offsets[i])).replace(tzinfo=UTC)
        offsets[i] = (instant.astimezone(zone).utcoffset() or timedelta()) / timedelta(minutes=1)
    return series._replace(wall=series.wall + np.nan_to_num(offsets - series.offsets), offsets=offsets)


def _without_skipped_hours(rows: Array, clock: RowTimes, values: Array) -> Array:
    """The rows without the empty ones that some exports keep for the hour skipped in spring."""
    empty: dict[date, dict[int, int]] = {}  # per day, the hour of each empty row
    for row in np.flatnonzero(np.isnan(values)).tolist():
        reading = clock.readings[row]
        if reading.hour <= _LAST_SKIPPED_HOUR and clocks_go_forward(reading.date()):
            empty.setdefault(reading.date(), {})[row] = reading.hour
    skipped = [row for hours in empty.values() if len(set(hours.values())) == 1 for row in hours]
    return rows[~np.isin(rows, skipped)] if len(skipped) < len(rows) else rows


def _elapsed(wall: Array, counted: bool) -> Array:
    """Take the clock changes out. Where hours are counted through the day, they show at its end."""
    steps = np.diff(wall)
    usual = {step for step, count in Counter(steps.tolist()).most_common(3) if 0 < step <= 60}
    changed = set()
    for i in np.flatnonzero(~np.isin(steps, list(usual))):
        moment = ORIGIN + timedelta(minutes=wall[i + 1])
        day = (moment - timedelta(hours=1 if counted else 0)).date()
        if moment.hour > _LAST_SKIPPED_HOUR + 1 or day in changed:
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
        if step != length:
            run = steps[i : i + _NEW_RESOLUTION]
            if len(run) == _NEW_RESOLUTION and (run == step).all():
                length = step  # markets do change their resolution
        lengths.append(min(step, length))
    return np.array([*lengths, length])


def locate(start: str, series: TimeSeries, clock: RowTimes, table: Table) -> tuple[int, float]:
    """The first row whose period holds `start`, and how many minutes into it that is."""
    stamp = parse_stamp(start)
    if stamp and stamp.day and stamp.ordered and clock.day_first is None:
        cause = "the day or the month may come first; spell `start` as the file does, or leave it out"
        raise table.refusal(cause, 0)
    try:
        if stamp is None or (stamp.day and not clock.dated):
            raise ValueError
        moment = _minutes(stamp.on(bool(clock.day_first)))
    except (ValueError, OverflowError):
        example = "2022-03-26 18:00" if clock.dated else "18:00 (the file has no dates)"
        raise table.refusal(f"cannot read the start '{start}'; write it like {example}") from None
    into = moment - series.wall
    if stamp.offset is not None:
        into += np.nan_to_num(series.offsets - stamp.offset)
    if not stamp.day:
        into %= DAY
    inside = (into >= 0) & (into < series.lengths)
    if stamp.offset is not None and np.isnan(series.offsets[inside.argmax()]):
        flaw = "may be with or without summer time" if clock.zones else "have no time zone"
        fix = "set `timezone`, like Europe/Berlin, or give `start` without a zone"
        raise table.refusal(f"the file's times {flaw}; {fix}")
    if not inside.any():
        spelling = "%Y-%m-%d %H:%M" if clock.dated else "%H:%M"
        first, last = (clock.readings[row].strftime(spelling) for row in series.rows[[0, -1]])
        raise table.refusal(f"no row covers the start '{start}'; the rows run from {first} to {last}")
    return int(inside.argmax()), float(into[inside.argmax()])
