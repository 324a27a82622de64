"""Charging a fleet at least cost under a grid limit, with one agent per vehicle.

    minimize Σ_i Σ_t price_t · hours · x_it / 1000    subject to  Σ_i x_it ≤ limit_t

x_it is the mean power that vehicle i draws in slot t, in kW; prices are per MWh. Generated fleets follow
Vujanic et al., as used by Falsone et al. in "Tracking-ADMM for Distributed Constraint-Coupled Optimization".
"""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from dadmm_mpi.arrays import Array
from dadmm_mpi.catalog.base import ConfigPath, ProblemKind, Solution, SolutionRow
from dadmm_mpi.catalog.common.keys import (
    Count,
    NonNegative,
    Number,
    Positive,
    TableKeys,
    by_shape,
    is_whole_number,
    refuse,
)
from dadmm_mpi.catalog.ev.fleet import Fleet, FleetColumns, draw_vehicle, name_column
from dadmm_mpi.catalog.ev.horizon import MAX_SLOTS, Moment, PriceFile, Tariff, Zone
from dadmm_mpi.catalog.ev.polyhedron import as_polyhedron
from dadmm_mpi.catalog.ev.time_formats import Times
from dadmm_mpi.errors import suggest
from dadmm_mpi.network.graph import MAX_AGENTS
from dadmm_mpi.problems.local import Coupling, LocalProblem, Node
from dadmm_mpi.program.matrices import identity
from dadmm_mpi.program.program import Program
from dadmm_mpi.readers.row_filter import RowFilter
from dadmm_mpi.readers.tables.read import read_table

KW_PER_VEHICLE = 2.0

_Vehicles = Annotated[
    int | Path,
    by_shape("a count, or a table's path", number=Annotated[Count, Field(le=MAX_AGENTS)], text=ConfigPath),
]
_Limit = Annotated[
    float | list[float], by_shape("kW, or kW for each slot", number=NonNegative, items=list[NonNegative])
]
_Prices = Annotated[
    list[float] | PriceFile,
    by_shape(
        "a list, a table's path, or {file, column, start}",
        items=Annotated[list[Number], Field(min_length=1)],
        text=Annotated[PriceFile, BeforeValidator(lambda path: {"file": path})],
        keys=PriceFile,
    ),
]
_Cell = Annotated[Any, by_shape("a cell's text or number", text=str, number=bool | int | Number)]
_Wanted = Annotated[
    Any,
    by_shape(
        "a cell's text or number, or a list of them",
        text=_Cell,
        number=_Cell,
        items=Annotated[list[_Cell], Field(min_length=1)],
    ),
]


