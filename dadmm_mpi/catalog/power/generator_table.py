"""Generating units from a table with a row for each."""

import re
from collections.abc import Mapping
from itertools import count, takewhile
from typing import Annotated

import numpy as np
from pydantic import AfterValidator

from dadmm_mpi.catalog.common.columns import check_distinct, missing_columns
from dadmm_mpi.catalog.common.keys import Column
from dadmm_mpi.catalog.common.labels import name_rows
from dadmm_mpi.catalog.power.generating_units import Unit
from dadmm_mpi.errors import suggest
from dadmm_mpi.readers.tables.quantities import amounts, cost_coefficients
from dadmm_mpi.readers.tables.table import Table

_USUAL_KEYS = ("pmin", "pmax", "c0", "c1", "c2")
_COST = re.compile(r"c(\d|1\d)")


def _known_keys(columns: dict[str, str | int]) -> dict[str, str | int]:
    known = ("name", *_USUAL_KEYS)
    for key in columns:
        if key not in known and not _COST.fullmatch(key):
            raise ValueError(f"unknown key '{key}'; {suggest(key.lower(), known)}")
    return columns


GeneratorColumns = Annotated[dict[str, Column], AfterValidator(_known_keys)]
"""What a table calls `name`, `pmin`, `pmax`, and the cost's coefficients `c0`, `c1`, …"""


def read_units(table: Table, named: Mapping[str, str | int]) -> tuple[list[Unit], list[str]]:
    """The units, and notes on how they were read. `pmin` and coefficients that have no column are 0."""
    columns = _find_columns(table, named)
    costs = {int(key[1:]): column for key, column in columns.items() if key not in ("pmin", "pmax")}
    coefficients = np.column_stack(cost_coefficients(table, costs)).tolist()
    limits = [columns[key] for key in ("pmin", "pmax") if key in columns]
    *lower, upper = (column.tolist() for column in amounts(table, limits, "MW", infinite_ok=True))
    pmin = lower[0] if lower else [0.0] * len(table)
    if absent := [key for key in _USUAL_KEYS if key not in columns]:
        table.note(f"what has no column is 0: {', '.join(absent)}; `columns` gives the table's own names")
    candidates = [table.find(named["name"])] if "name" in named else ["name", "unit", "generator", "id"]
    names, unused = name_rows(table, candidates, list(columns.values()))
    notes = [*table.notes, *unused]
    if upper != table.numbers(columns["pmax"], infinite_ok=True).tolist():
        notes.append("`demand` is in MW, and costs that name no unit are for an output in MW")
    units = [Unit(names[k], pmin[k], upper[k], tuple(coefficients[k])) for k in range(len(table))]
    for row, unit in enumerate(units):
        if defect := unit.defect():
            raise table.refusal(f"unit {unit.name} {defect}", row)
    return units, notes


def _find_columns(table: Table, named: Mapping[str, str | int]) -> dict[str, int]:
    given = {key: table.find(column) for key, column in named.items() if key != "name"}
    check_distinct(table, given)
    higher_costs = takewhile(table.has, (f"c{degree}" for degree in count(3)))
    by_usual_name = {
        key: table.find(key) for key in (*_USUAL_KEYS, *higher_costs) if key not in given and table.has(key)
    }
    # A table may number its coefficients from the highest: a column that is given serves no second key.
    columns = {key: column for key, column in by_usual_name.items() if column not in given.values()} | given
    missing = [] if "pmax" in columns else ["pmax"]
    if columns.keys() <= {"pmin", "pmax", "c0"}:  # costs under other names must not pass for no costs
        missing += ["c1", "c2"]
    if missing:
        raise missing_columns(table, missing)
    return columns
