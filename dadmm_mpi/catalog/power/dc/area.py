"""One area of a power grid, as an agent's problem.

A tie line is cut in the middle, and each area models its own half. The two agree on the line's flow and on
the angle at the cut.
"""

from dataclasses import replace

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.catalog.power.dc.grid import DcGrid
from dadmm_mpi.catalog.power.dc_lines import AreaDcLines
from dadmm_mpi.catalog.power.generation import generation
from dadmm_mpi.catalog.power.impedance import matched_impedances
from dadmm_mpi.problems.local import LocalProblem, Scale
from dadmm_mpi.program.compose import box
from dadmm_mpi.program.matrices import from_entries, scaled, selection

ANGLE_WEIGHT = 3.0  # of a shared angle against a shared flow; it matters to a fixed penalty only
_STIFFEST = 1e-3  # of the usual reactance; a line without any counts as this
_LINES_DEEP = 2.0  # an area's impedance is about that of so many usual lines


class DcArea:
    """The part of a grid that one agent models.

    `units`, `dc.lines`, `buses` and `lines` are the indices of its elements in the grid. `outputs`,
    `dc_flows`, `angles` and `flows` are the positions of their values in x, in per unit and radians. The
    angles at the `cuts` of its tie lines come last.
    """

    def __init__(self, grid: DcGrid, area_of: Array, index: int) -> None:
        self._grid = grid
        self._inside = area_of == index
        self.units = np.flatnonzero(self._inside[grid.unit_bus])
        self.buses = np.flatnonzero(self._inside)
        self.lines = np.flatnonzero(self._inside[grid.ends].any(axis=1))
        self._is_tie = ~self._inside[grid.ends[self.lines]].all(axis=1)
        self._across = area_of[grid.ends[self.lines[self._is_tie]]].sum(axis=1) - index
        self.dc = AreaDcLines(grid.dc_lines, area_of, index)
        self._neighbors = sorted({*self._across.tolist(), *self.dc.across.tolist()} - {index})
        self.share = np.where(self._is_tie, 0.5, 1)  # of each line
        parts = (self.units, self.dc.lines, self.buses, self.lines, self._across)
        bounds = np.cumsum([len(part) for part in parts])
        self.size = int(bounds[-1])
        places = np.split(np.arange(self.size), bounds[:-1])
        self.outputs, self.dc_flows, self.angles, self.flows, self.cuts = places
        self._place = np.cumsum(self._inside) - 1  # of each of its buses among `buses`

    def problem(self) -> LocalProblem:
        """The area's problem. The first rows of Ex = e are the buses' balances, with the nodal prices."""
        grid = self._grid
        program = generation([*(grid.units[k] for k in self.units), *self.dc.flows()], self.size, grid.base)
        lower, upper = box(program)
        lower[self.flows] = grid.lower[self.lines]
        upper[self.flows] = grid.upper[self.lines]
        for bus, angle in self._fixed_angles().items():
            position = self.angles[self._place[bus]]
            lower[position] = angle
            upper[position] = angle
        E, e = self._equations(program.size)
        shared = {j: self._shared_with(j, program.size) for j in self._neighbors}
        program = replace(program, lower=lower, upper=upper, E=E, e=e)
        return LocalProblem(program, (self.size,), shared=shared, scales=self._scales() if shared else {})

    def _scales(self) -> dict[int, Scale]:
        """The scale of each tie. A flow is about a bus's load, and its angle that times the impedance."""
        grid = self._grid
        ends = self._grid.ends[self.lines]
        nodes = self._place[ends]
        nodes[~self._inside[ends]] = len(self.buses) + np.arange(len(self.cuts))
        least = _STIFFEST * grid.usual_reactance
        reactance = self.share * np.maximum(np.abs(grid.reactance[self.lines]), least)
        impedance = matched_impedances(nodes, reactance, len(self.buses), len(self.cuts))
        curvature = grid.usual_price / grid.usual_load * impedance / (_LINES_DEEP * grid.usual_reactance)
        stretch = np.array([np.ones(len(impedance)), ANGLE_WEIGHT * impedance])
        ac = np.array([curvature / stretch**2, grid.usual_load * stretch])
        dc = np.outer([grid.usual_price / grid.usual_load, grid.usual_load], np.ones(len(self.dc_flows)))
        scales = {}
        for j in self._neighbors:
            of_ac_lines = ac[..., self._across == j].reshape(2, -1)
            scales[j] = Scale(*np.hstack([of_ac_lines, dc[:, self.dc.across == j]]))
        return scales

    def _fixed_angles(self) -> dict[int, float]:
        """The angles that are held fixed, by bus.

        An island of several areas is left to float, so that they need not agree on its level as well.
        """
        grid = self._grid
        return {
            bus: grid.stated_angle[bus] - grid.stated_angle[references[0]]
            for island, references in zip(grid.islands, grid.references, strict=True)
            for bus in references
            if self._inside[bus] and (len(references) > 1 or self._inside[island].all())
        }

    def _equations(self, size: int) -> tuple[Matrix, Array]:
        """For each bus, outflow − output = −load; for each line or half of one, its physics."""
        grid = self._grid
        line_rows = len(self.buses) + np.arange(len(self.lines))
        dc_buses, dc_columns, dc_factors = self.dc.outflows(self.dc_flows)
        terms: list[tuple[Array, Array, Array | int]] = [
            (self._place[dc_buses], dc_columns, dc_factors),
            (self._place[grid.unit_bus[self.units]], self.outputs, -1),
            (line_rows, self.flows, -self.share * grid.reactance[self.lines]),
        ]
        for ends, sign in zip(grid.ends[self.lines].T, (1, -1), strict=True):
            is_inside = self._inside[ends]
            buses = self._place[ends[is_inside]]
            terms.append((buses, self.flows[is_inside], sign * grid.carries[self.lines[is_inside]]))
            terms.append((line_rows[is_inside], self.angles[buses], sign))
            terms.append((line_rows[~is_inside], self.cuts[~is_inside[self._is_tie]], sign))
        rows, columns, values = np.hstack([np.broadcast_arrays(*term) for term in terms])
        load = (grid.load + grid.idle_losses)[self.buses]
        e = np.concatenate([-load / grid.base, self.share * grid.shift[self.lines]])
        return from_entries(rows.astype(int), columns.astype(int), values, (len(e), size)), e

    def _shared_with(self, neighbor: int, size: int) -> Matrix:
        is_across = self._across == neighbor
        flows = self.flows[self._is_tie][is_across]
        parts = flows, self.cuts[is_across], self.dc_flows[self.dc.across == neighbor]
        weights = np.repeat([1, ANGLE_WEIGHT, 1], list(map(len, parts)))
        return scaled(selection(np.concatenate(parts), size), weights)
