"""The second-order cone relaxation of AC optimal power flow, with one agent per area."""

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.catalog.base import Solution
from dadmm_mpi.catalog.power.by_areas import AreaSettings, GridState, PowerFlow
from dadmm_mpi.catalog.power.nodal_prices import equality_prices
from dadmm_mpi.catalog.power.soc import tightness
from dadmm_mpi.catalog.power.soc.area import SocArea
from dadmm_mpi.catalog.power.soc.grid import AcGrid
from dadmm_mpi.catalog.power.soc.ports import Ports
from dadmm_mpi.problems.local import LocalProblem, Node, among
from dadmm_mpi.readers.matpower.case import Case


class SocOpf(PowerFlow[AcGrid]):
    """The kind `soc-opf`."""

    Settings = AreaSettings
    kind = "soc-opf"
    columns = (
        *("output_mw", "output_mvar", "load_mw", "load_mvar", "voltage_pu", "voltage_kv", "angle_deg"),
        *("price_per_mwh", "price_per_mvarh", "flow_mw", "flow_mvar", "to_flow_mw", "to_flow_mvar"),
        *("loss_mw", "limit_mva", "cone_gap", "excess_loss_mva", "loop_gap_deg"),
    )

    def __init__(self, settings: AreaSettings, seed: int) -> None:
        super().__init__(settings, seed)
        self.ports = Ports(self.grid, self.area_of)

    def model(self, case: Case) -> AcGrid:
        grid = AcGrid(case)
        self.notes += [f"soc-opf leaves out {limits}, as PowerModels does" for limits in grid.left_out]
        return grid

    def local(self, node: Node) -> LocalProblem:
        return SocArea(self.grid, self.ports, node.index).problem()

    def assemble(self, solution: Solution) -> GridState:
        grid = self.grid
        output = np.zeros(len(grid.units))
        reactive = np.zeros(len(grid.sources))
        dc_flow = np.zeros(len(grid.dc_lines))
        squares = np.zeros(len(grid.numbers))
        prices = np.zeros((len(grid.numbers), 2))
        variables = np.zeros((len(grid.pairs.ends), 4))
        is_present = solution.is_present
        for index, x in enumerate(solution.x):
            area = SocArea(grid, self.ports, index)
            output[area.units] = x[area.outputs]
            reactive[area.sources] = x[area.reactive]
            dc_flow[area.dc.lines[area.dc.is_sent]] = x[area.dc_flows[area.dc.is_sent]]
            squares[area.buses] = 1 + x[area.squares[: len(area.buses)]]
            variables[area.pairs] = x[area.variables] + [1, 0, 0, 0]
            multipliers = solution.multipliers[index] if solution.multipliers else {}
            problem = among(area.problem(), index, is_present)
            balance_prices = equality_prices(problem, x, multipliers, 2 * len(area.buses))
            prices[area.buses] = balance_prices.reshape(-1, 2) / grid.base
        of_units, of_converters = np.split(reactive * grid.base, [len(output)])
        voltage = np.sqrt(squares)
        angles = tightness.bus_angles(grid, variables)
        buses = {"load_mw": grid.load.real, "load_mvar": grid.load.imag, "angle_deg": np.degrees(angles)}
        buses |= {"voltage_pu": voltage, "voltage_kv": voltage * grid.base_kv}
        buses |= {"price_per_mwh": prices[:, 0], "price_per_mvarh": prices[:, 1]}
        flows = np.einsum("lek,lk->le", grid.pairs.flows, variables[grid.pairs.of_line]) * grid.base
        lines = _flow_columns(flows) | {"limit_mva": grid.rating}
        dc_lines = self.dc_line_columns(dc_flow * grid.base)
        dc_active = np.column_stack([dc_lines["flow_mw"], dc_lines["loss_mw"] - dc_lines["flow_mw"]])
        return {
            "unit": {"output_mw": output * grid.base, "output_mvar": of_units},
            "bus": buses,
            "line": lines | tightness.line_gaps(grid, variables, angles),
            "dc_line": dc_lines | _flow_columns(dc_active - 1j * of_converters.reshape(-1, 2)),
        }

    def picture(self, solution: Solution) -> dict[str, Array]:
        """The arrays for the picture of the grid.

        Per bus: `buses`, `area`, `price`, and in per unit its `voltage`, `vmin` and `vmax`.
        Per unit: `names`, `output`, `pmin` and `pmax`.
        Per line: `ends`, `flow`, `at_angle_limit`, `cone_gap`, and in MVA its `limit` and the `apparent`
        power at the fuller end.
        Per DC line: `dc_ends`, `dc_flow` and `dc_limit`.
        """
        state = self.state(solution)
        lines = state["line"]
        least, most = self.grid.voltages.T
        ends = (np.hypot(lines[f"{end}_mw"], lines[f"{end}_mvar"]) for end in ("flow", "to_flow"))
        buses = {"voltage": state["bus"]["voltage_pu"], "vmin": least, "vmax": most}
        return (
            super().picture(solution) | buses | {"apparent": np.maximum(*ends), "cone_gap": lines["cone_gap"]}
        )

    def findings(self, solution: Solution) -> list[str]:
        if of_absent_areas := super().findings(solution):
            return of_absent_areas
        bound = "The cost is a lower bound on that of the AC optimum."
        return [f"{bound} {tightness.verdict(self.grid, self.state(solution))}"]


def _flow_columns(flows: Array) -> dict[str, Array]:
    """The lines' flow columns, from the complex power that enters each line at its two ends."""
    start, end = flows.T
    columns = {
        "flow_mw": start.real,
        "flow_mvar": start.imag,
        "to_flow_mw": end.real,
        "to_flow_mvar": end.imag,
    }
    return columns | {"loss_mw": (start + end).real}
