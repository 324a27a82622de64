"""Which columns of a table tell the time, and what the wall clock read in each row."""

import math
import re
from datetime import datetime, tzinfo
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dadmm_mpi.readers.tables.cells import bare_key, is_number, name_key, number
from dadmm_mpi.readers.tables.table import Table
from dadmm_mpi.readers.text import quoted, refusal
from dadmm_mpi.readers.times.stamps import Stamp, parse_stamp, range_end, spreadsheet_stamp, unix_stamp
from dadmm_mpi.readers.times.zones import DAY, ZONE_COLUMN, zones_in

_HOUR = re.compile(
    r"(delivery|opr)?(hours?|hr|he|hourending|hourbeginning|hourofday|stunde|heures?|hora|ora|uur)"
)
_PERIOD = re.compile(r"(settlement|delivery|trading)?(periodo?|interval)")
_END = re.compile(r"(?i)(?<![a-z])(end|ending|ende|bis|to|until)(?![a-z])|(?-i:End)|^settlementdate$")
_UTC = re.compile(r"UTC(?![+-])|GMT(?![+-])|(?<![a-z])(utc|gmt)")
_START = re.compile(r"(?i)start|from|von|begin")
_TIME_NAME = re.compile(r"(?i)time|zeit|hour|heure|hora|tid|aika|klo|period|start|from|von|begin")
_HOUR_SPAN = re.compile(r"(\d\d?)\s*[-–]\s*(\d\d?)")
_PERIOD_MINUTES = (60, 30, 15, 5)  # that markets use
_SHORTEST_DAY = DAY - 60
_LONGEST_DAY = DAY + 60
_MAX_COUNT = 10**6  # of hours, over a century


class RowTimes(NamedTuple):
    """What a table's columns of dates and times say, row by row."""

    readings: list[datetime]
    offsets: list[float] | None  # from UTC in minutes, if every row states one
    columns: list[int]
    used: list[int]  # those of the columns from which the readings come
    dated: bool
    day_first: bool | None  # None if the file does not tell, and covers one day only
    steady: bool  # whether the clock is known never to change
    counted: bool  # whether rows are numbered within each day
    marks_ends: bool
    zones: list[tzinfo]  # those that the header or a title may mean
    lengths: list[float] | None  # in minutes, if every row states its end


def read_clock(table: Table) -> RowTimes | None:
    """The times in a table's rows, or None if no column tells the time."""
    texts = _with_colons(table)
    heads = [_stamp(next(filter(None, cells), ""), table.names[j]) for j, cells in enumerate(texts)]
    firsts = {j: stamp for j, stamp in enumerate(heads) if stamp and not _is_stray_word(table, j)}
    # Prefer starts to ends, and local time to UTC: people arrive and leave by the local clock.
    stamped = sorted(firsts, key=lambda j: (_marks_ends(table, j), _is_utc(table, j)))
    dates = [j for j in stamped if firsts[j].day]
    times = [j for j in stamped if firsts[j].minute is not None]
    keys = list(map(bare_key, table.names))
    counters = [j for j, key in enumerate(keys) if _HOUR.fullmatch(key) or (dates and _PERIOD.fullmatch(key))]
    if not stamped and not counters:
        for j, cells in enumerate(texts):
            if re.search(r"\d:\d\d|\d[-/.]\d+[-/.]\d", cells[0] or "") and not table.is_numeric(j):
                _stamps(table, j, cells, dated=True)  # raises: these are times in an unknown spelling
        return None
    time = next(iter(times), None)
    date = time if time in dates else next(iter(dates), None)
    days = None if date is None else _stamps(table, date, texts[date], dated=True)
    if days and time == date and not any(stamp.minute for stamp in days) and (times[1:] or counters):
        time = next((j for j in times if j not in dates), None)  # a spreadsheet's dates all read 00:00
    if time is not None:
        stamps = days if days and time == date else _stamps(table, time, texts[time], dated=False)
        minutes = [stamp.minute or 0 for stamp in stamps]
        offsets = [stamp.offset for stamp in stamps]
    elif counters:
        minutes = _counted_minutes(table, counters[0], texts[counters[0]], keys[counters[0]])
        offsets = [None]
    else:  # a spreadsheet leaves out the time at midnight
        minutes = [stamp.minute or 0 for stamp in days or []]
        offsets = [None]
        time = date
    if days is None:  # each fall of the time of day starts another day
        falls = np.cumsum(np.diff(minutes, prepend=0) < -DAY / 2)
        days = [Stamp()] * len(table)
        minutes = (minutes + DAY * falls).tolist()
    stamps = [day._replace(minute=minute) for day, minute in zip(days, minutes, strict=True)]
    day_first = _day_first(stamps, table)
    stated = [offset for offset in offsets if offset is not None]
    return RowTimes(
        readings=_readings(stamps, bool(day_first), table),
        offsets=stated if len(stated) == len(table) else None,
        columns=stamped + counters,
        used=sorted({j for j in (date, counters[0] if time is None else time) if j is not None}),
        dated=date is not None,
        day_first=day_first,
        steady=date is None or _is_utc(table, date),
        counted=time is None,
        marks_ends=time is not None and _marks_ends(table, time),
        zones=stated_zones(table, [j for j in (time, date, *counters) if j is not None]),
        lengths=_stated_lengths(table, texts, counters[0] if time is None else time, times, day_first),
    )


