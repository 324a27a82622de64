"""What the cells of a fleet's arrivals and departures are: slots, hours, or times on the clock."""

import re
from typing import Literal

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.catalog.common.keys import refuse
from dadmm_mpi.readers.tables.table import Table
from dadmm_mpi.readers.times.stamps import Stamp, parse_stamp, spreadsheet_stamp, unix_stamp
from dadmm_mpi.readers.unit_names import minutes_in

Times = Literal["slots", "hours", "clock", "hh.mm"]

_DOTTED = re.compile(r"([01]?\d|2[0-4])(?:([.,])([0-5]\d?))?")
_QUARTERS = {0, 25, 50}  # of an hour, in hundredths
_ENOUGH_CELLS = 20  # among so many decimal fractions, one would reach .60


def time_format(
    table: Table, columns: list[int], times: Times | None, slot_minutes: float
) -> tuple[Times, list[str]]:
    """The given format or the detected one, with notes on what was assumed."""
    arrival = columns[0]
    cells = [text for column in columns for text in table.texts(column) if text] or [""]
    is_dated = all(map(unix_stamp, cells)) or (table.is_numeric(arrival) and _are_serial_days(table, arrival))
    if times == "clock" or (times is None and (is_dated or not table.is_numeric(arrival))):
        return _clock_format(table, cells)
    if times in ("hours", "hh.mm"):
        return times, []
    name = table.names[arrival]
    unit = _unit_minutes(table, arrival)
    is_named = minutes_in(name) or re.search(r"(?i)[(\[](?!slot)", name)
    if unit not in (None, slot_minutes) or (times is None and is_named):
        cause = f"'{name}' may hold `hours` from the start, `clock` hours of the day, or `slots`; choose one"
        if times:
            cause = f"'{name}' counts in units of {unit or 0:g} minutes, and not in slots"
            cause += "; choose `hours` or `clock`"
        raise refuse("times", cause=cause)
    if times:
        return times, []
    example = _dotted_example(cells)
    if example and _have_two_decimals(cells):
        raise refuse("times", cause=f"'{example}' may be a time of day or a slot; choose `hh.mm` or `slots`")
    return "slots", [f"arrivals and departures are read as slots of {slot_minutes:g} minutes"]


def _have_two_decimals(cells: list[str]) -> bool:
    return all(re.search(r"\.\d\d$", cell) for cell in cells)


def _are_serial_days(table: Table, column: int) -> bool:
    days = table.numbers(column, missing_ok=True)
    return all(map(spreadsheet_stamp, days[~np.isnan(days)]))


def _dotted_example(cells: list[str]) -> str | None:
    """A cell such as 18.30, if all could be hours and minutes and not all are quarters of an hour."""
    matches = [match for cell in cells if (match := _DOTTED.fullmatch(cell))]
    odd = (match[0] for match in matches if len(match[3] or "") == 2 and int(match[3]) not in _QUARTERS)
    return next(odd, None) if len(matches) == len(cells) else None


def _clock_format(table: Table, cells: list[str]) -> tuple[Times, list[str]]:
    if not all(map(_DOTTED.fullmatch, cells)) or all(float(c.replace(",", ".")) % 1 == 0 for c in cells):
        is_dotted_time = table.decimal == "," and "." in cells[0] and len(cells[0]) <= len("hh.mm")
        return ("hh.mm" if is_dotted_time else "clock"), []
    mark = "." if "." in "".join(cells) else ","
    if table.decimal:
        return ("clock" if table.decimal == mark else "hh.mm"), []
    example = _dotted_example(cells)
    if example is None:
        return "clock", ["times are read as decimal hours, so 18.5 is 18:30; with `times: hh.mm` it is 18:50"]
    if _have_two_decimals(cells) and (len(cells) >= _ENOUGH_CELLS or all(cell[-1] in "05" for cell in cells)):
        note = f"{example} is read as {example.replace('.', ':')}; for decimal hours, set `decimal: '.'`"
        return "hh.mm", [note]
    fix = f"choose `hh.mm`, or set `decimal: '{mark}'`"
    raise refuse("times", cause=f"'{example}' may be hours and minutes, or decimal hours; {fix}")


def _unit_minutes(table: Table, column: int) -> float | None:
    """The unit of time that the column's name states, or else a title that speaks of times."""
    captions = [text for text in table.captions if re.search(r"(?i)(time|arriv|depart)[^;,.]* in ", text)]
    return next(filter(None, map(minutes_in, [table.names[column], *captions])), None)


def hours_in(table: Table, column: int) -> Array:
    """A numeric column of times in hours, whatever unit it states. NaN where a cell is missing."""
    unit_minutes = _unit_minutes(table, column) or 60
    return table.numbers(column, missing_ok=True) * (unit_minutes / 60)


def _with_colon(text: str) -> str:
    """18.30 as 18:30. So too 18.3, to which a spreadsheet shortens it."""
    match = _DOTTED.fullmatch(text)
    return f"{match[1]}:{match[3] or '':0<2}" if match else text


def clock_stamps(table: Table, column: int, times: Times) -> list[Stamp | None]:
    """A column's times on the clock, with None for a cell that holds no time."""
    texts = [text or "" for text in table.texts(column)]
    if times == "hh.mm":
        texts = [_with_colon(text) for text in texts]
    elif table.is_numeric(column) and not all(map(unix_stamp, filter(None, texts))):
        hours = hours_in(table, column)
        return [Stamp(minute=60 * h) if 0 <= h <= 24 else spreadsheet_stamp(h) for h in hours]
    return [unix_stamp(text) or parse_stamp(text) for text in texts]
