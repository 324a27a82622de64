"""What the power-flow kinds share: one agent per area. Two areas are neighbours where a line joins them."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Generic, Literal, TypeVar

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.catalog.base import ConfigPath, ProblemKind, Section, Solution, SolutionRow
from dadmm_mpi.catalog.common.keys import Count, by_shape, refuse
from dadmm_mpi.catalog.power.generating_units import unit_picture
from dadmm_mpi.catalog.power.network import PowerNetwork
from dadmm_mpi.catalog.power.partition import split
from dadmm_mpi.network.graph import Graph
from dadmm_mpi.readers.matpower.case import BUS_AREA, Case, read_case
from dadmm_mpi.readers.text import refusal

_Areas = Annotated[int | Literal["case"], by_shape("a count, or `case`", number=Count, text=Literal["case"])]
_MAX_DEFAULT_AREAS = 8
_NO_ROOM = 0.005  # degrees from a limit, which are within a solution's tolerance
_OPEN_TIES = (
    "Absent areas: {}. Nothing holds their ends of the tie lines, which give or take power at no cost. "
    "For an outage, take their buses out of the case instead."
)

Model = TypeVar("Model", bound=PowerNetwork)
GridState = dict[str, dict[str, Array]]
"""The whole grid's solution: for `unit`, `bus`, `line` and `dc_line`, their columns of solution.csv."""


class AreaSettings(Section):
    """The keys under `problem`; docs/problems.md describes them."""

    case: ConfigPath
    areas: _Areas | None = None


class PowerFlow(ProblemKind, Generic[Model]):
    """A case's grid, split into areas."""

    needs_own_graph = True
    kind: ClassVar[str]
    columns: ClassVar[tuple[str, ...]]
    """The columns of solution.csv, after those that name the element."""

    def __init__(self, settings: Any, seed: int) -> None:
        super().__init__(settings, seed)
        case = read_case(settings.case)
        if case.unsupported:
            cause = f"{self.kind} does not model {', '.join(case.unsupported)}; remove that from the case"
            raise refusal(case.path, cause)
        self.notes: list[str] = list(case.notes)
        self.grid = self.model(case)
        ends = np.vstack([self.grid.ends, self.grid.dc_ends])
        self.area_of = self._assign_buses(ends)
        self.agents = int(self.area_of.max()) + 1
        self.graph = Graph(self.agents, self.area_of[ends].tolist())
        self._last: tuple[Solution, GridState] | None = None

    @abstractmethod
    def model(self, case: Case) -> Model:
        """Build the model of the case's grid. It may add to the `notes`."""

    @abstractmethod
    def assemble(self, solution: Solution) -> GridState:
        """Put the areas' solutions together."""

    def _assign_buses(self, ends: Array) -> Array:
        buses = len(self.grid.numbers)
        if self.settings.areas == "case":
            return np.unique(self.grid.bus[:, BUS_AREA], return_inverse=True)[1]
        count = self.settings.areas or min(_MAX_DEFAULT_AREAS, math.ceil(math.sqrt(buses) / 2))
        if count > buses:
            raise refuse("areas", cause=f"the case has only {buses} buses in service")
        return np.array(split(buses, ends.tolist(), count))

    def state(self, solution: Solution) -> GridState:
        """The whole grid's solution. It is cached, as the prices take a solve per area."""
        if self._last is None or self._last[0] is not solution:
            self._last = solution, self.assemble(solution)
        return self._last[1]

    def findings(self, solution: Solution) -> list[str]:
        absent = ", ".join(map(str, np.flatnonzero(~solution.is_present)))
        return [_OPEN_TIES.format(absent)] if absent else []

    def dc_line_columns(self, flow: Array) -> dict[str, Array]:
        """The DC lines' columns, from their flows in MW. A line's limit is that in the flow's direction."""
        lines = self.grid.dc_lines
        rows = [(line.efficiency, line.idle_loss, line.flow.pmin, line.flow.pmax) for line in lines]
        efficiency, idle_loss, least, most = np.reshape(rows, (-1, 4)).T
        limit = np.abs(np.where(flow < 0, least, most))
        return {"flow_mw": flow, "loss_mw": (1 - efficiency) * flow + idle_loss, "limit_mw": limit}

    def table(self, solution: Solution) -> list[SolutionRow]:
        grid = self.grid
        state = self.state(solution)
        numbers = grid.numbers.tolist()
        areas = self.area_of.tolist()
        elements = {
            "unit": ([unit.name for unit in grid.units], grid.unit_bus[:, None]),
            "bus": (numbers, np.arange(len(numbers))[:, None]),
            "line": ((grid.rows + 1).tolist(), grid.ends),
            "dc_line": ([line.flow.name for line in grid.dc_lines], grid.dc_ends),
        }
        dc_columns = state["dc_line"] if grid.dc_lines else ()
        blank = dict.fromkeys(["to_bus", *self.columns, *dc_columns], "")
        rows: list[SolutionRow] = []
        for element, (names, buses) in elements.items():
            for k, (name, (bus, *other)) in enumerate(zip(names, buses.tolist(), strict=True)):
                where = {"element": element, "id": name, "area": areas[bus], "bus": numbers[bus]}
                to_bus = {"to_bus": numbers[other[0]]} if other else {}
                rows.append(where | blank | to_bus | _cells(state[element], k))
        return rows

    def picture(self, solution: Solution) -> dict[str, Array]:
        """The arrays for the picture of the grid, with powers in MW.

        Per bus: its number in `buses`, its `area`, and its `price` per MWh.
        Per unit: `names`, `output`, `pmin` and `pmax`.
        Per line: `ends` (positions in `buses`), `flow`, `limit` (inf for none) and `at_angle_limit`.
        Per DC line: `dc_ends`, `dc_flow` and `dc_limit`.
        """
        grid = self.grid
        state = self.state(solution)
        buses = {"buses": grid.numbers, "area": self.area_of, "price": state["bus"]["price_per_mwh"]}
        lines = {"ends": grid.ends, "flow": state["line"]["flow_mw"], "limit": grid.rating}
        across = state["line"].get("angle_deg", state["bus"]["angle_deg"][grid.ends] @ [1, -1])
        room = np.abs(np.degrees(grid.angle_limits()) - across[:, None]).min(axis=1)
        lines["at_angle_limit"] = room < _NO_ROOM
        if grid.dc_lines:
            flow = state["dc_line"]["flow_mw"]
            limit = state["dc_line"]["limit_mw"]
            lines |= {"dc_ends": grid.dc_ends, "dc_flow": flow, "dc_limit": limit}
        return buses | unit_picture(grid.units, state["unit"]["output_mw"]) | lines


def _cells(columns: Mapping[str, Array], row: int) -> SolutionRow:
    """One element's cells. Infinity stands for a limit or a base that the case omits, and is left blank."""
    cells = {name: float(values[row]) for name, values in columns.items()}
    return {name: "" if cell == np.inf else cell for name, cell in cells.items()}
