"""DC optimal power flow, with one agent per area.

A tie line is cut in the middle, and each area models its own half. The two agree on the line's flow and on
the angle at the cut. An area's x holds, in per unit and radians: its units' outputs, its buses' angles, the
flows on the lines that touch it, and the angles at its cuts.
"""

import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.catalog.base import ConfigPath, Problem, Section, Solution
from dadmm_mpi.catalog.parts.areas import split
from dadmm_mpi.catalog.parts.grid import Convention, Grid
from dadmm_mpi.catalog.parts.keys import Count, by_shape, refuse
from dadmm_mpi.catalog.parts.prices import equality_prices
from dadmm_mpi.catalog.parts.units import generation
from dadmm_mpi.network.graph import Graph
from dadmm_mpi.problems.local import LocalProblem, Node
from dadmm_mpi.readers.matpower import read_case
from dadmm_mpi.readers.text import refusal
from dadmm_mpi.solvers.compose import box
from dadmm_mpi.solvers.matrices import from_entries, scaled, selection

ANGLE_WEIGHT = 3.0  # of a shared angle against a shared flow; far from this, the areas agree much later


class _Area(NamedTuple):
    """Which of the grid's units, buses, lines and tie lines an area has."""

    units: Array
    buses: Array
    lines: Array
    ties: Array

    @property
    def places(self) -> list[Array]:
        """Where each of the four lies in x."""
        bounds = np.cumsum([len(part) for part in self])
        return np.split(np.arange(bounds[-1]), bounds[:-1])


class _State(NamedTuple):
    output: Array  # MW per unit
    angle: Array  # degrees per bus
    price: Array  # per MWh and bus
    flow: Array  # MW per line


