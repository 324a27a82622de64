"""When each vehicle of a table comes and goes."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.catalog.common.keys import refuse
from dadmm_mpi.catalog.ev.horizon import ROUNDING, Horizon
from dadmm_mpi.catalog.ev.time_formats import Times, clock_stamps, hours_in, time_format
from dadmm_mpi.errors import InputError
from dadmm_mpi.readers.tables.table import Table
from dadmm_mpi.readers.text import listed
from dadmm_mpi.readers.times.columns import stated_zones
from dadmm_mpi.readers.times.stamps import Stamp
from dadmm_mpi.readers.times.zones import DAY, offset_at, offset_name

_MAX_LINES_NAMED = 5


class _Time(NamedTuple):
    """One arrival or departure, with its offset from UTC if it states one."""

    minute: float  # from the first day's midnight if dated, else of the day
    dated: bool
    offset: float | None


class PlugInTimes:
    """Each vehicle's `arrival` and `departure`, in slots from the start.

    `refuse_row(row, cause)` makes a row's error.
    """

    def __init__(
        self,
        table: Table,
        columns: Mapping[str, int],
        horizon: Horizon,
        times: Times | None,
        refuse_row: Callable[[int, str], InputError],
    ) -> None:
        self._table, self._horizon, self._refusal = table, horizon, refuse_row
        self._columns = {key: columns[key] for key in ("arrival", "departure")}
        times, self.notes = time_format(table, list(self._columns.values()), times, horizon.slot_minutes)
        self._next_day = np.zeros(len(table), bool)
        if times == "slots":
            self.arrival, self.departure = map(table.numbers, self._columns.values())
        elif times == "hours":
            hours = (hours_in(table, column) for column in self._columns.values())
            self.arrival, self.departure = (1 / horizon.slot_hours * elapsed for elapsed in hours)
        else:
            self.arrival, self.departure = self._by_clock(times)
        hint = "; for hours of the day, set `times: clock`" * (times in ("slots", "hours"))
        for row in np.flatnonzero(self.arrival > self.departure)[:1]:
            raise refuse_row(row, f"leaves before it arrives{hint}")
        for row in np.flatnonzero((self.arrival < 0) | (self.departure > horizon.slots + ROUNDING))[:1]:
            cause = f"is plugged in outside the {horizon.slots} slots of {horizon.slot_minutes:g} minutes"
            cause += ", as an arrival before the start is the next day's" * int(self._next_day[row])
            raise refuse_row(row, f"{cause}; change `start`, `slots` or `slot_minutes`")

    def _by_clock(self, times: Times) -> tuple[Array, Array]:
        horizon = self._horizon
        if horizon.clock is None:
            raise refuse("start", cause="the vehicles have clock times, so give the time of the first slot")
        start = horizon.clock[0]
        arrivals, departures = (self._read(key, times) for key in self._columns)
        offset = self._offset_of_start(arrivals + departures)
        comes = _minutes(arrivals, np.full(len(arrivals), start), offset, strictly=False)
        goes = _minutes(departures, comes, offset, strictly=True)
        self._next_day = (goes > start + DAY) & (goes < comes + DAY) & [not time.dated for time in arrivals]
        self._note_rows(
            self._next_day,
            "an arrival before the start is moved a day later, though the vehicle may be there already; "
            "to charge it on the first day, begin earlier with `start` or give dates",
        )
        self._note_rows(
            (goes == comes + DAY) & [not time.dated for time in departures],
            "a departure at the time of the arrival is moved a day later, for a stay of 24 hours",
        )

        def slot(time: _Time, minute: float) -> float:
            is_instant = time.offset is not None  # and so not moved by a clock change
            return (minute - start) / horizon.slot_minutes if is_instant else horizon.slot_at(minute)

        return np.array(list(map(slot, arrivals, comes))), np.array(list(map(slot, departures, goes)))

    def _note_rows(self, chosen: Array, text: str) -> None:
        if lines := [str(self._table.lines[row]) for row in np.flatnonzero(chosen)]:
            shown = listed(lines, _MAX_LINES_NAMED)
            self.notes.append(f"{self._table.path.name}, line{'s' * (len(lines) > 1)} {shown}: {text}")

    def _read(self, key: str, times: Times) -> list[_Time]:
        horizon, column = self._horizon, self._columns[key]
        zones = stated_zones(self._table, [column, *self._columns.values()])
        if zones and horizon.offset is None and not horizon.zone:
            self.notes.append(
                f"`start` and the prices are taken to be in the zone of the {key}s; see `timezone`"
            )
            zones = []
        read = []
        for row, stamp in enumerate(clock_stamps(self._table, column, times)):
            if stamp is None or stamp.minute is None:
                raise self._refusal(row, f"needs its {key} in local time, like 18:30 or 2022-03-26 18:30")
            minute, offset = self._dated(stamp, row) if stamp.day else stamp.minute, stamp.offset
            if offset is None and zones:
                wall = horizon.first_day and horizon.first_day + timedelta(minutes=minute)
                offset = offset_at(zones, wall, horizon.zone)
                if offset is None and horizon.offset not in [offset_at([zone], wall) for zone in zones]:
                    cause = f"has its {key} in a zone that may be with or without summer time"
                    raise self._refusal(row, f"{cause}; write the offset")
            if stamp.unknown_zone and horizon.offset is not None and not horizon.zone:
                cause = f"has its {key} in the unknown zone {stamp.unknown_zone}; name that under `timezone`"
                raise self._refusal(row, cause)
            read.append(_Time(minute, bool(stamp.day), offset))
        return read

    def _offset_of_start(self, times: list[_Time]) -> float:
        horizon, zoned = self._horizon, sorted(time for time in times if time.offset is not None)
        if horizon.offset is not None:
            if len(zoned) < len(times) and not horizon.zone:
                self.notes.append(
                    f"the vehicles' times have no zone, and are taken as {offset_name(horizon.offset)} like "
                    "the first slot; if they are another local time, set `timezone`, like Europe/Berlin"
                )
            return horizon.offset
        if not zoned:
            return 0.0
        if horizon.zone:
            raise refuse("start", cause="give a date here too, since the offset of `timezone` depends on it")
        if not zoned[0].offset:
            cause = (
                "the vehicles' times are in UTC, but `start` and the prices may be in UTC or in local time"
            )
            raise refuse("timezone", cause=f"{cause}; set it to UTC, or to a zone like Europe/Berlin")
        self.notes.append(
            f"the first slot has no zone, and is taken as {offset_name(zoned[0].offset)} like the first "
            "arrival; `timezone` sets another"
        )
        return zoned[0].offset

    def _dated(self, stamp: Stamp, row: int) -> float:
        first_day = self._horizon.first_day
        if first_day is None:
            raise refuse(
                "start", cause="the vehicles have dates, so give one here too, like 2022-03-26 18:00"
            )
        moments = []
        for day_first in (True, False):
            with suppress(ValueError):
                moments.append((stamp.on(day_first) - first_day) / timedelta(minutes=1))
        if not moments:
            raise self._refusal(row, "has a date that does not exist")
        return min(moments, key=abs)  # of 03/04 and 04/03, the other lies a month or more away


def _minutes(times: list[_Time], after: Array, offset: float, strictly: bool) -> Array:
    """On a clock with this offset. A time with no date is the next such time from `after`."""
    minutes = np.empty(len(times))
    for row, time in enumerate(times):
        minute = time.minute if time.offset is None else time.minute - time.offset + offset
        wait = (minute - after[row]) % DAY
        minutes[row] = minute if time.dated else after[row] + (wait or DAY * strictly)
    return minutes