def counts_periods(name: str) -> bool:
    """Whether a column of this name numbers the hours or periods of a day."""
    return bool(_HOUR.fullmatch(bare_key(name)) or _PERIOD.fullmatch(bare_key(name)))


def stated_zones(table: Table, columns: list[int]) -> list[tzinfo]:
    """What the names of these columns say of their zone; else a column of zones; else the titles."""
    texts = [*(table.names[j] for j in columns), "/".join(table.labels(table.columns_like(ZONE_COLUMN)))]
    # The time at which a file was made has a zone of its own.
    texts += [caption for caption in table.captions if not re.search(r"\d:\d\d(:\d\d)? ?[A-Z]{3}", caption)]
    return next(filter(None, map(zones_in, texts)), [])


def _with_colons(table: Table) -> list[list[str | None]]:
    """Each column's texts, with `18.30`, `0630` and the whole hours of `from` and `to` as clock times."""
    texts = [table.texts(j) for j in table.columns]
    for j, name in enumerate(table.names):
        cells = [text or "" for text in texts[j]]
        if not _TIME_NAME.search(name) and not _END.search(name):
            continue
        if all(re.fullmatch(r"([01]?\d|2[0-4])\.[0-5]\d", cell) for cell in cells):
            minutes = {cell[-2:] for cell in cells}
            if minutes - {"00", "25", "50"} or (minutes == {"00"} and not _HOUR.fullmatch(name_key(name))):
                texts[j] = [cell.replace(".", ":") for cell in cells]
        elif all(re.fullmatch(r"([01]\d|2[0-4])[0-5]\d", cell) for cell in cells) and min(cells) < "1000":
            texts[j] = [f"{cell[:2]}:{cell[2:]}" for cell in cells]
        elif j and _marks_ends(table, j) and _START.search(table.names[j - 1]):
            starts = [text or "" for text in texts[j - 1]]
            whole = all(re.fullmatch(r"[01]?\d|2[0-4]", cell) for cell in starts + cells)
            if whole and starts[1:] == cells[:-1] and (int(cells[-1]) - int(starts[0])) % 24 == 0:
                texts[j - 1 : j + 1] = [[f"{cell}:00" for cell in column] for column in (starts, cells)]
    return texts


def _stated_lengths(
    table: Table, texts: list[list[str | None]], column: int, times: list[int], day_first: bool | None
) -> list[float] | None:
    """Each row's length in minutes, from ranges in the column of starts or from a column of ends."""
    if _marks_ends(table, column):
        return None
    is_utc = _is_utc(table, column)
    ends = next((j for j in times if _marks_ends(table, j) and _is_utc(table, j) == is_utc), None)
    lengths = []
    for row, text in enumerate(texts[column]):
        text = text or ""
        if _HOUR_SPAN.fullmatch(text):
            text = _HOUR_SPAN.sub(r"\1:00-\2:00", text)
        end = range_end(text) if ends is None else _stamp(texts[ends][row] or "", table.names[ends])
        start = _stamp(text, table.names[column]) if end else None
        if not start or not end or end.minute is None:
            return None
        length = end.minute - (start.minute or 0)
        if start.offset is not None and end.offset is not None:
            length += start.offset - end.offset
        try:
            days = (end.on(bool(day_first)).date() - start.on(bool(day_first)).date()).days
        except (ValueError, OverflowError):
            return None
        if start.day and end.day:
            length += DAY * days
        if length <= 0:
            length = length % DAY or DAY
        length = math.ceil(length)
        if length % 5 == 4:  # 00:59 ends an hour
            length += 1
        lengths.append(float(length))
    return lengths


