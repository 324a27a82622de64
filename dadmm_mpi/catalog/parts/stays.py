"""When each vehicle of a table comes and goes."""

import re
from collections.abc import Callable, Mapping
from datetime import timedelta
from typing import Literal

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.catalog.parts.horizon import DAY, Horizon
from dadmm_mpi.catalog.parts.keys import refuse
from dadmm_mpi.errors import InputError
from dadmm_mpi.readers.stamps import Stamp, parse_stamp, spreadsheet_stamp
from dadmm_mpi.readers.table import Table

Times = Literal["slots", "hours", "clock"]


class Stays:
    """`arrival` and `departure` are in slots from the start. `refuse_row(row, cause)` makes a row's error."""

    def __init__(
        self,
        table: Table,
        columns: Mapping[str, int],
        horizon: Horizon,
        times: Times | None,
        refuse_row: Callable[[int, str], InputError],
    ) -> None:
        self._table, self._columns, self._horizon, self._refusal = table, columns, horizon, refuse_row
        self.notes: list[str] = []
        self.arrival, self.departure = self._in_slots(times or self._guess_times())

    def _guess_times(self) -> Times:
        column = self._columns["arrival"]
        if not self._table.is_numeric(column) or all(map(spreadsheet_stamp, self._table.numbers(column))):
            return "clock"
        name = self._table.names[column]
        if re.search(r"(?i)[(\[](?!slot)", name):
            cause = (
                f"'{name}' may hold `hours` from the start, `clock` hours of the day, or `slots`; choose one"
            )
            raise refuse("times", cause=cause)
        self.notes.append(
            f"arrivals and departures are read as slots of {self._horizon.slot_minutes:g} minutes"
        )
        return "slots"

    def _in_slots(self, times: Times) -> tuple[Array, Array]:
        horizon = self._horizon
        if times == "clock":
            if horizon.clock is None:
                raise refuse(
                    "start", cause="the vehicles have clock times, so give the time of the first slot"
                )
            comes = self._minutes("arrival", np.full(len(self._table), horizon.clock[0]), strictly=False)
            goes = self._minutes("departure", comes, strictly=True)
            arrival, departure = (
                np.array([horizon.slot_at(m) for m in minutes]) for minutes in (comes, goes)
            )
        else:
            scale = 1 if times == "slots" else 1 / horizon.slot_hours
            arrival, departure = (
                scale * self._table.numbers(self._columns[k]) for k in ("arrival", "departure")
            )
        hint = "" if times == "clock" else "; for hours of the day, set `times: clock`"
        for row in np.flatnonzero(arrival > departure)[:1]:
            raise self._refusal(row, f"leaves before it arrives{hint}")
        for row in np.flatnonzero((arrival < 0) | (departure > horizon.slots + 1e-9))[:1]:
            cause = f"is plugged in outside the {horizon.slots} slots of {horizon.slot_minutes:g} minutes"
            raise self._refusal(row, f"{cause}; change `start`, `slots` or `slot_minutes`")
        return arrival, departure

    def _minutes(self, key: str, after: Array, strictly: bool) -> Array:
        """A column of clock times. One with no date is the next such time from `after`."""
        column = self._columns[key]
        stamps: list[Stamp | None]
        if self._table.is_numeric(column):
            hours = self._table.numbers(column)
            stamps = [
                Stamp(None, True, False, 60 * h, None) if 0 <= h <= 24 else spreadsheet_stamp(h)
                for h in hours
            ]
        else:
            stamps = [parse_stamp(text or "") for text in self._table.texts(column)]
        minutes = np.empty(len(stamps))
        for row, stamp in enumerate(stamps):
            if stamp is None or stamp.minute is None or stamp.offset is not None:
                raise self._refusal(row, f"needs its {key} in local time, like 18:30 or 2022-03-26 18:30")
            wait = (stamp.minute - after[row]) % DAY
            minutes[row] = self._dated(stamp, row) if stamp.day else after[row] + (wait or DAY * strictly)
        return minutes

    def _dated(self, stamp: Stamp, row: int) -> float:
        first_day = self._horizon.first_day
        if first_day is None:
            raise refuse(
                "start", cause="the vehicles have dates, so give one here too, like 2022-03-26 18:00"
            )
        moments = []
        for day_first in (True, False):
            try:
                moments.append((stamp.on(day_first) - first_day) / timedelta(minutes=1))
            except ValueError:
                continue
        if not moments:
            raise self._refusal(row, "has a date that does not exist")
        return min(moments, key=abs)  # of 03/04 and 04/03, the other lies a month or more away
