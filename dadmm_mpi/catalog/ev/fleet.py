"""Electric vehicles, from the benchmark's distributions or from a table."""

import re
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from dadmm_mpi.arrays import Array
from dadmm_mpi.catalog.base import Section
from dadmm_mpi.catalog.common.columns import check_distinct, missing_columns
from dadmm_mpi.catalog.common.keys import Column, by_shape
from dadmm_mpi.catalog.common.labels import name_rows
from dadmm_mpi.catalog.ev.horizon import ROUNDING, Horizon
from dadmm_mpi.catalog.ev.plug_in_times import PlugInTimes
from dadmm_mpi.catalog.ev.time_formats import Times
from dadmm_mpi.errors import InputError
from dadmm_mpi.readers.tables.quantities import amounts
from dadmm_mpi.readers.tables.table import Table

_COLUMNS = {
    "arrival": ("arrival", "arrival time", "arrival slot", "arrive"),
    "departure": ("departure", "departure time", "departure slot", "depart"),
    "energy": ("energy", "energy kwh", "kwh"),
    "power": ("power", "charger power", "max power", "power kw", "charger kw", "charger power kw", "charger"),
}
_Pair = Annotated[list[Column], Field(min_length=2, max_length=2)]
_TimeColumns = Annotated[
    Any, by_shape("a column, or a column of dates and one of times", text=Column, number=Column, items=_Pair)
]


class FleetColumns(Section):
    """What a table calls its columns."""

    arrival: _TimeColumns | None = None
    departure: _TimeColumns | None = None
    energy: Column | None = None
    power: Column | None = None
    efficiency: Column | None = None
    name: Column | None = None


class Vehicle(NamedTuple):
    """What one vehicle can draw, and what it needs."""

    limit: Array  # the most it can draw in each slot, in kW
    least: float  # to draw from the grid in all, in kWh
    most: float


def draw_vehicle(rng: np.random.Generator, horizon: Horizon, charger: float | None) -> Vehicle:
    """A random vehicle as in Vujanic et al. Charge only rises, so its limits bind only at the end."""
    power = rng.uniform(3, 5)
    capacity = rng.uniform(8, 16)
    start = capacity * rng.uniform(0.2, 0.5)
    target = capacity * rng.uniform(0.55, 0.8)
    efficiency = 1 - rng.uniform(0.015, 0.075)
    limit = np.full(horizon.slots, charger or power)
    return Vehicle(limit, (target - start) / efficiency, (capacity - start) / efficiency)


class Fleet:
    """The vehicles of a table. Each takes exactly its energy, between its arrival and its departure.

    Rows whose stay lies wholly outside the horizon are left out, so the table may be a log of many days.
    """

    def __init__(
        self, table: Table, horizon: Horizon, times: Times | None, columns: FleetColumns, power: float | None
    ) -> None:
        self._table = table
        self._columns = _find_columns(table, columns, needs_power=power is None)
        named_by = name_column(table, columns)
        names = [] if named_by is None else [named_by]
        parts = [part for _, column in columns if isinstance(column, list) for part in column]
        self.names, unused = name_rows(table, names, [*self._columns.values(), *parts])
        plugged = PlugInTimes(table, self._columns, horizon, times, self._refusal)
        table = table.subset(plugged.rows)
        self._table = table
        self.names = [self.names[row] for row in plugged.rows]
        self._energy = self._amounts("energy", "kWh") / self._efficiency()
        self._power = self._amounts("power", "kW") if power is None else np.full(len(table), power)
        self._arrival = plugged.arrival
        self._departure = plugged.departure
        self.slots_needed = int(np.ceil(plugged.departure.max() - ROUNDING))
        self.notes = [*table.notes, *unused, *plugged.notes]
        possible = self._power * (self._departure - self._arrival) * horizon.slot_hours
        is_short = self._energy > possible * (1 + ROUNDING)
        if is_short.any():
            row = int(is_short.argmax())
            cause = f"needs {self._energy[row]:g} kWh, but can draw only {possible[row]:g} while plugged in"
            raise self._refusal(row, cause)

    def vehicle(self, row: int, horizon: Horizon) -> Vehicle:
        slots = np.arange(horizon.slots)
        present = np.minimum(slots + 1, self._departure[row]) - np.maximum(slots, self._arrival[row])
        limit = self._power[row] * present.clip(0)
        energy = min(self._energy[row], limit.sum() * horizon.slot_hours)  # they may differ by rounding
        return Vehicle(limit, energy, energy)

    def _refusal(self, row: int, cause: str) -> InputError:
        return self._table.refusal(f"vehicle {self.names[row]} {cause}", row)

    def _require(self, is_valid: Array, cause: str) -> None:
        if not is_valid.all():
            raise self._refusal(int(is_valid.argmin()), cause)

    def _amounts(self, key: str, unit: Literal["kW", "kWh"]) -> Array:
        (values,) = amounts(self._table, [self._columns[key]], unit)
        self._require(values >= 0, f"has a negative {key}")
        return values

    def _efficiency(self) -> Array:
        table = self._table
        column = self._columns.get("efficiency")
        if column is None:
            return np.ones(len(table))
        shares = table.numbers(column)
        if re.search(r"(?i)%|pct|percent", table.names[column]) and shares.max() > 1:
            shares /= 100
        self._require((shares > 0) & (shares <= 1), "needs an efficiency above 0 and at most 1")
        return shares


def name_column(table: Table, named: FleetColumns) -> int | None:
    """The column with the vehicles' names, if there is one."""
    if named.name is not None:
        return table.find(named.name)
    column = next(filter(table.has, ("name", "vehicle", "id")), None)
    return None if column is None else table.find(column)


def _find_columns(table: Table, named: FleetColumns, needs_power: bool) -> dict[str, int]:
    wanted = {key: names for key, names in _COLUMNS.items() if key != "power" or needs_power}
    headers = {key: next(filter(table.has, names), None) for key, names in wanted.items()}
    if table.has("efficiency"):
        headers["efficiency"] = "efficiency"
    headers |= {key: column for key, column in named if column is not None and key != "name"}
    columns = {
        key: table.join(*column) if isinstance(column, list) else table.find(column)
        for key, column in headers.items()
        if column is not None
    }
    if missing := [key for key in wanted if key not in columns]:
        alternative = ", or give one `power` in kW for all" if "power" in missing else ""
        raise missing_columns(table, missing, alternative)
    check_distinct(table, columns)
    guessed = [key for key in wanted if getattr(named, key) is None and headers[key] != key]
    if guessed:
        guesses = ", ".join(f"{key} is '{table.names[columns[key]]}'" for key in guessed)
        table.note(f"{guesses}; `columns` names others")
    return columns
