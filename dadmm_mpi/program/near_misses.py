"""Bounds that cross, and constant rows that fail, by no more than rounding.

Real data have a residue such as 0.1 + 0.2 − 0.3 where 0 is meant. A miss counts as one if it is small
in itself and beside the program's other numbers, so a program in tiny units can still be infeasible.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program.compose import box, or_zeros, tidy
from dadmm_mpi.program.huge_bounds import INFINITE
from dadmm_mpi.program.losses import all_losses
from dadmm_mpi.program.matrices import entries, positive
from dadmm_mpi.program.program import Program

_NOISE = 1e-13  # what arithmetic on ordinary numbers leaves of a zero; it says nothing of the units
_LARGEST_RESIDUE = 5e-8  # public LPs have up to 1e-8
_OF_BOUND = 1e-12  # large bounds may cross by this share of themselves
_OF_PROGRAM = 1e-6  # a residue is at most this share of the program's largest number
_OF_VARIABLE = 1e-3  # and this share of its variable's size, where something tells that


def without_near_misses(program: Program) -> Program:
    """With such bounds made to meet, and without such rows. Most programs come back as they are."""
    lower, upper = box(program)
    is_crossed = (lower > upper) & np.isfinite(lower) & np.isfinite(upper)
    h, e = or_zeros(program.h, 0), or_zeros(program.e, 0)
    below, equal = _constant_rows(program.G, -h), _constant_rows(program.E, np.abs(e))
    if not (is_crossed.any() or len(below) or len(equal)):
        return program
    residue = _largest_residue(program)
    changes: dict[str, Any] = {}
    if is_crossed.any():
        allowed = np.fmax(np.fmin(residue, _OF_VARIABLE * _variable_sizes(program)), _NOISE)
        at = np.flatnonzero(is_crossed)
        at = at[lower[at] - upper[at] <= allowed[at] + _OF_BOUND * np.abs(upper[at])]
        lower, upper = lower.copy(), upper.copy()
        lower[at] = upper[at] = np.where(np.abs(upper[at]) <= allowed[at], 0.0, upper[at])
        changes.update(lower=lower, upper=upper)
    for left, right, side, rows in ("G", "h", h, below), ("E", "e", e, equal):
        if len(rows):
            kept = np.delete(np.arange(len(side)), rows[np.abs(side[rows]) <= residue])
            changes.update({left: getattr(program, left)[kept], right: side[kept]})
    return tidy(replace(program, **changes))


def without_residues(program: Program) -> Program:
    """With zeros for the bounds and sides that may be residues: a program to guess the units from."""
    residue = _largest_residue(program)
    sides = {name: getattr(program, name) for name in ("lower", "upper", "h", "e")}
    changes: dict[str, Any] = {
        name: np.where(np.abs(side) <= residue, 0.0, side) for name, side in sides.items() if side is not None
    }
    return replace(program, **changes)


def _largest_residue(program: Program) -> float:
    return float(np.clip(_OF_PROGRAM * _extent(program), _NOISE, _LARGEST_RESIDUE))


def _constant_rows(matrix: Matrix | None, misses: Array) -> Array:
    """Those without a variable whose miss may be a residue."""
    near = np.flatnonzero((misses > 0) & (misses <= _LARGEST_RESIDUE))
    return near[_largest(matrix, len(misses), axis=0)[near] == 0] if len(near) else near


def _largest(matrix: Matrix | None, count: int, axis: int) -> Array:
    """The largest coefficient of each of `count` rows (axis 0) or columns (axis 1)."""
    triplets, largest = entries(matrix), np.zeros(count)
    np.maximum.at(largest, triplets[axis], np.abs(triplets[2]))
    return largest


def _telling(numbers: Array) -> Array:
    """Their sizes, with NaN for those that stand for zero or for infinity."""
    sizes = np.abs(numbers)
    return np.where((sizes > _NOISE) & (sizes < INFINITE), sizes, np.nan)


def _cost_centers(program: Program) -> Array:
    """Where each variable's own quadratic cost is least."""
    curvature = np.zeros(program.size) if program.P is None else program.P.diagonal()
    return _telling(or_zeros(program.q, program.size) / positive(curvature, np.nan))


def _extent(program: Program) -> float:
    """How far from the origin the data reach, the misses aside. Where nothing tells, the unit is 1."""
    lower, upper = box(program)
    ends = np.abs([lower, upper])
    numbers = [np.where(lower > upper, ends.min(axis=0), ends), _cost_centers(program)]
    numbers += [np.append(ball.center, ball.radius) for ball in program.balls]
    rows = [(program.G, or_zeros(program.h, 0)), (program.E, or_zeros(program.e, 0))]
    rows += [(loss.matrix, loss.offset) for loss in all_losses(program)]
    numbers += [side / positive(_largest(matrix, len(side), axis=0), np.nan) for matrix, side in rows]
    numbers += [cone.offset / (abs(cone.matrix).max() or np.nan) for cone in program.cones]
    extent = np.fmax.reduce(_telling(np.concatenate(numbers, axis=None)))
    return 1.0 if np.isnan(extent) else float(extent)


def _variable_sizes(program: Program) -> Array:
    """A variable in far smaller units than the others shows it in its cost, or by its large coefficients."""
    sides = _telling(np.concatenate([or_zeros(program.h, 0), or_zeros(program.e, 0)]))
    coefficients = np.maximum(*(_largest(rows, program.size, axis=1) for rows in (program.G, program.E)))
    largest_side = np.fmax.reduce(sides, initial=1.0)
    return np.fmin(_cost_centers(program), largest_side / positive(coefficients, np.nan))
