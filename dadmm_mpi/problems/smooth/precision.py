"""How many digits of a function's gradient are sound, and whether it repeats its answers at all."""

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import InputError
from dadmm_mpi.problems.smooth.checks import brief
from dadmm_mpi.problems.smooth.function import GivenFunction
from dadmm_mpi.program.smooth import DOUBLE_PRECISION, NOT_REPEATABLE, are_different_answers

_SPACING = 1e-6  # of an entry's size: single precision resolves it, and no smooth function bends within it
_LINE = np.array([0.0, 1.0, 2.3, 3.1, 4.7])  # uneven, so that rounding cannot fall into step with it
_LINES = 3  # the median of these counts, in case one crosses a kink
_AS_GOOD_AS_DOUBLE = 1e-10


def check_repeatable(function: GivenFunction, points: Array) -> None:
    """Raises InputError if the function gives two answers for one point."""
    for x in points:
        if are_different_answers(first := function(x), second := function(x)):
            values = f", with the values {first[0]:.6g} and {second[0]:.6g}" if first[0] != second[0] else ""
            raise InputError(f"smooth {NOT_REPEATABLE}. It did so at {brief(x)}{values}")


def precision_of(function: GivenFunction, points: Array, sizes: Array) -> float:
    """The relative rounding error of the gradient: that of its type, or what is measured if that is more.

    The type alone would miss a function that computes in single precision and returns doubles.
    """
    measured = np.median([_noise(function, x, sizes) for x in points[:_LINES]])
    precision = max(function.type_precision, float(measured))
    return precision if precision > _AS_GOOD_AS_DOUBLE else DOUBLE_PRECISION


def _noise(function: GivenFunction, x: Array, sizes: Array) -> float:
    """What a parabola leaves of the gradients along a very short line, relative to their terms."""
    room = np.minimum(x - function.lower, function.upper - x)
    move = _SPACING * np.minimum(np.maximum(sizes, np.abs(x)), room)
    move *= np.random.default_rng(0).uniform(-1, 1, len(x))
    values, gradients = map(np.array, zip(*(function(x + step * move) for step in _LINE), strict=True))
    if not np.isfinite(values).all():
        return 0.0
    changes = gradients - gradients[0]
    powers = np.vander(_LINE, 3)
    fit = np.linalg.lstsq(powers, changes, rcond=None)[0]
    noise = np.abs((changes - powers @ fit) * sizes).max()
    # At the function's own minimum the gradient vanishes, but its change over a whole size does not.
    terms = ((np.abs(gradients[0]) + np.abs(fit[1]) / _SPACING) * sizes).max()
    return float(noise / terms) if terms else 0.0
