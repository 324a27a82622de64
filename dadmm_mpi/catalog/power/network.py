"""What is in service in a MATPOWER case, for every model of its power flow."""

from functools import cached_property

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.catalog.power.dc_lines import dc_lines_in_service
from dadmm_mpi.catalog.power.generating_units import live_buses, units_in_service
from dadmm_mpi.network.graph import Graph
from dadmm_mpi.readers.matpower import case as mp
from dadmm_mpi.readers.text import refusal


class PowerNetwork:
    """A case's buses, lines, DC lines and units, counted from 0 among those in service.

    `bus` and `branch` are the case's rows for them. A model adds each bus's `load` and each line's `rating`.
    """

    load: Array  # MW
    rating: Array  # MW or MVA; inf for none

    def __init__(self, case: mp.Case) -> None:
        self.base = case.base_mva
        self.bus = live_buses(case)
        self.units = units_in_service(case)
        self.numbers = self.bus[:, mp.BUS_I].astype(int)
        place = {number: k for k, number in enumerate(self.numbers.tolist())}
        self.unit_bus = np.array([place[unit.bus] for unit in self.units])

        connected = np.isin(case.branch[:, [mp.F_BUS, mp.T_BUS]], self.numbers).all(axis=1)
        self.rows = np.flatnonzero((case.branch[:, mp.BR_STATUS] != 0) & connected)
        self.branch = case.branch[self.rows]
        ends = [[place[number] for number in pair] for pair in self.branch[:, [mp.F_BUS, mp.T_BUS]].tolist()]
        self.ends = np.array(ends, dtype=int).reshape(-1, 2)
        is_finite = np.isfinite(self.branch[:, [mp.BR_R, mp.BR_X, mp.TAP, mp.SHIFT]]).all(axis=1)
        bad_rows = self.rows[~is_finite | (self.branch[:, mp.RATE_A] < 0)]
        if bad_rows.size:
            cause = f"row {bad_rows[0] + 1} of `branch` has a negative rating, or an impedance or tap of Inf"
            raise refusal(case.path, cause)

        self.dc_lines = dc_lines_in_service(case, place)
        self.dc_ends = np.array([line.ends for line in self.dc_lines], dtype=int).reshape(-1, 2)
        losses = [line.idle_loss for line in self.dc_lines]
        self.idle_losses = np.bincount(self.dc_ends[:, 1], losses, len(self.bus))  # MW per bus

        self.islands = [np.array(island) for island in Graph(len(self.bus), self.ends.tolist()).components]
        self.is_reference = self.bus[:, mp.BUS_TYPE] == mp.REF
        self.references = [buses[self.is_reference[buses]].tolist() or [buses[0]] for buses in self.islands]

    def angle_limits(self) -> Array:
        """Per line, the least and the most of θ_from − θ_to, in radians."""
        degrees = self.branch[:, [mp.ANGMIN, mp.ANGMAX]]
        unlimited = (np.abs(degrees) >= 360) | ~degrees.any(axis=1, keepdims=True)
        return np.where(unlimited, [-np.inf, np.inf], np.radians(degrees))

    @cached_property
    def usual_load(self) -> float:
        """The mean load of a bus, in per unit."""
        return float(np.abs(self.load).mean()) / self.base or 1.0

    @cached_property
    def usual_price(self) -> float:
        """The median marginal cost of the generating units, for power in per unit."""
        ranges = [(unit, unit.pmin, unit.pmax) for unit in self.units if 0 < unit.pmax - unit.pmin < np.inf]
        slopes = [(unit.cost(high) - unit.cost(low)) / (high - low) for unit, low, high in ranges]
        return median_magnitude(np.array(slopes)) * self.base


def median_magnitude(values: Array) -> float:
    """The median magnitude of the nonzero values, or 1 if there are none."""
    return float(np.median(np.abs(values[values != 0]))) if values.any() else 1.0
