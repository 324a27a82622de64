"""One area of the relaxed AC model, as an agent's problem.

The lines between two buses belong to the area of one of them. If the other bus lies in another area, it is a
port: the two areas agree on its voltage, and on the active and reactive power that the lines take from it.
"""

from dataclasses import replace

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.catalog.power.dc_lines import AreaDcLines
from dadmm_mpi.catalog.power.generation import generation
from dadmm_mpi.catalog.power.soc.grid import AcGrid
from dadmm_mpi.catalog.power.soc.ports import Ports
from dadmm_mpi.problems.local import LocalProblem, Scale
from dadmm_mpi.program.compose import box
from dadmm_mpi.program.matrices import from_entries, selection
from dadmm_mpi.program.program import Cone

_VOLTAGE_RANGE = 0.2  # of |V|² − 1
_ROUNDING = 1e-14  # of a row's largest factor: what is left where terms cancel

_Terms = list[tuple[Array, Array, Array | float]]  # rows, columns and values, which broadcast


class SocArea:
    """The part of a grid that one agent models.

    `units`, `dc.lines`, `sources`, `buses` and `pairs` are the indices of its elements in the grid. x holds,
    in per unit, their `outputs`, `dc_flows`, `reactive` outputs, `squares` and the pairs' last three
    `variables`, and then the powers at its ports. The squares are |V|² − 1, so that x = 0 is a flat start.
    Those of other areas' buses come last.
    """

    def __init__(self, grid: AcGrid, ports: Ports, index: int) -> None:
        self._grid = grid
        self._ports = ports
        self._index = index
        inside = ports.area_of == index
        self.units = np.flatnonzero(inside[grid.unit_bus])
        self.sources = np.flatnonzero(inside[grid.source_bus])
        self.dc = AreaDcLines(grid.dc_lines, ports.area_of, index)
        self.buses = np.flatnonzero(inside)
        self.pairs = np.flatnonzero(ports.owner == index)
        self._lines = np.flatnonzero(ports.owner[grid.pairs.of_line] == index)
        self._own_ports = np.flatnonzero((ports.guest == index) | (ports.host == index))
        self._nodes = np.concatenate([self.buses, ports.bus[ports.guest == index]])
        self._place = np.zeros(len(inside), dtype=int)  # of each of its nodes among them
        self._place[self._nodes] = np.arange(len(self._nodes))

        counts = list(map(len, (self.units, self.dc.lines, self.sources, self._nodes)))
        bounds = np.cumsum([*counts, 3 * len(self.pairs), 2 * len(self._own_ports)])
        self.size = int(bounds[-1])
        places = np.split(np.arange(self.size), bounds[:-1])
        self.outputs, self.dc_flows, self.reactive, self.squares = places[:4]
        first = self.squares[self._place[grid.pairs.ends[self.pairs, 0]]]
        self.variables = np.column_stack([first, places[4].reshape(-1, 3)])
        self._powers = places[5].reshape(-1, 2)

    def problem(self) -> LocalProblem:
        """The area's problem. The first rows of Ex = e are each bus's active and reactive balance."""
        grid = self._grid
        costed = (
            [grid.units[k] for k in self.units] + self.dc.flows() + [grid.sources[k] for k in self.sources]
        )
        program = generation(costed, self.size, grid.base)
        size = program.size
        lower, upper = box(program)
        lower[self.squares], upper[self.squares] = grid.voltages[self._nodes].T ** 2 - 1
        E, e = self._equations(size)
        G, h = self._cuts(size)
        cones = (*program.cones, *self._current_cones(size), *self._ratings(size))
        program = replace(program, lower=lower, upper=upper, E=E, e=e, G=G, h=h, cones=cones)
        program = replace(program, sizes=self._sizes(size))
        shared = {}
        scales = {}
        for j in self._neighbors():
            shared[j], scales[j] = self._tie(j, size)
        return LocalProblem(program, (self.size,), shared=shared, scales=scales)

    def _sizes(self, size: int) -> Array:
        grid = self._grid
        sizes = np.ones(size)
        flow = grid.usual_flows[self.pairs]
        sizes[: self.size] = grid.usual_load
        sizes[self.squares] = _VOLTAGE_RANGE
        sizes[self.variables[:, 1:]] = np.column_stack([flow, flow, flow**2])
        return sizes

    def _columns(self, pairs: Array) -> Array:
        return self.variables[np.searchsorted(self.pairs, pairs)]

    def _affine(self, terms: _Terms, height: int, size: int) -> tuple[Matrix, Array]:
        """Terms in |V|² and the rest, as a matrix on x and a constant."""
        flat = [[part.ravel() for part in np.broadcast_arrays(*term)] for term in terms]
        rows, columns, values = map(np.concatenate, zip(*flat, strict=True))
        largest = np.zeros(height)
        np.maximum.at(largest, rows, np.abs(values))
        used = np.abs(values) > _ROUNDING * largest[rows]
        constant = np.bincount(rows, values * np.isin(columns, self.squares), height)
        return from_entries(rows[used], columns[used], values[used], (height, size)), constant

    def _equations(self, size: int) -> tuple[Matrix, Array]:
        """For each node, outflow − output = −load; for each pair, its second voltage."""
        grid = self._grid
        ports = self._ports
        pairs = self._grid.pairs
        active = 2 * self._place
        flows = pairs.flows[self._lines]
        at = active[grid.ends[self._lines]][:, :, None]
        columns = self._columns(pairs.of_line[self._lines])[:, None]
        own_squares = self.squares[: len(self.buses)]
        shunt = grid.shunt[self.buses]
        dc_buses, dc_columns, dc_factors = self.dc.outflows(self.dc_flows)
        signs = np.where(ports.host[self._own_ports] == self._index, 1.0, -1.0)
        drops = 2 * len(self._nodes) + np.arange(len(self.pairs))
        terms: _Terms = [
            (active[grid.unit_bus[self.units]], self.outputs, -1.0),
            (active[grid.source_bus[self.sources]] + 1, self.reactive, -1.0),
            (active[dc_buses], dc_columns, dc_factors),
            (active[self.buses], own_squares, shunt.real),
            (active[self.buses] + 1, own_squares, shunt.imag),
            (at, columns, flows.real),
            (at + 1, columns, flows.imag),
            (active[ports.bus[self._own_ports], None] + [0, 1], self._powers, signs[:, None]),
            (drops[:, None], self.variables, pairs.squares[self.pairs, 1]),
            (drops, self.squares[self._place[pairs.ends[self.pairs, 1]]], -1.0),
        ]
        E, constant = self._affine(terms, 2 * len(self._nodes) + len(self.pairs), size)
        load = (grid.load + grid.idle_losses)[self.buses] / grid.base
        constant[: 2 * len(load)] += np.column_stack([load.real, load.imag]).ravel()
        return E, -constant

    def _cuts(self, size: int) -> tuple[Matrix | None, Array | None]:
        is_own = self._ports.owner[self._grid.cuts.pairs] == self._index
        if not is_own.any():
            return None, None
        pairs, factors, sides = (part[is_own] for part in self._grid.cuts)
        rows = np.arange(len(pairs))[:, None]
        G, constant = self._affine([(rows, self._columns(pairs), factors)], len(pairs), size)
        return G, sides - constant

    def _current_cones(self, size: int) -> list[Cone]:
        """|VI*|² ≤ |V|²|I|², with the current in a unit that keeps the two factors alike."""
        unit = self._grid.usual_flows[self.pairs]
        units = np.column_stack([unit, np.ones((len(unit), 2)), 1 / unit])
        factors = np.array([[1, 0, 0, 1], [1, 0, 0, -1], [0, 2, 0, 0], [0, 0, 2, 0]]) * units[:, None]
        return self._cones(self.pairs, factors, np.zeros((len(self.pairs), 4)), size)

    def _ratings(self, size: int) -> list[Cone]:
        """The cones that limit the apparent power at both ends of each line."""
        grid = self._grid
        lines = self._lines[grid.rating[self._lines] < np.inf]
        flows = grid.pairs.flows[lines].reshape(-1, 4)
        factors = np.stack([np.zeros(flows.shape), flows.real, flows.imag], axis=1)
        offsets = np.outer(grid.rating[lines].repeat(2) / grid.base, [1, 0, 0])
        return self._cones(grid.pairs.of_line[lines].repeat(2), factors, offsets, size)

    def _cones(self, pairs: Array, factors: Array, offsets: Array, size: int) -> list[Cone]:
        """The cones in which factors @ variables + offsets lies, one for each of these pairs."""
        rows = np.arange(offsets.size).reshape(*offsets.shape, 1)
        length = offsets.shape[1]
        matrix, constant = self._affine([(rows, self._columns(pairs)[:, None], factors)], offsets.size, size)
        matrix = -matrix
        offsets = offsets + constant.reshape(offsets.shape)
        return [Cone("second-order", matrix[k * length : (k + 1) * length], b) for k, b in enumerate(offsets)]

    def _across(self) -> Array:
        """The area on the other side of each of its ports."""
        return (self._ports.guest + self._ports.host)[self._own_ports] - self._index

    def _neighbors(self) -> list[int]:
        return sorted({*self._across().tolist(), *self.dc.across.tolist()} - {self._index})

    def _tie(self, neighbor: int, size: int) -> tuple[Matrix, Scale]:
        """What it shares with a neighbour: the ports' active and reactive powers, voltages, and DC flows."""
        chosen = self._across() == neighbor
        dc_flows = self.dc_flows[self.dc.across == neighbor]
        ports = self._own_ports[chosen]
        squares = self.squares[self._place[self._ports.bus[ports]]]
        columns = np.concatenate([*self._powers[chosen].T, squares, dc_flows])
        return selection(columns, size), self._ports.scale(ports, len(dc_flows))
