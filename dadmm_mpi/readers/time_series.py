"""The periods that a table's rows stand for, in elapsed time."""

from collections import Counter
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.readers.stamps import clocks_go_back, clocks_go_forward, parse_stamp
from dadmm_mpi.readers.table import Table
from dadmm_mpi.readers.text import refusal
from dadmm_mpi.readers.time_columns import Clock

ORIGIN = datetime(2001, 1, 1)


class Series(NamedTuple):
    """Rows in the order of time, all in minutes."""

    rows: Array
    wall: Array  # when each begins, by the clock on the wall
    begins: Array  # and in elapsed time
    lengths: Array


def _minutes(moment: datetime) -> float:
    return (moment - ORIGIN) / timedelta(minutes=1)


def series_of(clock: Clock, values: Array, table: Table, slot_minutes: float) -> Series:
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
    return Series(rows, wall[rows] - back, begins - back, lengths)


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
        moment = ORIGIN + timedelta(minutes=wall[i + 1])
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


def locate(start: str, series: Series, clock: Clock, table: Table) -> tuple[int, float]:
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
