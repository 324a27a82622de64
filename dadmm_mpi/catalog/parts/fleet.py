"""Electric vehicles, from the benchmark's distributions or from a table."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal, NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.catalog.parts.keys import refuse
from dadmm_mpi.catalog.parts.labels import name_rows
from dadmm_mpi.errors import InputError
from dadmm_mpi.readers.stamps import Stamp, parse_stamp
from dadmm_mpi.readers.table import Table
from dadmm_mpi.readers.text import refusal

Times = Literal["slots", "hours", "clock"]
DAY = 1440  # minutes

_COLUMNS = {
    "arrival": ("arrival", "arrival time", "arrival slot", "arrive"),
    "departure": ("departure", "departure time", "departure slot", "depart"),
    "energy": ("energy", "energy kwh", "kwh"),
    "power": ("power", "charger power", "max power", "power kw", "charger kw", "charger power kw", "charger"),
}
_PREFIXES = {"": 1e-3, "k": 1.0, "m": 1e3}


class Vehicle(NamedTuple):
    limit: Array  # the most it can draw in each slot, in kW
    least: float  # to draw from the grid in all, in kWh
    most: float


@dataclass(frozen=True)
class Horizon:
    slots: int
    slot_minutes: float
    clock: Array | None  # the wall clock as each slot begins, in minutes from the first day's midnight
    first_day: datetime | None

    @property
    def slot_hours(self) -> float:
        return self.slot_minutes / 60

    def slot_at(self, minute: float) -> float:
        """A time on the wall clock, in slots from the start. The two part where the clocks change."""
        assert self.clock is not None
        slot = max(int(np.searchsorted(np.maximum.accumulate(self.clock), minute, side="right")) - 1, 0)
        into = (minute - self.clock[slot]) / self.slot_minutes
        return slot + (into if slot == self.slots - 1 else min(into, 1))


def draw_vehicle(rng: np.random.Generator, horizon: Horizon) -> Vehicle:
    """As in Vujanic et al. Charge only rises, so the battery's limits bind at the end or not at all."""
    power, capacity = rng.uniform(3, 5), rng.uniform(8, 16)
    start, target = capacity * rng.uniform(0.2, 0.5), capacity * rng.uniform(0.55, 0.8)
    efficiency = 1 - rng.uniform(0.015, 0.075)
    return Vehicle(
        np.full(horizon.slots, power), (target - start) / efficiency, (capacity - start) / efficiency
    )


class Fleet:
    """The vehicles of a table. Each takes exactly its energy, between its arrival and its departure."""

    def __init__(self, table: Table, horizon: Horizon, times: Times | None) -> None:
        self._table, self._horizon = table, horizon
        self._columns = {
            key: table.find(next(filter(table.has, names), key)) for key, names in _COLUMNS.items()
        }
        optional = ["efficiency"] if table.has("efficiency") else []
        self.names, unused = name_rows(table, ["name", "vehicle", "id"], [*self._columns.values(), *optional])
        self.notes = [*table.notes, *unused]
        efficiency = table.numbers("efficiency") if optional else np.ones(len(table))
        self._require((efficiency > 0) & (efficiency <= 1), "needs an efficiency above 0 and at most 1")
        self._energy, self._power = self._in_kilo("energy") / efficiency, self._in_kilo("power")
        self._arrival, self._departure = self._stay(times or self._guess_times())
        possible = self._power * (self._departure - self._arrival) * horizon.slot_hours
        for row in np.flatnonzero(self._energy > possible * (1 + 1e-9))[:1]:
            cause = f"needs {self._energy[row]:g} kWh, but can draw only {possible[row]:g} while plugged in"
            raise self._refusal(row, cause)

    def vehicle(self, row: int) -> Vehicle:
        slots = np.arange(self._horizon.slots)
        present = np.minimum(slots + 1, self._departure[row]) - np.maximum(slots, self._arrival[row])
        limit = self._power[row] * present.clip(0)
        energy = min(self._energy[row], limit.sum() * self._horizon.slot_hours)  # they may differ by rounding
        return Vehicle(limit, energy, energy)

    def _refusal(self, row: int, cause: str) -> InputError:
        return refusal(self._table.path, self._table.lines[row], f"vehicle {self.names[row]} {cause}")

    def _require(self, good: Array, cause: str) -> None:
        if not good.all():
            raise self._refusal(int(good.argmin()), cause)

    def _in_kilo(self, key: str) -> Array:
        values = self._table.numbers(self._columns[key])
        self._require(values >= 0, f"has a negative {key}")
        unit = re.search(r"(?i)[(\[（]\s*([km]?)wh?\s*[)\]）]", self._table.names[self._columns[key]])
        return values * (_PREFIXES[unit[1].lower()] if unit else 1)

    def _guess_times(self) -> Times:
        column = self._columns["arrival"]
        if not self._table.is_numeric(column):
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

    def _stay(self, times: Times) -> tuple[Array, Array]:
        """When each vehicle comes and goes, in slots from the start."""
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
        self._require(arrival <= departure, f"leaves before it arrives{hint}")
        self._require(
            (arrival >= 0) & (departure <= horizon.slots + 1e-9),
            f"is plugged in outside the {horizon.slots} slots of {horizon.slot_minutes:g} minutes; "
            "change `start`, `slots` or `slot_minutes`",
        )
        return arrival, departure

    def _minutes(self, key: str, after: Array, strictly: bool) -> Array:
        """A column of clock times. One with no date is the next such time from `after`."""
        column = self._columns[key]
        stamps: list[Stamp | None]
        if self._table.is_numeric(column):
            hours = self._table.numbers(column)
            stamps = [Stamp(None, True, False, 60 * h, None) if 0 <= h <= 24 else None for h in hours]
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
