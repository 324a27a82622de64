"""Economic dispatch: minimize Σ cost_i(p_i) subject to demand − Σ p_i = 0, with one agent per unit.

x_i is the unit's output in MW, and the price is the marginal cost per MWh.
"""

from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from dadmm_mpi.arrays import Array
from dadmm_mpi.catalog.base import ConfigPath, ProblemKind, Section, Solution, SolutionRow
from dadmm_mpi.catalog.common.keys import Number, TableKeys, by_shape, refuse
from dadmm_mpi.catalog.power.generating_units import Unit, live_buses, loads, unit_picture, units_in_service
from dadmm_mpi.catalog.power.generation import generation
from dadmm_mpi.catalog.power.generator_table import GeneratorColumns, read_units
from dadmm_mpi.problems.local import Coupling, LocalProblem, Node
from dadmm_mpi.readers.matpower.case import DC_STATUS, read_case
from dadmm_mpi.readers.tables.read import read_table


class Generator(Section):
    """A unit that is listed in the config, with the cost c2·p² + c1·p + c0."""

    name: str | int | None = None
    pmin: Number = 0.0
    pmax: Number
    c2: Number = 0.0
    c1: Number = 0.0
    c0: Number = 0.0


_Inline = Annotated[list[Generator], Field(min_length=1)]
_Generators = Annotated[
    Path | list[Generator], by_shape("a table's path, or a list of units", text=ConfigPath, items=_Inline)
]


class Dispatch(ProblemKind):
    """The kind `dispatch`: units from a case, a table or a list."""

    class Settings(TableKeys):
        """The keys under `problem`; docs/problems.md describes them."""

        case: ConfigPath | None = None
        generators: _Generators | None = None
        demand: Number | None = None
        columns: GeneratorColumns | None = None

        @model_validator(mode="after")
        def _has_one_source(self) -> Self:
            if (self.case is None) == (self.generators is None):
                raise ValueError("give either `case`, or `generators` with `demand`")
            if self.case is None and self.demand is None:
                raise ValueError("`generators` needs a `demand`, in MW")
            return self

    def __init__(self, settings: Settings, seed: int) -> None:
        super().__init__(settings, seed)
        if settings.columns and not isinstance(settings.generators, Path):
            raise refuse("columns", cause="this key needs a table under `generators`")
        self.demand = settings.demand or 0.0
        if settings.case:
            case = read_case(settings.case)
            self.units = units_in_service(case)
            if settings.demand is None:
                self.demand = float(loads(live_buses(case)).sum())
            left_out = [f"dispatch leaves out the case's {extra}" for extra in case.unsupported]
            if (case.dcline[:, DC_STATUS] > 0).any():
                left_out.append("dispatch leaves out the case's DC lines (`dcline`)")
            self.notes = [*case.notes, *left_out]
        elif isinstance(settings.generators, Path):
            table = read_table(settings.generators, settings.table_options)
            self.units, self.notes = read_units(table, settings.columns or {})
        else:
            self.units = [_listed_unit(k, row) for k, row in enumerate(settings.generators or [])]
        self.agents = len(self.units)

    def local(self, node: Node) -> LocalProblem:
        program = generation([self.units[node.index]], 1)
        balance = Coupling(
            -np.eye(1, program.size),
            np.array([-self.demand / node.count]),
            np.array([False]),
            is_equal_share=True,
        )
        return LocalProblem(program, shape=(1,), coupling=balance)

    def table(self, solution: Solution) -> list[SolutionRow]:
        return [
            {"agent": agent, "unit": unit.name}
            | ({} if unit.bus is None else {"bus": unit.bus})
            | {"output_mw": x.item(), "pmin_mw": unit.pmin, "pmax_mw": unit.pmax}
            | {"cost_per_hour": unit.cost(x.item())}
            for agent, (unit, x) in enumerate(zip(self.units, solution.x, strict=True))
        ]

    def picture(self, solution: Solution) -> dict[str, Array]:
        """Per unit `names`, and `output`, `pmin` and `pmax` in MW; the numbers `demand` and `price`."""
        return unit_picture(self.units, np.ravel(solution.x)) | {
            "demand": np.array(self.demand),
            "price": np.array(np.nan if solution.price is None else solution.price.item()),
        }


def _listed_unit(place: int, row: Generator) -> Unit:
    unit = Unit(place if row.name is None else row.name, row.pmin, row.pmax, (row.c0, row.c1, row.c2))
    if defect := unit.defect():
        raise refuse("generators", place, cause=f"this unit {defect}")
    return unit
