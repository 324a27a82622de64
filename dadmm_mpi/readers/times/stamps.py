"""Dates and times of day as exports spell them."""

import re
from datetime import datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from dadmm_mpi.readers.times.zones import DAY, OFFSETS, REGION, named_zone, offset_at

_MONTHS = "jan|feb|mar mär mrz|apr|may mai|jun|jul|aug|sep|oct okt|nov|dec dez"
_MONTH_NUMBERS = {name: n for n, names in enumerate(_MONTHS.split("|"), 1) for name in names.split()}

_DATE = re.compile(
    r"(?:[^\W\d]{2,10}[.,]* (?=\d+\D+\d+\D+\d{4}|\d+\W+[^\W\d]|[^\W\d]))?"  # a weekday
    r"(?:(?P<a>\d{1,4}|[^\W\d]{3,9})(?P<mark>[-./ ]) ?(?P<b>\d\d?|[^\W\d]{3,9})[-./ ,]{1,2}"
    r"(?P<c>\d{4}|\d\d?)(?![\d:])"
    r"|(?P<year>(?:19|20)\d\d)(?P<month>[01]\d)(?P<day>[0-3]\d)(?!\d))"
)
_TIME = re.compile(
    r"[T ,_]*(?P<hour>\d\d?)(?:[:.h](?P<minute>[0-5]\d)(?:[:.](?P<second>[0-5]\d)(?:[.,]\d+)?)?|(?=\s?[AP]M))"
    r"\s?(?P<half>[AP]\.?M\.?)?(?: ?Uhr)?(?: ?\(?(?P<zone>[A-Z]{1,4})\)?)?"
    # A minus may also join the ends of a range, such as 18:00-19:00.
    r"(?:(?: ?(?P<sign>\+)| ?-(?=(?:0[2-9]|10):?[03]0$|0[2-9]$)|(?<=UTC|GMT)-|(?<=:\d\d:\d\d)-(?=0|1[0-2]))"
    r"(?P<hours>[01]?\d):?(?P<minutes>\d\d)?)?",
    re.IGNORECASE,
)
_RANGE = re.compile(r"\s+(?:[-–]|to|bis)\s+|(?<=^\d\d:\d\d)[-–]|(?<=^\d:\d\d)[-–]")
_REGION = re.compile(rf" ?[(\[]?({REGION})[)\]]?$")
_EPOCH = re.compile(r"1\d{9}(000){0,3}(\.0+)?")
_FIRST_SERIAL, _LAST_SERIAL = 30_000, 60_000  # a spreadsheet's days; other numbers are no dates


class Stamp(NamedTuple):
    """A date, a time of day or both, as one cell writes them."""

    day: tuple[int, int, int] | None = None  # the year, then the other two fields in the order written
    minute: float | None = None  # of the day
    ordered: bool = True  # whether those fields are known to be month and day
    dotted: bool = False
    offset: float | None = None  # from UTC, in minutes
    unknown_zone: str | None = None  # such as IST, which three countries use

    def on(self, day_first: bool) -> datetime:
        """The reading of the wall clock. Raises ValueError if there is no such date."""
        year, month, day = self.day or (2001, 1, 1)
        if day_first and not self.ordered:
            month, day = day, month
        return datetime(year, month, day) + timedelta(minutes=self.minute or 0)


def parse_stamp(text: str) -> Stamp | None:
    """A date, a time or both; of a range, its start. None if the text is neither."""
    start, *ends = _parse_range(text)
    if start and start.offset is None and ends and ends[0]:  # one zone, after the range
        return start._replace(offset=ends[0].offset)
    return start


def range_end(text: str) -> Stamp | None:
    """The end of a range such as `18:00-19:00`; None if the text is no range."""
    stamps = _parse_range(text)
    return stamps[1] if len(stamps) == 2 else None


@lru_cache(maxsize=2**16)
def _parse_range(text: str) -> tuple[Stamp | None, ...]:
    return tuple(map(_parse_one, _RANGE.split(" ".join(text.split()))))


@lru_cache(maxsize=2**4)  # a range begins where the last one ended
def _parse_one(text: str) -> Stamp | None:
    if region := _REGION.search(text):
        return _in_region(_parse_one(text[: region.start()]), region[1])
    day = None
    ordered = True
    dotted = False
    if match := _DATE.match(text):
        fields = match.group("year", "month", "day") if match["year"] else match.group("a", "b", "c")
        a, b, c = (int(f) if f.isdecimal() else _MONTH_NUMBERS.get(f[:3].lower(), 0) for f in fields)
        year = c + 2000 if c < 100 else c
        if len(fields[0]) == 4 and fields[0].isdecimal():
            day = (a, b, c)
        else:
            day = (year, a, b) if fields[1].isdecimal() else (year, b, a)
            ordered = not all(map(str.isdecimal, fields))
        dotted = match["mark"] == "."
        text = text[match.end() :]
    if not text:
        return Stamp(day, None, ordered, dotted) if day else None
    time = _TIME.fullmatch(text)
    if not time or int(time["hour"]) > 24 or not (day or time["half"] or re.search(r":|\dh\d|Uhr", text)):
        return None
    hour = int(time["hour"])
    if time["half"]:
        hour = hour % 12 + (12 if time["half"][0] in "pP" else 0)
    minute = 60 * hour + int(time["minute"] or 0) + int(time["second"] or 0) / 60
    zone = (time["zone"] or "").upper()
    offset = OFFSETS.get(zone)
    if time["hours"]:
        offset = (60 * int(time["hours"]) + int(time["minutes"] or 0)) * (1 if time["sign"] else -1)
    unknown_zone = zone if offset is None and zone.endswith("T") else None
    return Stamp(day, minute, ordered, dotted, offset, unknown_zone)


def _in_region(stamp: Stamp | None, region: str) -> Stamp | None:
    if stamp is None or stamp.offset is not None:
        return stamp
    try:
        wall = stamp.on(True) if stamp.day and (stamp.ordered or stamp.dotted) else None
    except ValueError:
        return stamp
    offset = offset_at([], wall, named_zone(region))
    return stamp._replace(offset=offset, unknown_zone=region if offset is None else None)


def unix_stamp(text: str) -> Stamp | None:
    """Seconds since 1970, or thousandths or less of them, if that lies between 2001 and 2033."""
    if not _EPOCH.fullmatch(text):
        return None
    return parse_stamp(f"{datetime(1970, 1, 1) + timedelta(seconds=int(text[:10]))}Z")


def spreadsheet_stamp(days: float | None) -> Stamp | None:
    """A spreadsheet's count of days, such as 44646.75, if it lies between 1982 and 2064."""
    if days is None or not _FIRST_SERIAL < days < _LAST_SERIAL:
        return None
    moment = datetime(1899, 12, 30) + timedelta(minutes=round(days * DAY))
    return Stamp((moment.year, moment.month, moment.day), 60 * moment.hour + moment.minute)
