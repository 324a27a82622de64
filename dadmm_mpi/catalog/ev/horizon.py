"""The slots of a charging plan: their place on the clock, and their prices."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, BeforeValidator

from dadmm_mpi.arrays import Array
from dadmm_mpi.catalog.base import ConfigPath
from dadmm_mpi.catalog.common.keys import Column, TableKeys, refuse
from dadmm_mpi.catalog.common.seeded_data import common_rng
from dadmm_mpi.readers.prices.read import Prices, Selection
from dadmm_mpi.readers.row_filter import RowFilter
from dadmm_mpi.readers.times.stamps import Stamp, parse_stamp
from dadmm_mpi.readers.times.zones import DAY, fixed_zone, named_zone, offset_at

MAX_SLOTS = 5000
USUAL_SLOTS = 24
ROUNDING = 1e-9  # of a slot, or of a vehicle's energy

Moment = Annotated[str, BeforeValidator(str)]


def _known_zone(name: str) -> str:
    if named_zone(name) is None:
        raise ValueError(f"there is no time zone '{name}'; write it like Europe/Berlin, UTC or '+02:00'")
    return name


Zone = Annotated[str, AfterValidator(_known_zone)]


class PriceFile(TableKeys):
    """The keys under `prices` that select from a file."""

    file: ConfigPath
    column: Column | None = None
    start: Moment | None = None


@dataclass(frozen=True)
class Horizon:
    """The slots of a plan, and where they lie on the wall clock if that is known."""

    slots: int
    slot_minutes: float
    clock: Array | None  # the wall clock as each slot begins, in minutes from the first day's midnight
    first_day: datetime | None
    offset: float | None = None  # of the wall clock from UTC as slot 0 begins, in minutes
    zone: tzinfo | None = None  # the wall clock's, if the config names it

    @property
    def slot_hours(self) -> float:
        return self.slot_minutes / 60

    @cached_property
    def _latest(self) -> Array:
        assert self.clock is not None
        return np.maximum.accumulate(self.clock)

    def slot_at(self, minute: float) -> float:
        """Convert a time on the wall clock to slots from the start, allowing for clock changes."""
        assert self.clock is not None
        slot = max(int(np.searchsorted(self._latest, minute, side="right")) - 1, 0)
        into = (minute - self.clock[slot]) / self.slot_minutes
        return slot + (into if slot == self.slots - 1 else min(into, 1))


class Tariff:
    """The prices from the start on: listed, read from a file, or drawn from the seed."""

    def __init__(
        self,
        source: list[float] | PriceFile | None,
        start: str | None,
        timezone: str | None,
        slot_minutes: float,
        seed: int,
        where: RowFilter,
    ) -> None:
        self._zone = named_zone(timezone) if timezone else None
        self._source = source
        self._start = start
        self._slot_minutes = slot_minutes
        self._seed = seed
        self._file: Prices | None = None
        if isinstance(source, PriceFile):
            selection = Selection(source.column, source.start, start, self._zone, where)
            self._file = Prices(source.file, slot_minutes, selection, source.table_options)
            if self._file.has_times and not source.start:
                self._start = None  # it has told the file where to begin

    def slot_range(self) -> tuple[int, int]:
        """The usual number of slots, and the most that late departures may stretch it to."""
        week = min(max(int(7 * DAY / self._slot_minutes), USUAL_SLOTS), MAX_SLOTS)
        if self._file is None:
            return USUAL_SLOTS, week
        most = max(min(self._file.slots_left, week), 1)
        is_list = not self._file.has_times and most == self._file.slots_left
        usual = most if is_list else min(USUAL_SLOTS, most)
        return usual, most

    def horizon(self, slots: int) -> Horizon:
        minutes = self._slot_minutes
        if self._start is None:
            clock, first_day = self._file.clock(slots) if self._file else (None, None)
            offset = self._file.offset if self._file else None
            return Horizon(slots, minutes, clock, first_day, offset, self._zone)
        stamp, start = _read_start(self._start)
        offset = stamp.offset
        if offset is None:
            offset = offset_at([], start if stamp.day else None, self._zone)
        clock = (stamp.minute or 0) % DAY + minutes * np.arange(slots)
        if self._zone and offset is not None and (stamp.day or self._zone.utcoffset(None) is not None):
            instant = start.replace(tzinfo=fixed_zone(offset)).astimezone(UTC)
            instants = (instant + timedelta(minutes=minutes * k) for k in range(slots))
            moments = [moment.astimezone(self._zone) for moment in instants]
            start = moments[0]
            offset = offset_at([self._zone], moments[0])
            clock = np.array([(moment - _midnight(start)) / timedelta(minutes=1) for moment in moments])
        first_day = _midnight(start).replace(tzinfo=None) if stamp.day else None
        return Horizon(slots, minutes, clock, first_day, offset, self._zone)

    def prices(self, slots: int) -> tuple[Array, list[str]]:
        """The price per MWh in each slot, and notes on where the prices come from."""
        if self._file:
            return self._file.per_slot(slots), self._file.notes(slots)
        if self._source is None:
            return common_rng(self._seed).uniform(19, 35, slots), []
        return np.array(self._source), []


def _midnight(moment: datetime) -> datetime:
    return moment.replace(hour=0, minute=0, second=0, microsecond=0)


def _read_start(text: str) -> tuple[Stamp, datetime]:
    stamp = parse_stamp(text)
    if stamp and (stamp.ordered or stamp.dotted):
        with suppress(ValueError):
            return stamp, stamp.on(True)
    raise refuse("start", cause=f"cannot read '{text}'; write it like 18:00 or 2022-03-26 18:00")
