"""Whether a function's gradient fits its values, and whether it is convex, at a few points."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import InputError
from dadmm_mpi.problems.smooth.function import GivenFunction

_STEPS = 1e-5, 1e-4, 1e-3  # of an entry's size; a gradient is wrong only if two of these say the same
_GROUPS = 64  # a larger variable is tested in this many groups of entries, and a failing one further
_TOLERANCE = 1e-6  # of a slope
_SAME = 0.1  # of the error: how near the two steps' slopes must be, for rounding to be ruled out
_ROUNDING = 1e-14, 1e-6  # of a value in double and in single precision
_CLEARLY = 1e-4  # of the gradients: a fall in the slope that no rounding explains


class _Slopes(NamedTuple):
    """The slope along a short line: by the gradient, by the values, and how much they surely differ."""

    claimed: float
    measured: float
    error: float


def check_gradient(function: GivenFunction, x: Array, sizes: Array) -> None:
    """Raises InputError, with the entry and both numbers, if the gradient near x is wrong."""
    sizes = np.maximum(sizes, np.abs(x)) * np.random.default_rng(0).uniform(0.5, 1, len(x))
    pending = np.array_split(np.arange(len(x)), min(len(x), _GROUPS))[::-1]
    while pending:
        group = pending.pop()
        direction = np.zeros(len(x))
        direction[group] = sizes[group]
        if (slopes := _if_wrong(function, x, direction)) is None:
            continue
        if len(group) > 1:
            pending += np.array_split(group, 2)[::-1]
            continue
        k = int(group[0])
        raise InputError(
            f"the gradient of smooth is wrong{function.entry(k)}: where that is {x[k]:.6g}, the function "
            f"returns {slopes.claimed:.6g}, but its values change at the rate {slopes.measured:.6g}"
        )


def _if_wrong(function: GivenFunction, x: Array, direction: Array) -> _Slopes | None:
    last = None
    for step in _STEPS:
        ends = np.clip([x - step * direction, x + step * direction], function.lower, function.upper)
        now = _slopes(function, *ends)
        if now is None or (last is not None and not now.error):
            return None
        if last is not None and abs(now.measured - last.measured) <= _SAME * now.error:
            return last
        if not now.error and (step != _STEPS[0] or not _is_single(function(x)[0])):
            return None
        last = now if now.error else None
    return None


def _slopes(function: GivenFunction, start: Array, end: Array) -> _Slopes | None:
    """A convex function's mean slope lies between those at the ends, so no truncation error enters."""
    first, early = function(start)
    last, late = function(end)
    length = (end - start).max()
    if not (length and np.isfinite(first + last)):
        return None
    low, high = sorted([early @ (end - start) / length, late @ (end - start) / length])
    measured = (last - first) / length
    rounding = _ROUNDING[_is_single(first) and _is_single(last)] * (abs(first) + abs(last)) / length
    slack = rounding + _TOLERANCE * abs(measured) + (high - low)
    return _Slopes((low + high) / 2, measured, max(low - measured - slack, measured - high - slack, 0.0))


def _is_single(value: float) -> bool:
    with np.errstate(over="ignore"):
        return float(np.float32(value)) == value


def check_convexity(function: GivenFunction, points: Array) -> None:
    """Raises InputError if the slope falls between any two of the points."""
    gradients = [function(x)[1] for x in points]
    for (x, early), (y, late) in combinations(zip(points, gradients, strict=True), 2):
        is_apart = np.abs(y - x).max() > _CLEARLY * np.abs([x, y]).max()
        if is_apart and (late - early) @ (y - x) < -_CLEARLY * (np.abs(early) + np.abs(late)) @ np.abs(y - x):
            raise InputError(
                f"smooth is not convex: its slope falls on the way from {brief(x)} to {brief(y)}. "
                "It is a cost, so give a utility with a minus sign"
            )


def brief(x: Array) -> str:
    """A point, for a message."""
    return "[" + ", ".join(f"{entry:.4g}" for entry in x[:3]) + (", ...]" if len(x) > 3 else "]")
