"""DC optimal power flow, with one agent per area."""

import numpy as np

from dadmm_mpi.catalog.base import Solution
from dadmm_mpi.catalog.power.by_areas import AreaSettings, GridState, PowerFlow
from dadmm_mpi.catalog.power.dc.area import DcArea
from dadmm_mpi.catalog.power.dc.grid import Convention, DcGrid
from dadmm_mpi.catalog.power.nodal_prices import equality_prices
from dadmm_mpi.problems.local import LocalProblem, Node, among
from dadmm_mpi.readers.matpower.case import Case
from dadmm_mpi.readers.text import listed

_MAX_ROWS_NAMED = 10


class DcOpf(PowerFlow[DcGrid]):
    """The kind `dc-opf`."""

    class Settings(AreaSettings):
        """The keys under `problem`; docs/problems.md describes them."""

        convention: Convention = "matpower"

    kind = "dc-opf"
    columns = ("output_mw", "load_mw", "flow_mw", "limit_mw", "price_per_mwh", "angle_deg")

    def model(self, case: Case) -> DcGrid:
        grid = DcGrid(case, self.settings.convention)
        if any(len(references) > 1 for references in grid.references):
            self.notes.append("an island has several reference buses, and the angle of each is held fixed")
        if rows := [str(row + 1) for row in grid.rows[grid.reversed_transformers]]:
            word = "rows" if len(rows) > 1 else "row"
            self.notes.append(
                "as in PowerModels, r and x are multiplied by tap² where a transformer runs against a "
                f"parallel branch: {word} {listed(rows, _MAX_ROWS_NAMED)} of `branch`"
            )
        return grid

    def local(self, node: Node) -> LocalProblem:
        return DcArea(self.grid, self.area_of, node.index).problem()

    def assemble(self, solution: Solution) -> GridState:
        grid = self.grid
        output = np.zeros(len(grid.units))
        flow = np.zeros(len(grid.rows))
        dc_flow = np.zeros(len(grid.dc_lines))
        angle = np.zeros(len(grid.numbers))
        price = np.zeros(len(grid.numbers))
        is_present = solution.is_present
        for index, x in enumerate(solution.x):
            area = DcArea(grid, self.area_of, index)
            output[area.units] = x[area.outputs]
            angle[area.buses] = x[area.angles]
            flow[area.lines] += area.share * x[area.flows]
            dc_flow[area.dc.lines[area.dc.is_sent]] = x[area.dc_flows[area.dc.is_sent]]
            multipliers = solution.multipliers[index] if solution.multipliers else {}
            problem = among(area.problem(), index, is_present)
            price[area.buses] = equality_prices(problem, x, multipliers, len(area.buses))
        for island, (reference, *_) in zip(grid.islands, grid.references, strict=True):
            angle[island] += grid.stated_angle[reference] - angle[reference]
        return {
            "unit": {"output_mw": output * grid.base},
            "bus": {"load_mw": grid.load, "price_per_mwh": price / grid.base, "angle_deg": np.degrees(angle)},
            "line": {"flow_mw": flow * grid.carries * grid.base, "limit_mw": grid.rating},
            "dc_line": self.dc_line_columns(dc_flow * grid.base),
        }
