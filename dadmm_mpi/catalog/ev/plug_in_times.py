"""When each vehicle of a table comes and goes."""

from collections.abc import Callable, Mapping
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.catalog.common.keys import refuse
from dadmm_mpi.catalog.ev.date_order import is_day_first, minute_of
from dadmm_mpi.catalog.ev.horizon import ROUNDING, Horizon
from dadmm_mpi.catalog.ev.time_formats import Times, clock_stamps, hours_in, time_format
from dadmm_mpi.errors import InputError
from dadmm_mpi.readers.tables.table import Table
from dadmm_mpi.readers.text import listed
from dadmm_mpi.readers.times.columns import stated_zones
from dadmm_mpi.readers.times.stamps import Stamp
from dadmm_mpi.readers.times.zones import DAY, offset_at, offset_name

_MAX_LINES_NAMED = 5
_LONGEST_OPEN_STAY = DAY  # in minutes, of a session whose arrival or departure is not logged


class _Time(NamedTuple):
    """One arrival or departure, with its offset from UTC if it states one."""

    minute: float  # from the first day's midnight if dated, else of the day; NaN if the cell holds no time
    dated: bool
    offset: float | None


class PlugInTimes:
    """The `rows` that lie in the horizon, with their `arrival` and `departure` in slots from its start.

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
        self._table = table
        self._horizon = horizon
        self._refusal = refuse_row
        self._columns = {key: columns[key] for key in ("arrival", "departure")}
        times, self.notes = time_format(table, list(self._columns.values()), times, horizon.slot_minutes)
        self._next_day = np.zeros(len(table), bool)
        if times == "slots":
            arrival, departure = (table.numbers(column, missing_ok=True) for column in self._columns.values())
        elif times == "hours":
            hours = (hours_in(table, column) for column in self._columns.values())
            arrival, departure = (1 / horizon.slot_hours * elapsed for elapsed in hours)
        else:
            arrival, departure = self._by_clock(times)
        self._slots = f"the {horizon.slots} slots of {horizon.slot_minutes:g} minutes"
        is_kept = ~self._is_outside(arrival, departure)
        self._check(arrival, departure, is_kept, is_by_clock=times not in ("slots", "hours"))
        self._note_rows(~is_kept, f"sessions wholly outside {self._slots} are left out: {(~is_kept).sum():,}")
        self.rows: list[int] = np.flatnonzero(is_kept).tolist()
        self.arrival = arrival[is_kept]
        self.departure = departure[is_kept]

    def _is_outside(self, arrival: Array, departure: Array) -> Array:
        slots = self._horizon.slots
        open_stay = _LONGEST_OPEN_STAY / self._horizon.slot_minutes
        stay_start = np.where(np.isnan(arrival), departure - open_stay, arrival)
        stay_end = np.where(np.isnan(departure), arrival + open_stay, departure)
        first, last = np.sort([stay_start, stay_end], axis=0)
        is_before = (first < 0) & (last <= ROUNDING)
        is_after = (first >= slots - ROUNDING) & (last > slots + ROUNDING)
        return (is_before | is_after) & ~self._next_day  # such a vehicle may be there at the start

    def _check(self, arrival: Array, departure: Array, is_kept: Array, is_by_clock: bool) -> None:
        fix = "change `start`, `slots` or `slot_minutes`"
        hint = "" if is_by_clock else "; for hours of the day, set `times: clock`"
        if not is_kept.any():
            raise self._refusal(0, f"is plugged in outside {self._slots}, as are all others; {fix}{hint}")
        spelling = "in local time, like 18:30 or 2022-03-26 18:30" if is_by_clock else "as a number"
        for key, slots in zip(self._columns, (arrival, departure), strict=True):
            self._refuse_any(is_kept & np.isnan(slots), f"needs its {key} {spelling}")
        self._refuse_any(is_kept & (arrival > departure), f"leaves before it arrives{hint}")
        reaches_out = is_kept & ((arrival < 0) | (departure > self._horizon.slots + ROUNDING))
        if reaches_out.any():
            row = int(reaches_out.argmax())
            cause = f"is plugged in outside {self._slots}"
            if self._next_day[row]:
                cause += ", as an arrival before the start is the next day's"
            raise self._refusal(row, f"{cause}; {fix}")

    def _refuse_any(self, is_bad: Array, cause: str) -> None:
        if is_bad.any():
            raise self._refusal(int(is_bad.argmax()), cause)

    def _by_clock(self, times: Times) -> tuple[Array, Array]:
        horizon = self._horizon
        if horizon.clock is None:
            raise refuse("start", cause="the vehicles have clock times, so give the time of the first slot")
        start = horizon.clock[0]
        end = horizon.clock[-1] + horizon.slot_minutes
        stamps = {key: clock_stamps(self._table, column, times) for key, column in self._columns.items()}
        dates = [stamp for column in stamps.values() for stamp in column if stamp and stamp.day]
        day_first = bool(dates) and is_day_first(dates, self._first_day, end, self._table)
        arrivals, departures = (self._read(key, stamps[key], day_first) for key in self._columns)
        offset = self._offset_of_start([time for time in arrivals + departures if not np.isnan(time.minute)])
        arrival_minutes = _minutes(arrivals, np.full(len(arrivals), start), offset, strictly=False)
        departure_minutes = _minutes(departures, arrival_minutes, offset, strictly=True)
        is_undated = [not time.dated for time in arrivals]
        ends_next_day = (departure_minutes > start + DAY) & (departure_minutes < arrival_minutes + DAY)
        self._next_day = ends_next_day & is_undated
        self._note_rows(
            self._next_day,
            "an arrival before the start is moved a day later, though the vehicle may be there already; "
            "to charge it on the first day, begin earlier with `start` or give dates",
        )
        self._note_rows(
            (departure_minutes == arrival_minutes + DAY) & [not time.dated for time in departures],
            "a departure at the time of the arrival is moved a day later, for a stay of 24 hours",
        )

        def slot(time: _Time, minute: float) -> float:
            is_instant = time.offset is not None  # and so not moved by a clock change
            return (minute - start) / horizon.slot_minutes if is_instant else horizon.slot_at(minute)

        return np.array(list(map(slot, arrivals, arrival_minutes))), np.array(
            list(map(slot, departures, departure_minutes))
        )

    def _note_rows(self, chosen: Array, text: str) -> None:
        if lines := [str(self._table.lines[row]) for row in np.flatnonzero(chosen)]:
            shown = listed(lines, _MAX_LINES_NAMED)
            word = "lines" if len(lines) > 1 else "line"
            self.notes.append(f"{self._table.path.name}, {word} {shown}: {text}")

    @property
    def _first_day(self) -> datetime:
        if self._horizon.first_day is None:
            raise refuse(
                "start", cause="the vehicles have dates, so give one here too, like 2022-03-26 18:00"
            )
        return self._horizon.first_day

    def _read(self, key: str, stamps: list[Stamp | None], day_first: bool) -> list[_Time]:
        horizon = self._horizon
        column = self._columns[key]
        zones = stated_zones(self._table, [column, *self._columns.values()])
        if zones and horizon.offset is None and not horizon.zone:
            self.notes.append(
                f"`start` and the prices are taken to be in the zone of the {key}s; see `timezone`"
            )
            zones = []
        times = []
        for row, stamp in enumerate(stamps):
            if stamp is None or stamp.minute is None:
                times.append(_Time(np.nan, dated=True, offset=None))
                continue
            minute = minute_of(stamp, day_first, self._first_day) if stamp.day else stamp.minute
            if minute is None:
                cause = "has a date that does not exist, or whose day and month are not in the others' order"
                raise self._refusal(row, cause)
            offset = stamp.offset
            if offset is None and zones:
                wall = horizon.first_day + timedelta(minutes=minute) if horizon.first_day else None
                offset = offset_at(zones, wall, horizon.zone)
                if offset is None and horizon.offset not in [offset_at([zone], wall) for zone in zones]:
                    cause = f"has its {key} in a zone that may be with or without summer time"
                    raise self._refusal(row, f"{cause}; write the offset")
            if stamp.unknown_zone and horizon.offset is not None and not horizon.zone:
                cause = f"has its {key} in the unknown zone {stamp.unknown_zone}; name that under `timezone`"
                raise self._refusal(row, cause)
            times.append(_Time(minute, bool(stamp.day), offset))
        return times

    def _offset_of_start(self, times: list[_Time]) -> float:
        horizon = self._horizon
        # A log of many months has several offsets, and that of the plan's first day counts.
        zoned = sorted((time for time in times if time.offset is not None), key=lambda time: abs(time.minute))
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


def _minutes(times: list[_Time], after: Array, offset: float, strictly: bool) -> Array:
    """The times in minutes on a clock with this offset. One with no date is the next such from `after`."""
    minutes = np.empty(len(times))
    for row, time in enumerate(times):
        minute = time.minute if time.offset is None else time.minute - time.offset + offset
        wait = (minute - after[row]) % DAY
        if strictly and wait == 0:
            wait = DAY
        minutes[row] = minute if time.dated else after[row] + wait
    return minutes
