"""Whether a fleet's dates, such as 03/04/2024, give the day or the month first."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from dadmm_mpi.readers.tables.table import Table
from dadmm_mpi.readers.times.stamps import Stamp
from dadmm_mpi.readers.times.zones import DAY


def minute_of(stamp: Stamp, day_first: bool, first_day: datetime) -> float | None:
    """The minutes from the first day's midnight to a stamp, or None if there is no such date."""
    try:
        return (stamp.on(day_first) - first_day) / timedelta(minutes=1)
    except (ValueError, OverflowError):
        return None


def is_day_first(stamps: Sequence[Stamp], first_day: datetime, last_minute: float, table: Table) -> bool:
    """Whether the day comes first: in the order in which the dates exist, or else fall in the plan's days.

    All dates get the same order. Otherwise a log's 3 April would pass for a plan's 4 March.
    """
    ambiguous = [stamp for stamp in dict.fromkeys(stamps) if not stamp.ordered]
    by_day = [minute_of(stamp, True, first_day) for stamp in ambiguous]
    by_month = [minute_of(stamp, False, first_day) for stamp in ambiguous]
    if by_day == by_month or by_day.count(None) != by_month.count(None):
        return by_day.count(None) <= by_month.count(None)

    def in_plan(minutes: list[float | None]) -> set[int]:
        known = {k: minute for k, minute in enumerate(minutes) if minute is not None}
        return {k for k, minute in known.items() if -DAY < minute < last_minute + DAY}  # in any time zone

    day_first = in_plan(by_day) >= in_plan(by_month)
    if not day_first and not in_plan(by_day) <= in_plan(by_month):
        if not ambiguous[0].dotted:
            raise table.refusal("the day or the month may come first; write dates like 2022-03-26", 0)
        day_first = True
    table.note(f"dates are read with the {'day' if day_first else 'month'} first")
    return day_first
