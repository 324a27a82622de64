"""DC optimal power flow, with one agent per area. Two areas are neighbours where a line joins them."""

import math
from typing import Annotated, Literal, NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.catalog.base import ConfigPath, Problem, Section, Solution, SolutionRow
from dadmm_mpi.catalog.common.keys import Count, by_shape, refuse
from dadmm_mpi.catalog.power.area import Area
from dadmm_mpi.catalog.power.generating_units import unit_picture
from dadmm_mpi.catalog.power.grid import Convention, Grid
from dadmm_mpi.catalog.power.nodal_prices import equality_prices
from dadmm_mpi.catalog.power.partition import split
from dadmm_mpi.network.graph import Graph
from dadmm_mpi.problems.local import LocalProblem, Node
from dadmm_mpi.readers.matpower.case import read_case
from dadmm_mpi.readers.text import refusal

_Areas = Annotated[int | Literal["case"], by_shape("a count, or `case`", number=Count, text=Literal["case"])]
_MAX_DEFAULT_AREAS = 8
_COLUMNS = ("to_bus", "output_mw", "load_mw", "flow_mw", "limit_mw", "price_per_mwh", "angle_deg")


class _State(NamedTuple):
    """The whole grid's solution, put together from the areas'."""

    output: Array  # MW per unit
    angle: Array  # degrees per bus
    price: Array  # per MWh and bus
    flow: Array  # MW per line


class DcOpf(Problem):
    """The kind `dc-opf`: a case's grid, split into areas."""

    class Settings(Section):
        """The keys under `problem`; docs/problems.md describes them."""

        case: ConfigPath
        areas: _Areas | None = None
        convention: Convention = "matpower"

    needs_own_graph = True

    def __init__(self, settings: Settings, seed: int) -> None:
        super().__init__(settings, seed)
        case = read_case(settings.case)
        if case.unsupported:
            cause = f"dc-opf does not model {', '.join(case.unsupported)}; remove that from the case"
            raise refusal(case.path, cause)
        self.grid = Grid(case, settings.convention)
        self.area_of = self._assign_buses()
        self.agents = int(self.area_of.max()) + 1
        self.graph = Graph(self.agents, self.area_of[self.grid.ends].tolist())
        self._last: tuple[Solution, _State] | None = None
        self.notes = list(case.notes)
        if any(len(references) > 1 for references in self.grid.references):
            self.notes.append("an island has several reference buses, and the angle of each is held fixed")

    def _assign_buses(self) -> Array:
        buses = len(self.grid.numbers)
        if self.settings.areas == "case":
            return np.unique(self.grid.case_areas, return_inverse=True)[1]
        count = self.settings.areas or min(_MAX_DEFAULT_AREAS, math.ceil(math.sqrt(buses) / 2))
        if count > buses:
            raise refuse("areas", cause=f"the case has only {buses} buses in service")
        return np.array(split(buses, self.grid.ends.tolist(), count))

    def local(self, node: Node) -> LocalProblem:
        return Area(self.grid, self.area_of, node.index).problem()

    def _state(self, solution: Solution) -> _State:
        """Kept between `table` and `picture`, as the prices take a solve per area."""
        if self._last is None or self._last[0] is not solution:
            self._last = solution, self._assemble(solution)
        return self._last[1]

    def _assemble(self, solution: Solution) -> _State:
        grid = self.grid
        output, flow = np.zeros(len(grid.units)), np.zeros(len(grid.rows))
        angle, price = np.zeros((2, len(grid.numbers)))
        for index, x in enumerate(solution.x):
            area = Area(grid, self.area_of, index)
            output[area.units], angle[area.buses] = x[area.outputs], x[area.angles]
            flow[area.lines] += area.share * x[area.flows]
            multipliers = solution.multipliers[index] if solution.multipliers else {}
            price[area.buses] = equality_prices(area.problem(), x, multipliers, len(area.buses))
        for island, (reference, *_) in zip(grid.islands, grid.references, strict=True):
            angle[island] += grid.stated_angle[reference] - angle[reference]
        flow_mw = flow * grid.carries * grid.base
        return _State(output * grid.base, np.degrees(angle), price / grid.base, flow_mw)

    def table(self, solution: Solution) -> list[SolutionRow]:
        grid, (outputs, angles, prices, flows) = self.grid, (part.tolist() for part in self._state(solution))
        numbers, areas = grid.numbers.tolist(), self.area_of.tolist()
        rows = []

        def add(element: str, name: object, bus: int, **values: object) -> None:
            where = {"element": element, "id": name, "area": areas[bus], "bus": numbers[bus]}
            rows.append(where | dict.fromkeys(_COLUMNS, "") | values)

        for k, unit in enumerate(grid.units):
            add("unit", unit.name, grid.unit_bus[k], output_mw=outputs[k])
        for k, load in enumerate(grid.load.tolist()):
            add("bus", numbers[k], k, load_mw=load, price_per_mwh=prices[k], angle_deg=angles[k])
        for k, (start, end) in enumerate(grid.ends.tolist()):
            limit = float(grid.rating[k]) if grid.rating[k] < np.inf else ""
            add("line", int(grid.rows[k]) + 1, start, to_bus=numbers[end], flow_mw=flows[k], limit_mw=limit)
        return rows

    def picture(self, solution: Solution) -> dict[str, Array]:
        """Per bus its number in `buses`, its `area` and its `price` per MWh; per unit `names`, `output`,
        `pmin` and `pmax`; per line its `ends` (places in `buses`), `flow` and `limit` (inf for none). In MW.
        """
        grid, state = self.grid, self._state(solution)
        buses = {"buses": grid.numbers, "area": self.area_of, "price": state.price}
        lines = {"ends": grid.ends, "flow": state.flow, "limit": grid.rating}
        return buses | unit_picture(grid.units, state.output) | lines
