"""Bounds that cross, and constant rows that fail, by no more than round-off."""

from dataclasses import replace
from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program.compose import box, or_zeros, tidy
from dadmm_mpi.program.matrices import entries
from dadmm_mpi.program.numbers.roundoff import ROUNDOFF
from dadmm_mpi.program.numbers.scale import column_sizes, curvatures
from dadmm_mpi.program.program import Program

_OF_BOUND = 1e-12  # large bounds may cross by this share of themselves
_NOTICEABLE = 1e-3  # a miss that moves a row or a squared term by this is a real one, in tiny units


def without_near_misses(program: Program) -> Program:
    """With such bounds made to meet, and without such rows. Most programs come back as they are."""
    changes: dict[str, Any] = {}
    lower, upper = box(program)
    if (lower > upper).any():
        changes["lower"], changes["upper"] = _made_to_meet(program, lower, upper)
    h, e = or_zeros(program.h, 0), or_zeros(program.e, 0)
    for left, right, side, misses in ("G", "h", h, -h), ("E", "e", e, np.abs(e)):
        matrix = getattr(program, left)
        if len(rows := _constant_rows(matrix, misses)):
            kept = np.delete(np.arange(len(side)), rows)
            changes.update({left: matrix[kept], right: side[kept]})
    return tidy(replace(program, **changes)) if changes else program


def _made_to_meet(program: Program, lower: Array, upper: Array) -> tuple[Array, Array]:
    coefficients = np.maximum(column_sizes(program), np.sqrt(curvatures(program)))
    allowed = _NOTICEABLE / np.maximum(coefficients, _NOTICEABLE / ROUNDOFF)
    with np.errstate(invalid="ignore"):  # ∞ − ∞
        is_near = (lower > upper) & (lower - upper < allowed + _OF_BOUND * np.abs(upper))
    meeting = np.where(np.abs(upper) <= allowed, 0.0, upper)
    return np.where(is_near, meeting, lower), np.where(is_near, meeting, upper)


def _constant_rows(matrix: Matrix | None, misses: Array) -> Array:
    """Those without a variable that miss by round-off."""
    near = np.flatnonzero((misses > 0) & (misses <= ROUNDOFF))
    return np.setdiff1d(near, entries(matrix)[0]) if len(near) else near
