"""The DC model of a power grid: what is in service in a MATPOWER case, in per unit and radians."""

from functools import cached_property
from typing import Literal

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.catalog.power.generating_units import live_buses, loads, units_in_service
from dadmm_mpi.network.graph import Graph
from dadmm_mpi.readers.matpower import case as mp
from dadmm_mpi.readers.text import refusal

_NO_REACTANCE = 1e-9  # stands in for 0, where angle limits are divided by it

Convention = Literal["matpower", "powermodels"]


class Grid:
    """A case's buses, lines and units, counted from 0 among those in service.

    Each line has one variable t in [lower, upper], with  θ_from − θ_to = reactance·t + shift. It is the
    line's flow, unless the line `carries` none.
    """

    def __init__(self, case: mp.Case, convention: Convention) -> None:
        self.base = case.base_mva
        buses = live_buses(case)
        self.units = units_in_service(case)
        self.numbers = buses[:, mp.BUS_I].astype(int)
        self.case_areas = buses[:, mp.BUS_AREA]
        self.load = loads(buses)  # MW
        place = {number: k for k, number in enumerate(self.numbers.tolist())}
        self.unit_bus = np.array([place[unit.bus] for unit in self.units])

        connected = np.isin(case.branch[:, [mp.F_BUS, mp.T_BUS]], self.numbers).all(axis=1)
        self.rows = np.flatnonzero((case.branch[:, mp.BR_STATUS] != 0) & connected)
        lines = case.branch[self.rows]
        ends = [[place[number] for number in pair] for pair in lines[:, [mp.F_BUS, mp.T_BUS]].tolist()]
        self.ends = np.array(ends, dtype=int).reshape(-1, 2)
        usable = np.isfinite(lines[:, [mp.BR_R, mp.BR_X, mp.TAP, mp.SHIFT]]).all(axis=1)
        for row in self.rows[~usable | (lines[:, mp.RATE_A] < 0)][:1]:
            cause = f"row {row + 1} of `branch` has a negative rating, or an impedance or tap of Inf"
            raise refusal(case.path, cause)
        self.reactance, self.shift, self.carries = _line_model(lines, convention)
        self.rating = np.where((lines[:, mp.RATE_A] > 0) & self.carries, lines[:, mp.RATE_A], np.inf)  # MW
        self.lower, self.upper = self._limits(lines)

        self.islands = [np.array(island) for island in Graph(len(buses), self.ends.tolist()).components]
        is_reference = buses[:, mp.BUS_TYPE] == mp.REF
        self.references = [island[is_reference[island]].tolist() or [island[0]] for island in self.islands]
        self.stated_angle = np.radians(buses[:, mp.VA]) * is_reference * (convention == "matpower")

    @cached_property
    def usual_reactance(self) -> float:
        return _usual(self.reactance)

    @cached_property
    def usual_load(self) -> float:
        """Of a bus, per unit."""
        return float(np.abs(self.load).mean()) / self.base or 1.0

    @cached_property
    def usual_price(self) -> float:
        """Of one per unit of power."""
        ranges = [(unit, unit.pmin, unit.pmax) for unit in self.units if 0 < unit.pmax - unit.pmin < np.inf]
        slopes = [(unit.cost(high) - unit.cost(low)) / (high - low) for unit, low, high in ranges]
        return _usual(np.array(slopes)) * self.base

    def _limits(self, lines: Array) -> tuple[Array, Array]:
        degrees = lines[:, [mp.ANGMIN, mp.ANGMAX]]
        unlimited = (np.abs(degrees) >= 360) | ~degrees.any(axis=1, keepdims=True)
        angles = np.where(unlimited, [-np.inf, np.inf], np.radians(degrees)) - self.shift[:, None]
        limits = angles / np.where(self.reactance == 0, _NO_REACTANCE, self.reactance)[:, None]
        lower, upper = np.where(self.reactance[:, None] < 0, limits[:, ::-1], limits).T
        return np.maximum(lower, -self.rating / self.base), np.minimum(upper, self.rating / self.base)


def _usual(values: Array) -> float:
    return float(np.median(np.abs(values[values != 0]))) if values.any() else 1.0


def _line_model(lines: Array, convention: Convention) -> tuple[Array, Array, Array]:
    r, x, tap = lines[:, mp.BR_R], lines[:, mp.BR_X], lines[:, mp.TAP]
    if convention == "matpower":
        return x * np.where(tap == 0, 1, tap), np.radians(lines[:, mp.SHIFT]), np.ones(len(lines), bool)
    carries = x != 0  # the susceptance x / (r² + x²) of the others is 0
    return np.divide(r**2 + x**2, x, out=np.ones(len(lines)), where=carries), np.zeros(len(lines)), carries
