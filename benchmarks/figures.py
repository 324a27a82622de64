"""A measured quantity, its spread over the repeats, and its target."""

import math
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple


class Figure(NamedTuple):
    name: str
    samples: Sequence[float]
    unit: str = "×"
    at_least: float = -math.inf
    at_most: float = math.inf
    is_bound: bool = False
    """Whether the true value is larger, as a contender was stopped before it was done."""

    @property
    def misses_target(self) -> bool:
        return not self.at_least <= median(self.samples) <= self.at_most

    def line(self, judged: bool) -> str:
        value = f"{'> ' * self.is_bound}{_number(median(self.samples))} {self.unit}"
        spread = f"{_number(min(self.samples))} to {_number(max(self.samples))}"
        limits = ("≥", self.at_least), ("≤", self.at_most)
        target = " ".join(f"{sign} {limit:g}" for sign, limit in limits if math.isfinite(limit))
        verdict = f"target {target}: {'MISSED' if self.misses_target else 'met'}" if target and judged else ""
        return (
            f"  {self.name:<62}{value:>12}  {spread if len(self.samples) > 1 else '':<18}{verdict}".rstrip()
        )


def ratios(above: Sequence[float], below: Sequence[float]) -> list[float]:
    """Repeat by repeat, as contenders take turns and so meet the same state of the machine."""
    return [a / b for a, b in zip(above, below, strict=True)]


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:#.3g}"
