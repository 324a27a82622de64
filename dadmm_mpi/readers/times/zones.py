"""Time zones as people name them. An offset is in minutes east of UTC."""

import re
from collections.abc import Sequence
from datetime import date, datetime, timedelta, timezone, tzinfo

DAY = 1440  # minutes

_HOURS = {
    "Z UTC GMT WET": 0,
    "WEST BST CET MEZ": 1,
    "CEST MESZ EET SAST": 2,
    "EEST MSK": 3,
    "AWST HKT SGT": 8,
    "JST KST": 9,
    "ACST": 9.5,
    "AEST": 10,
    "ACDT": 10.5,
    "AEDT": 11,
    "NZST": 12,
    "NZDT": 13,
    "BRT": -3,
    "EDT": -4,
    "EST CDT": -5,
    "CST MDT": -6,
    "MST PDT": -7,
    "PST AKDT": -8,
    "AKST": -9,
    "HST": -10,
}
OFFSETS = {name: 60 * hours for names, hours in _HOURS.items() for name in names.split()}
# Each region's standard time, its summer time, and names for whichever of the two holds.
_REGIONS = {
    "Europe/London": "GMT BST",
    "Europe/Lisbon": "WET WEST",
    "Europe/Berlin": "CET CEST",
    "Europe/Vienna": "MEZ MESZ",
    "Europe/Helsinki": "EET EEST",
    "America/New_York": "EST EDT EPT ET",
    "America/Chicago": "CST CDT CPT",
    "America/Denver": "MST MDT MPT",
    "America/Los_Angeles": "PST PDT PPT",
    "Australia/Sydney": "AEST AEDT",
    "Pacific/Auckland": "NZST NZDT",
}
REGION = r"(?:Africa|America|Asia|Atlantic|Australia|Etc|Europe|Indian|Pacific|US)(?:/[A-Z][\w+-]+)+"
_SHIFTED = re.compile(r"(?i)(?:^|(?:UTC|GMT) ?)([-+−])(\d\d?)(?::?([0-5]\d))?(?![\d:])")
ZONE_COLUMN = re.compile(r"(?i)time[ _]?zone$|^(tz|zeitzone|(utc[ _]?)?offset)$")


def fixed_zone(offset: float) -> tzinfo:
    """A zone without clock changes."""
    return timezone(timedelta(minutes=offset))


def named_zone(name: str) -> tzinfo | None:
    """A zone such as `Europe/Berlin`, `UTC` or `+02:00`; None if there is no such zone."""
    from zoneinfo import ZoneInfo

    if shift := _SHIFTED.fullmatch(name):
        offset = (60 * int(shift[2]) + int(shift[3] or 0)) * (1 if shift[1] == "+" else -1)
        return fixed_zone(offset) if abs(offset) < DAY else None
    if OFFSETS.get(name.upper()) == 0:
        return fixed_zone(0)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return fixed_zone(OFFSETS[name.upper()]) if name.upper() in OFFSETS else None


def zones_in(text: str) -> list[tzinfo]:
    """What a header or a title may mean. People write `CET` for UTC+1, and for that with summer time too."""
    if match := re.search(REGION, text) or _SHIFTED.search(text):
        return list(filter(None, [named_zone(match[0].strip())]))
    words = set(re.findall(r"(?<![A-Z])[A-Z]{2,4}(?![A-Za-z])", text))
    words |= {word.upper() for word in re.findall(r"(?i)(?<![a-z])(?:utc|gmt|ces?t)(?![a-z])", text)}
    zones: list[tzinfo | None] = [fixed_zone(offset) for offset in {OFFSETS[w] for w in words & {*OFFSETS}}]
    for region, names in _REGIONS.items():
        standard, summer, *either = names.split()
        if words >= {standard, summer} or words & {*either}:
            return list(filter(None, [named_zone(region)]))
        if standard in words - {"GMT"}:
            zones.append(named_zone(region))
    return list(filter(None, zones))


def offset_at(zones: Sequence[tzinfo], wall: datetime | None, local: tzinfo | None = None) -> float | None:
    """The offset of a clock that reads `wall`; None if the zones that it may be in do not agree.

    `local` is the zone of a clock that names none, and decides between several.
    """
    offsets = {zone.utcoffset(wall) for zone in zones}
    if local and (not offsets or local.utcoffset(wall) in offsets):
        offsets = {local.utcoffset(wall)}
    offset = offsets.pop() if len(offsets) == 1 else None
    return None if offset is None else offset / timedelta(minutes=1)


def offset_name(offset: float) -> str:
    """The offset as text, such as `UTC+02:00`."""
    return str(fixed_zone(offset))


def clocks_go_forward(day: date) -> bool:
    """Whether the clocks go forward on this day in Europe, North America, Australia or New Zealand."""
    return _is_sunday_in(day, {3: (range(8, 15), range(25, 32)), 9: (range(24, 31),), 10: (range(1, 8),)})


def clocks_go_back(day: date) -> bool:
    """Whether the clocks go back on this day in Europe, North America, Australia or New Zealand."""
    return _is_sunday_in(day, {4: (range(1, 8),), 10: (range(25, 32),), 11: (range(1, 8),)})


def _is_sunday_in(day: date, weeks: dict[int, tuple[range, ...]]) -> bool:
    return day.weekday() == 6 and any(day.day in week for week in weeks.get(day.month, ()))
