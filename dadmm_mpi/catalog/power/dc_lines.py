"""A case's DC lines, as MATPOWER models them: a flow that can be chosen, with a loss that is linear in it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.catalog.power.generating_units import Unit, costed_unit
from dadmm_mpi.readers.matpower import case as mp
from dadmm_mpi.readers.text import refusal


class DcLine(NamedTuple):
    """A DC line. It takes `flow` at its first end, and delivers `efficiency` times that less `idle_loss`."""

    flow: Unit
    ends: tuple[int, int]
    efficiency: float
    idle_loss: float  # MW
    reactive_limits: Array  # per end, the least and the most MVAr that its converter gives


def dc_lines_in_service(case: mp.Case, place: Mapping[int, int]) -> list[DcLine]:
    """The DC lines in service, each named by its row from 1. `place` maps a bus's number to its index."""
    lines = []
    for row, line in enumerate(case.dcline):
        start, end = (place.get(number) for number in line[[mp.F_BUS, mp.T_BUS]].tolist())
        if line[mp.DC_STATUS] <= 0 or start is None or end is None:
            continue
        idle_loss = line[mp.LOSS0]
        efficiency = 1 - line[mp.LOSS1]
        # A negative limit holds at the second end, where the power then enters.
        limits = [p if p >= 0 else (p + idle_loss) / efficiency for p in line[[mp.DC_PMIN, mp.DC_PMAX]]]
        flow = costed_unit(case, "dclinecost", row, *map(float, limits))
        if defect := flow.defect():
            raise refusal(case.path, f"the DC line in row {row + 1} of `dcline` {defect}")
        reactive_limits = line[mp.QMINF : mp.QMAXT + 1].reshape(2, 2)
        lines.append(DcLine(flow, (start, end), float(efficiency), float(idle_loss), reactive_limits))
    return lines


class AreaDcLines:
    """The DC `lines` with an end in one area. Where a line joins two areas, they agree on its flow."""

    def __init__(self, lines: Sequence[DcLine], area_of: Array, index: int) -> None:
        self.lines = np.flatnonzero([index in area_of[list(line.ends)] for line in lines])
        self._dc_lines = [lines[k] for k in self.lines.tolist()]
        self._ends = np.array([line.ends for line in self._dc_lines], dtype=int).reshape(-1, 2)
        self._is_inside = area_of[self._ends] == index
        self.is_sent = self._is_inside[:, 0]
        self.across = area_of[self._ends].sum(axis=1) - index
        """The area at each line's other end, which may be this one."""

    def flows(self) -> list[Unit]:
        """The flows as generating units. A line's cost counts only in the area that sends it."""
        return [
            line.flow if is_sent else replace(line.flow, coefficients=(0.0,), knees=())
            for line, is_sent in zip(self._dc_lines, self.is_sent, strict=True)
        ]

    def outflows(self, columns: Array) -> tuple[Array, Array, Array]:
        """The flows' terms in the balances of the area's buses: the grid's bus, the column, the factor."""
        factors = np.array([(1, -line.efficiency) for line in self._dc_lines]).reshape(-1, 2)
        return self._ends[self._is_inside], columns[self._is_inside.nonzero()[0]], factors[self._is_inside]