def _is_stray_word(table: Table, column: int) -> bool:
    """Whether a column of numbers begins with a cell such as `about 10.5`, which looks like a date."""
    return not is_number(next(filter(None, table.texts(column)))) and table.is_numeric(column)


def _marks_ends(table: Table, column: int) -> bool:
    name = table.names[column]
    return bool(_END.search(name)) and not _START.search(name)


def _is_utc(table: Table, column: int) -> bool:
    return bool(_UTC.search(table.names[column]))


def _stamp(text: str, name: str) -> Stamp | None:
    stamp = unix_stamp(text)
    if stamp and re.search(r"(?i)time|date|unix|epoch|start|^\d+$", name):
        return stamp
    if re.match(r"\d{5}([.,]|$)", text) and re.search(r"(?i)time|date|datum|zeit", name):
        return spreadsheet_stamp(number(text))
    return parse_stamp(text)


def _stamps(table: Table, column: int, texts: list[str | None], dated: bool) -> list[Stamp]:
    stamps = []
    for line, text in zip(table.lines, texts, strict=True):
        stamp = _stamp(text or "", table.names[column])
        if stamp is None or (stamp.day if dated else stamp.minute) is None:
            what = "a date like 2022-03-26 18:00" if dated else "a time like 18:00"
            raise refusal(table.path, f"{quoted(text or '')} in '{table.names[column]}' is not {what}", line)
        stamps.append(stamp)
    return stamps


def _counted_minutes(table: Table, column: int, texts: list[str | None], key: str) -> list[float]:
    """The starts of hours or periods that are numbered from 0 or from 1, or written like `07 - 08`."""
    spans = [_HOUR_SPAN.fullmatch(text or "") for text in texts]
    if all(spans):
        return [60.0 * int(span[1]) for span in spans if span]
    counts = table.numbers(column)
    last = counts.max()
    lengths = [n for n in _PERIOD_MINUTES if n * (last + 1) >= _SHORTEST_DAY and n * last <= _LONGEST_DAY]
    if (_PERIOD.fullmatch(key) and not lengths) or counts.min() < 0 or last > _MAX_COUNT:
        raise table.refusal(f"cannot tell how long each '{table.names[column]}' lasts; give times")
    from_one = counts.min() > 0 and (counts.min() == 1 or last == 24 or key in ("he", "hourending"))
    first = 1 if from_one else 0
    minutes = lengths[0] if _PERIOD.fullmatch(key) else 60
    return ((counts - first) * minutes).tolist()


def _day_first(stamps: list[Stamp], table: Table) -> bool | None:
    """Whether the dates give the day before the month. None if they cover one day and do not tell."""
    days = list(dict.fromkeys(stamp.day for stamp in stamps if stamp.day and not stamp.ordered))
    if any(second > 12 for _, _, second in days) and not any(first > 12 for _, first, _ in days):
        return False
    if all(first == second for _, first, second in days) or any(first > 12 for _, first, _ in days):
        return True
    if len(days) == 1:
        return True if stamps[0].dotted else None
    for day_first in (True, False):  # a series runs from one day to the next, not from month to month
        moments = _readings(stamps, day_first, table)
        if all(abs((later.date() - earlier.date()).days) <= 1 for earlier, later in pairwise(moments)):
            return day_first
    if stamps[0].dotted:
        return True
    raise table.refusal("the day or the month may come first; write dates like 2022-03-26", 0)


def _readings(stamps: list[Stamp], day_first: bool, table: Table) -> list[datetime]:
    moments = []
    for line, stamp in zip(table.lines, stamps, strict=True):
        try:
            moments.append(stamp.on(day_first))
        except (ValueError, OverflowError):
            cause = "there is no such date, or its day and month are not in the order of the other rows"
            raise refusal(table.path, cause, line) from None
    return moments
