"""The slots of a charging plan: their place on the clock, and their prices."""

from dataclasses import dataclass
from datetime import datetime
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator

from dadmm_mpi.arrays import Array
from dadmm_mpi.catalog.base import ConfigPath
from dadmm_mpi.catalog.parts.generated import common_rng
from dadmm_mpi.catalog.parts.keys import (
    Column,
    TableKeys,
    refuse,
)
from dadmm_mpi.readers.prices import read_prices
from dadmm_mpi.readers.stamps import parse_stamp

DAY = 1440  # minutes


Moment = Annotated[str, BeforeValidator(str)]


class PriceFile(TableKeys):
    file: ConfigPath
    column: Column | None = None
    start: Moment | None = None


@dataclass(frozen=True)
class Horizon:
    slots: int
    slot_minutes: float
    clock: Array | None  # the wall clock as each slot begins, in minutes from the first day's midnight
    first_day: datetime | None

    @property
    def slot_hours(self) -> float:
        return self.slot_minutes / 60

    def slot_at(self, minute: float) -> float:
        """A time on the wall clock, in slots from the start. The two part where the clocks change."""
        assert self.clock is not None
        slot = max(int(np.searchsorted(np.maximum.accumulate(self.clock), minute, side="right")) - 1, 0)
        into = (minute - self.clock[slot]) / self.slot_minutes
        return slot + (into if slot == self.slots - 1 else min(into, 1))


def prices_and_horizon(
    source: list[float] | PriceFile | None, start: str | None, slots: int, minutes: float, seed: int
) -> tuple[Array, Horizon]:
    if isinstance(source, PriceFile):
        prices = read_prices(
            source.file,
            column=source.column,
            start=source.start,
            usual_start=start,
            slots=slots,
            slot_minutes=minutes,
            **source.table_options,
        )
        values = prices.values
        if prices.clock is not None and not (start and source.start):
            return values, Horizon(slots, minutes, prices.clock, prices.first_day)
    else:
        values = common_rng(seed).uniform(19, 35, slots) if source is None else np.array(source)
    if start is None:
        return values, Horizon(slots, minutes, None, None)
    minute, first_day = _read_start(start)
    return values, Horizon(slots, minutes, minute + minutes * np.arange(slots), first_day)


def _read_start(text: str) -> tuple[float, datetime | None]:
    stamp = parse_stamp(text)
    try:
        if stamp and (stamp.ordered or stamp.dotted):
            return (stamp.minute or 0) % DAY, stamp.on(True).replace(hour=0, minute=0) if stamp.day else None
    except ValueError:
        pass
    raise refuse("start", cause=f"cannot read '{text}'; write it like 18:00 or 2022-03-26 18:00")
