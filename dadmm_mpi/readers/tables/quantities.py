"""Columns of power, energy and money, converted from the units that their table states.

A column's own name counts first, then a column of units, then the titles, comments and footnotes.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Literal

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import InputError
from dadmm_mpi.readers.tables.table import Table
from dadmm_mpi.readers.text import quoted
from dadmm_mpi.readers.unit_names import foreign_unit, is_unit, money_in, unknown_money, watts_in

_UNIT_COLUMN = re.compile(r"(?i)unit|einheit|uom|measure|currency|währung|devise")
_SIZES = {"kW": 3, "kWh": 3, "MW": 6}
_MWH = 6

Sizes = Callable[[str, bool], set[int]]
"""The sizes of the units that a text states. The flag says whether it is prose, and not the column's name."""


def amounts(
    table: Table, columns: Sequence[int], unit: Literal["kW", "kWh", "MW"], infinite_ok: bool = False
) -> list[Array]:
    """Columns of like meaning, such as a lower and an upper limit, in this unit."""
    is_energy = unit.endswith("h")

    def sizes(text: str, is_prose: bool) -> set[int]:
        units = [watts for watts in watts_in(text) if watts.is_energy == is_energy]
        if is_prose or (money_in(text) is not None and any(watts.is_rate for watts in units)):
            units = [watts for watts in units if watts.is_declared and not watts.is_rate]
        return {watts.size for watts in units}

    for name in (table.names[j] for j in columns):
        foreign = foreign_unit(name)
        if not foreign and not sizes(name, False):  # such as energy where power is wanted
            foreign = next((watts.spelling for watts in watts_in(name)), None)
        if foreign:
            raise _refusal(table, name, f"is in '{foreign}', which cannot be converted; give it in {unit}")
    stated = _common_sizes(table, columns, sizes, _SIZES[unit])
    factors = [(j, 10.0 ** (stated[j] - _SIZES[unit])) for j in columns]
    return [_converted(table, j, factor, f"in {unit}", infinite_ok) for j, factor in factors]


def price_factor(table: Table, column: int) -> float:
    """The factor that makes this column a price per MWh, in whole units of its currency."""
    _check_money(table, column)
    money = _stated_size(table, column, _money_sizes)
    energy = _stated_size(table, column, _rate_sizes)
    if money and energy is None:
        raise _refusal(table, table.names[column], "may be per kWh or per MWh; name the unit, like [ct/kWh]")
    return 10.0 ** ((money or 0) + _MWH - (_MWH if energy is None else energy))


def cost_coefficients(table: Table, columns: Mapping[int, int]) -> list[Array]:
    """c0, c1, … of a cost per hour, for an output in MW and in whole units of the currency.

    `columns` has the column of each degree. A degree without one has the coefficient 0.
    """
    for j in columns.values():
        _check_money(table, j)
    money = _common_sizes(table, list(columns.values()), _money_sizes, 0)
    power = _common_sizes(table, [j for degree, j in columns.items() if degree], _rate_sizes, _MWH)
    coefficients = [np.zeros(len(table))] * (max(columns) + 1)
    for degree, j in columns.items():
        factor = 10.0 ** (money[j] + degree * (_MWH - power.get(j, _MWH)))
        coefficients[degree] = _converted(table, j, factor, "a cost for an output in MW")
    return coefficients


def _rate_sizes(text: str, is_prose: bool) -> set[int]:
    units = watts_in(text)
    rates = [watts for watts in units if watts.is_rate]
    if not rates and not is_prose:  # `price_kwh`, but not `zone W`
        rates = [w for w in units if w.is_energy or (w.size and w.before.endswith(("(", "[", "_")))]
    return {watts.size for watts in rates}


def _money_sizes(text: str, is_prose: bool) -> set[int]:
    size = money_in(text, is_prose)
    return set() if size is None else {size}


def _check_money(table: Table, column: int) -> None:
    name = table.names[column]
    if foreign := foreign_unit(name, is_money=True):
        raise _refusal(table, name, f"is in '{foreign}', which cannot be converted; give it per MWh")
    if _stated_size(table, column, _rate_sizes) in (None, _MWH):  # nobody quotes cents per MWh unnamed
        return
    for text in [name] if watts_in(name) else [*_unit_labels(table), *table.captions]:
        if word := unknown_money(text):
            cause = f"is in '{word}', which may be a currency or a hundredth of one"
            raise _refusal(table, name, f"{cause}; write its code, like [EUR/kWh], or [ct/kWh]")


def _stated_size(table: Table, column: int, sizes: Sizes) -> int | None:
    name = table.names[column]
    for texts in ([name], _unit_labels(table), table.captions):
        text_of_size = {
            size: text for text in texts for size in sizes(text, text != name and not is_unit(text))
        }
        if len(text_of_size) > 1:
            places = " and ".join(map(quoted, dict.fromkeys(text_of_size.values())))
            raise _refusal(table, name, f"has several units, in {places}; give it one, in its name")
        if text_of_size:
            return next(iter(text_of_size))
    return None


def _unit_labels(table: Table) -> list[str]:
    """The texts of a column of units, known by its name or by a first cell such as `ct/kWh`."""
    firsts = (table.texts(j)[0] or "" for j in table.columns)
    unnamed = [j for j, text in enumerate(firsts) if is_unit(text) and any(w.is_rate for w in watts_in(text))]
    return table.labels([*table.columns_like(_UNIT_COLUMN), *unnamed])


def _common_sizes(table: Table, columns: Sequence[int], sizes: Sizes, default: int) -> dict[int, int]:
    """Each column's unit size. Refuses a bare `pmin` beside `pmax [kW]`, as it may be in either unit."""
    stated = {j: _stated_size(table, j, sizes) for j in columns}
    unusual = [j for j in columns if stated[j] not in (None, default)]
    for j in columns:
        if unusual and stated[j] is None and table.numbers(j, infinite_ok=True).any():
            cause = f"may have the unit of '{table.names[unusual[0]]}' or the default one; name its unit too"
            raise _refusal(table, table.names[j], cause)
    return {j: default if size is None else size for j, size in stated.items()}


def _converted(table: Table, column: int, factor: float, aim: str, infinite_ok: bool = False) -> Array:
    if factor != 1:
        table.note(f"'{table.names[column]}' is taken times {factor:g}, to be {aim}")
    return table.numbers(column, infinite_ok=infinite_ok) * factor


def _refusal(table: Table, name: str, cause: str) -> InputError:
    return table.refusal(f"column '{name}' {cause}")