class EvCharging(ProblemKind):
    """The kind `ev-charging`: a drawn fleet or a table's, with its prices and its grid limit."""

    class Settings(TableKeys):
        """The keys under `problem`; docs/problems.md describes them."""

        vehicles: _Vehicles | None = None
        grid_limit: _Limit | None = None
        prices: _Prices | None = None
        slots: Annotated[Count, Field(le=MAX_SLOTS)] | None = None
        slot_minutes: Positive
        start: Moment | None = None
        times: Times | None = None
        timezone: Zone | None = None
        columns: FleetColumns | None = None
        where: dict[str, _Wanted] | None = None
        power: Positive | None = None
        polyhedron: bool = False

        @model_validator(mode="before")
        @classmethod
        def _default_horizon(cls, keys: dict[str, object]) -> dict[str, object]:
            """The benchmark has slots of 20 minutes; a user's own fleet gets hours."""
            lists = [keys.get(key) for key in ("prices", "grid_limit")]
            lengths = [len(values) for values in lists if isinstance(values, list | tuple | np.ndarray)]
            slots = next(filter(None, lengths), None)
            given = {key: value for key, value in keys.items() if value is not None}
            vehicles = keys.get("vehicles")
            minutes = 60 if isinstance(vehicles, str | Path) and not is_whole_number(vehicles) else 20
            return {"slots": slots, "slot_minutes": minutes} | given

    default_agents = 50

    def __init__(self, settings: Settings, seed: int) -> None:
        super().__init__(settings, seed)
        for key in ("prices", "grid_limit"):
            values = getattr(settings, key)
            if isinstance(values, list) and len(values) != settings.slots:
                raise refuse(key, cause=f"{len(values)} numbers are listed for {settings.slots} slots")
        columns = settings.columns or FleetColumns()
        if settings.columns and not isinstance(settings.vehicles, Path):
            raise refuse("columns", cause="this key needs a table under `vehicles`")
        if settings.power and columns.power is not None:
            raise refuse("power", cause="give one `power` for all, or its column under `columns`, not both")
        where = RowFilter({column: _texts(values) for column, values in (settings.where or {}).items()})
        tariff = Tariff(
            settings.prices, settings.start, settings.timezone, settings.slot_minutes, seed, where
        )
        slots, max_slots = (settings.slots, settings.slots) if settings.slots else tariff.slot_range()
        self.fleet: Fleet | None = None
        if isinstance(settings.vehicles, Path):
            table = read_table(settings.vehicles, settings.table_options)
            table = where.apply(table, name_column(table, columns))
            _check_all_used(where)
            self.fleet = Fleet(table, tariff.horizon(max_slots), settings.times, columns, settings.power)
            self.agents = len(self.fleet.names)
            self.notes = [*self.fleet.notes, *self._default_notes()]
            slots = max(slots, self.fleet.slots_needed)
        else:
            _check_all_used(where)
            self.agents = settings.vehicles
            self.is_public = True
        self.prices, notes = tariff.prices(slots)
        self.horizon = tariff.horizon(slots)
        self.notes = [*self.notes, *notes]
        self.settings = settings.model_copy(update={"slots": slots})
        self._identity = identity(slots)

    def _default_notes(self) -> list[str]:
        """Notes on the keys for which a user's own fleet gets the benchmark's defaults."""
        defaults = {"grid_limit": f"{KW_PER_VEHICLE:g} kW per vehicle", "prices": "drawn at random"}
        absent = [key for key in defaults if getattr(self.settings, key) is None]
        return [f"`{key}` is not given, so it is {defaults[key]}" for key in absent]

    def grid_limit(self, vehicles: int) -> Array:
        limit = self.settings.grid_limit
        return np.full(self.horizon.slots, KW_PER_VEHICLE * vehicles if limit is None else limit)

    def local(self, node: Node) -> LocalProblem:
        slots = self.horizon.slots
        hours = self.horizon.slot_hours
        if self.fleet:
            limit, least, most = self.fleet.vehicle(node.index, self.horizon)
        else:
            limit, least, most = draw_vehicle(node.rng, self.horizon, self.settings.power)
        program = Program(slots, q=self.prices * hours / 1000, lower=np.zeros(slots), upper=limit)
        energy = np.full((1, slots), hours)
        if least == most:
            program = replace(program, E=energy, e=np.array([least]))
        else:
            program = replace(program, G=np.vstack([-energy, energy]), h=np.array([-least, most]))
        share = self.grid_limit(node.count) / node.count
        if self.settings.polyhedron:
            return as_polyhedron(program, share)
        return LocalProblem(program, coupling=Coupling(self._identity, share, np.ones(slots, bool)))

    def table(self, solution: Solution) -> list[SolutionRow]:
        clock = np.empty(0) if self.horizon.clock is None else self.horizon.clock
        times = [f"{m // 60 % 24:02}:{m % 60:02}" for m in np.rint(clock).astype(int)]
        return [
            {"vehicle": self.fleet.names[agent] if self.fleet else agent, "slot": slot}
            | ({"time": times[slot]} if times else {})
            | {"power_kw": power, "price_per_mwh": float(self.prices[slot])}
            for agent, x in enumerate(solution.x)
            for slot, power in enumerate(x.tolist())
        ]

    def picture(self, solution: Solution) -> dict[str, Array]:
        """The arrays for the picture of the charging plan.

        In kW: `power` (vehicles × slots), and per slot the fleet's `load` and the `limit`. Per MWh: the
        `prices`, and the `congestion` price of the limit. `hours` has the slots' bounds, counted from the
        first day's midnight if the start is known.
        """
        power = np.array(solution.x)
        horizon = self.horizon
        price = np.full(horizon.slots, np.nan) if solution.price is None else solution.price
        start = 0 if horizon.clock is None else horizon.clock[0] / 60
        share_present = (~np.isnan(power[:, 0])).mean()
        return {
            "power": power,
            "load": np.nansum(power, axis=0),
            "limit": self.grid_limit(len(power)) * share_present,
            "prices": self.prices,
            "congestion": price * 1000 / horizon.slot_hours,
            "hours": start + horizon.slot_hours * np.arange(horizon.slots + 1),
        }


def _texts(wanted: object) -> list[str]:
    return [str(value) for value in (wanted if isinstance(wanted, list) else [wanted])]


def _check_all_used(where: RowFilter) -> None:
    if not where.unused:
        return
    if not where.seen:
        raise refuse("where", cause="this key needs a table under `vehicles` or `prices`")
    column = where.unused[0]
    raise refuse("where", column, cause=f"no table has this column; {suggest(column, where.seen)}")
