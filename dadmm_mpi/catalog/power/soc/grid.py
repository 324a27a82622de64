"""The AC data of a power grid, in per unit and radians."""

from functools import cached_property

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.catalog.power.generating_units import Unit, costed_unit
from dadmm_mpi.catalog.power.impedance import dc_power_flow
from dadmm_mpi.catalog.power.network import PowerNetwork
from dadmm_mpi.catalog.power.soc.cuts import angle_cuts, pair_angle_limits
from dadmm_mpi.catalog.power.soc.pairs import Pairs
from dadmm_mpi.readers.matpower import case as mp
from dadmm_mpi.readers.text import refusal


class AcGrid(PowerNetwork):
    """A grid's AC data. The `sources` of reactive power are the units, then each DC line's two converters."""

    def __init__(self, case: mp.Case) -> None:
        super().__init__(case)
        self._path = case.path
        bus = self.bus
        ratings = self.branch[:, mp.RATE_A]
        self.load = bus[:, mp.PD] + 1j * bus[:, mp.QD]  # MVA
        self.rating = np.where(ratings > 0, ratings, np.inf)
        self.voltages = np.maximum(bus[:, [mp.VMIN, mp.VMAX]], 0)
        """The least and the greatest voltage of each bus."""
        self._check()
        self.shunt = (bus[:, mp.GS] - 1j * bus[:, mp.BS]) / self.base  # the power that it takes at 1 p.u.

        self.base_kv = np.where(bus[:, mp.BASE_KV] > 0, bus[:, mp.BASE_KV], np.inf)  # inf if not stated

        self.pairs = Pairs(self.ends, self.branch)
        self.angles = pair_angle_limits(self.pairs, self.angle_limits())
        is_crossed = (self.angles[:, 0] > self.angles[:, 1])[self.pairs.of_line]
        self._refuse_lines(is_crossed, "has limits that no angle meets, with those of any parallel lines")
        self.cuts = angle_cuts(self.pairs, self.angles, self.voltages)

        self.sources = [self._reactive(case, int(unit.name) - 1) for unit in self.units]
        self.sources += [
            self._checked(Unit(line.flow.name, low, high, (0.0,)), "dcline")
            for line in self.dc_lines
            for low, high in line.reactive_limits.tolist()
        ]
        self.source_bus = np.concatenate([self.unit_bus, self.dc_ends.ravel()])
        self.left_out = _left_out(case.gen[[int(unit.name) - 1 for unit in self.units]])

    @cached_property
    def usual_flows(self) -> Array:
        """A guess at each pair's flow, to scale the solvers: as if an island's units were loaded alike."""
        load = np.abs(self.load) / self.base
        most = np.clip([unit.pmax / self.base for unit in self.units], 0, load.sum())
        supply = np.bincount(self.unit_bus, most, len(load))
        for island in self.islands:
            total = supply[island].sum()
            supply[island] = supply[island] * load[island].sum() / total if total else load[island]
        return np.hypot(
            dc_power_flow(self.pairs.ends, np.abs(self.pairs.impedance), supply - load), self.usual_load
        )

    def _check(self) -> None:
        low, high = self.voltages.T
        has_no_voltage = ~(low <= high) | (high == 0) | (low == np.inf)
        if has_no_voltage.any():
            k = has_no_voltage.argmax()
            limits = f"its Vmin of {low[k]:g} and its Vmax of {high[k]:g}"
            raise refusal(self._path, f"bus {self.numbers[k]} has no voltage between {limits}")
        has_bad_shunt = ~np.isfinite(self.bus[:, mp.BS])
        if has_bad_shunt.any():
            number = self.numbers[has_bad_shunt.argmax()]
            raise refusal(self._path, f"bus {number} has a shunt of Inf")
        self._refuse_lines(self.ends[:, 0] == self.ends[:, 1], "joins a bus to itself")
        self._refuse_lines(~np.isfinite(self.branch[:, mp.BR_B]), "has a charging susceptance of Inf")

    def _refuse_lines(self, is_bad: Array, cause: str) -> None:
        if is_bad.any():
            row = self.rows[is_bad.argmax()]
            raise refusal(self._path, f"row {row + 1} of `branch` {cause}")

    def _reactive(self, case: mp.Case, row: int) -> Unit:
        low, high = case.gen[row, [mp.QMIN, mp.QMAX]].tolist()
        return self._checked(costed_unit(case, "qcost", row, low, high), "gen")

    def _checked(self, source: Unit, matrix: str) -> Unit:
        if defect := source.defect():
            cause = f"the reactive power in row {source.name} of `{matrix}` {defect.replace('MW', 'MVAr')}"
            raise refusal(self._path, cause)
        return source


def _left_out(gen: Array) -> list[str]:
    """The limits of MATPOWER's AC model that this one omits. The cost is a lower bound with them too."""
    curves = gen[:, mp.PC1 : mp.PC2 + 1]
    is_load = (gen[:, mp.PMIN] < 0) & (gen[:, mp.PMAX] == 0) & gen[:, [mp.QMIN, mp.QMAX]].any(axis=1)
    is_in_case = {
        "the units' capability curves": (curves[:, :1] != curves[:, 1:]).any(),
        "the fixed power factor of dispatchable loads": is_load.any(),
    }
    return [limits for limits, is_there in is_in_case.items() if is_there]
