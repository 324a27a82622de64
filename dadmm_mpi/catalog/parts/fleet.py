"""Electric vehicles, from the benchmark's distributions or from a table."""

import re
from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.catalog.parts.horizon import Horizon
from dadmm_mpi.catalog.parts.labels import name_rows
from dadmm_mpi.catalog.parts.stays import Stays, Times
from dadmm_mpi.errors import InputError
from dadmm_mpi.readers.table import Table
from dadmm_mpi.readers.text import refusal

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
        self._table = table
        self._columns = {
            key: table.find(next(filter(table.has, names), key)) for key, names in _COLUMNS.items()
        }
        optional = ["efficiency"] if table.has("efficiency") else []
        self.names, unused = name_rows(table, ["name", "vehicle", "id"], [*self._columns.values(), *optional])
        efficiency = table.numbers("efficiency") if optional else np.ones(len(table))
        self._require((efficiency > 0) & (efficiency <= 1), "needs an efficiency above 0 and at most 1")
        self._energy, self._power = self._in_kilo("energy") / efficiency, self._in_kilo("power")
        stays = Stays(table, self._columns, horizon, times, self._refusal)
        self._arrival, self._departure = stays.arrival, stays.departure
        self.slots_needed = int(np.ceil(stays.departure.max() - 1e-9))
        self.notes = [*table.notes, *unused, *stays.notes]
        possible = self._power * (self._departure - self._arrival) * horizon.slot_hours
        for row in np.flatnonzero(self._energy > possible * (1 + 1e-9))[:1]:
            cause = f"needs {self._energy[row]:g} kWh, but can draw only {possible[row]:g} while plugged in"
            raise self._refusal(row, cause)

    def vehicle(self, row: int, horizon: Horizon) -> Vehicle:
        slots = np.arange(horizon.slots)
        present = np.minimum(slots + 1, self._departure[row]) - np.maximum(slots, self._arrival[row])
        limit = self._power[row] * present.clip(0)
        energy = min(self._energy[row], limit.sum() * horizon.slot_hours)  # they may differ by rounding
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