class DcOpf(Problem):
    class Settings(Section):
        case: ConfigPath
        areas: (
            Annotated[
                int | Literal["case"], by_shape("a count, or `case`", number=Count, text=Literal["case"])
            ]
            | None
        ) = None
        convention: Convention = "matpower"

    needs_own_graph = True

    def __init__(self, settings: Settings, seed: int) -> None:
        super().__init__(settings, seed)
        case = read_case(settings.case)
        if case.unsupported:
            cause = f"dc-opf does not model {', '.join(case.unsupported)}; remove that from the case"
            raise refusal(case.path, None, cause)
        self.grid = Grid(case, settings.convention)
        self.area_of = self._assign_buses(settings.case)
        self.agents = int(self.area_of.max()) + 1
        self._sides = self.area_of[self.grid.ends]
        self.graph = Graph(self.agents, self._sides.tolist())
        self._solved: tuple[Solution, _State] | None = None
        if any(len(references) > 1 for references in self.grid.references):
            self.notes = ["an island has several reference buses, and the angle of each is held fixed"]

    def _assign_buses(self, path: Path) -> Array:
        buses = len(self.grid.numbers)
        if self.settings.areas == "case":
            return np.unique(self.grid.case_areas, return_inverse=True)[1]
        count = self.settings.areas or min(8, math.ceil(math.sqrt(buses) / 2))
        if count > buses:
            raise refuse("areas", cause=f"{path.name} has only {buses} buses in service")
        return np.array(split(buses, self.grid.ends.tolist(), count))

    def _area(self, index: int) -> _Area:
        inside = (self._sides == index).sum(axis=1)
        masks = self.area_of[self.grid.unit_bus] == index, self.area_of == index, inside > 0, inside == 1
        return _Area(*map(np.flatnonzero, masks))

    def local(self, node: Node) -> LocalProblem:
        grid, area = self.grid, self._area(node.index)
        _, angles, flows, cuts = area.places
        public = sum(map(len, area))
        program = generation([grid.units[k] for k in area.units], public, grid.base)
        lower, upper = box(program)
        lower[flows], upper[flows] = grid.lower[area.lines], grid.upper[area.lines]
        for island, references in zip(grid.islands, grid.references, strict=True):
            if len(references) > 1 or PIN or (self.area_of[island] == node.index).all():
                at = angles[np.isin(area.buses, references)]
                lower[at] = upper[at] = (grid.stated_angle - grid.stated_angle[references[0]])[area.buses][
                    at - angles[0]
                ]
        E, e = self._equations(area, program.size)
        tie_flows, across = (
            flows[np.isin(area.lines, area.ties)],
            self._sides[area.ties].sum(axis=1) - node.index,
        )
        shared = {}
        for j in node.neighbors:
            picked = selection(np.concatenate([tie_flows[across == j], cuts[across == j]]), program.size)
            shared[j] = scaled(picked, np.repeat([1, ANGLE_WEIGHT], picked.shape[0] // 2))
        return LocalProblem(replace(program, lower=lower, upper=upper, E=E, e=e), (public,), shared=shared)

    def _equations(self, area: _Area, size: int) -> tuple[Matrix, Array]:
        """First each bus's balance, outflow − output = −load; then each line's or half line's physics."""
        grid = self.grid
        outputs, angles, flows, cuts = area.places
        row_of = np.full(len(grid.numbers), -1)
        row_of[area.buses] = range(len(area.buses))
        line_rows = len(area.buses) + np.arange(len(area.lines))
        ends = row_of[grid.ends[area.lines]]
        is_tie = (ends < 0).any(axis=1)
        share = np.where(is_tie, 0.5, 1)
        terms = [
            (row_of[grid.unit_bus[area.units]], outputs, -1),
            (line_rows, flows, -share * grid.reactance[area.lines]),
        ]
        for end, sign in zip(ends.T, (1, -1), strict=True):
            own = end >= 0
            terms.append((end[own], flows[own], sign * grid.carries[area.lines][own]))
            terms.append((line_rows[own], angles[end[own]], sign))
            terms.append((line_rows[~own], cuts[~own[is_tie]], sign))
        rows, columns, values = np.hstack([np.broadcast_arrays(*term) for term in terms])
        E = from_entries(
            rows.astype(int), columns.astype(int), values, (len(area.buses) + len(area.lines), size)
        )
        return E, np.concatenate([-grid.load[area.buses], share * grid.shift[area.lines]])

    def _state(self, solution: Solution) -> _State:
        if self._solved is not None and self._solved[0] is solution:
            return self._solved[1]
        grid = self.grid
        assert self.graph is not None
        output, flow = np.zeros(len(grid.units)), np.zeros(len(grid.rows))
        angle, price = np.zeros((2, len(grid.numbers)))
        for index, x in enumerate(solution.x):
            area = self._area(index)
            output[area.units], angle[area.buses], flows, _ = (x[at] for at in area.places)
            flow[area.lines] += flows * np.where(np.isin(area.lines, area.ties), 0.5, 1)
            problem = self.local(Node(index, self.graph.size, self.graph.neighbors[index]))
            multipliers = solution.multipliers[index] if solution.multipliers else {}
            price[area.buses] = equality_prices(problem, x, multipliers, len(area.buses))
        for island, (reference, *_) in zip(grid.islands, grid.references, strict=True):
            angle[island] += grid.stated_angle[reference] - angle[reference]
        state = _State(
            output * grid.base, np.degrees(angle), price / grid.base, flow * grid.carries * grid.base
        )
        self._solved = solution, state
        return state

    def table(self, solution: Solution) -> list[dict[str, Any]]:
        grid, state = self.grid, self._state(solution)
        numbers, areas = grid.numbers.tolist(), self.area_of.tolist()
        empty = dict.fromkeys(
            ("to_bus", "output_mw", "load_mw", "flow_mw", "limit_mw", "price", "angle_deg"), ""
        )

        def row(element: str, number: object, bus: int, **values: float) -> dict[str, Any]:
            known = {key: np.asarray(value).item() for key, value in values.items() if not np.isinf(value)}
            return {"element": element, "id": number, "area": areas[bus], "bus": numbers[bus]} | empty | known

        rows = [
            row("unit", unit.name, grid.unit_bus[k], output_mw=state.output[k])
            for k, unit in enumerate(grid.units)
        ]
        for k, load in enumerate(grid.load * grid.base):
            rows.append(
                row("bus", numbers[k], k, load_mw=load, price=state.price[k], angle_deg=state.angle[k])
            )
        for k, (start, end) in enumerate(grid.ends.tolist()):
            flows = {"flow_mw": state.flow[k], "limit_mw": grid.rating[k] * grid.base}
            rows.append(row("line", int(grid.rows[k]) + 1, start, to_bus=numbers[end], **flows))
        return rows

    def picture(self, solution: Solution) -> dict[str, Array]:
        """Per bus its number in `buses`, its `area` and its `price` per MWh; per unit `names`, `output`,
        `pmin` and `pmax`; per line its `ends` (places in `buses`), `flow` and `limit` (inf for none). In MW.
        """
        grid, state = self.grid, self._state(solution)
        return {
            "buses": grid.numbers,
            "area": self.area_of,
            "price": state.price,
            "names": np.array([str(unit.name) for unit in grid.units]),
            "output": state.output,
            "pmin": np.array([unit.pmin for unit in grid.units]),
            "pmax": np.array([unit.pmax for unit in grid.units]),
            "ends": grid.ends,
            "flow": state.flow,
            "limit": grid.rating * grid.base,
        }


PIN = False
