"""Constraints that contradict each other by no more than round-off."""

from dataclasses import replace
from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program.compose import box, or_zeros, tidy
from dadmm_mpi.program.matrices import entries, stack
from dadmm_mpi.program.numbers.roundoff import ROUNDOFF
from dadmm_mpi.program.numbers.scale import column_sizes, curvatures
from dadmm_mpi.program.program import Program

_OF_BOUND = 1e-12  # large bounds may cross by this share of themselves
_NOTICEABLE = 1e-3  # a miss is real if it is this share of its bound, or moves a row or a square by this


def without_near_misses(program: Program) -> Program:
    """The program with barely crossed bounds made to meet, and without constant rows that barely miss."""
    changes: dict[str, Any] = {}
    lower, upper = box(program)
    if (lower > upper).any():
        changes["lower"], changes["upper"] = _made_to_meet(program, lower, upper)
    for left, right in ("G", "h"), ("E", "e"):
        matrix = getattr(program, left)
        side = getattr(program, right)
        if side is not None and len(rows := _constant_rows(matrix, -side if right == "h" else np.abs(side))):
            kept = np.delete(np.arange(len(side)), rows)
            changes.update({left: matrix[kept], right: side[kept]})
    return tidy(replace(program, **changes)) if changes else program


def widened(program: Program) -> Program:
    """Rows that contradict each other by round-off alone get room for it."""
    blocks = [] if program.G is None else [(program.G, or_zeros(program.h, 0))]
    if program.E is not None:
        blocks += [(sign * program.E, sign * or_zeros(program.e, 0)) for sign in (1, -1)]
    if not blocks:
        return program
    matrices = [matrix for matrix, _ in blocks]
    G = np.concatenate(matrices, axis=1) if program.batch else stack(matrices)
    h = np.concatenate([side for _, side in blocks], axis=-1)
    return replace(program, G=G, h=h + ROUNDOFF * np.maximum(np.abs(h), 1), E=None, e=None)


def _made_to_meet(program: Program, lower: Array, upper: Array) -> tuple[Array, Array]:
    coefficients = np.maximum(column_sizes(program), np.sqrt(curvatures(program)))
    allowed = _NOTICEABLE / np.maximum(coefficients, _NOTICEABLE / ROUNDOFF)
    is_zero = np.maximum(np.abs(lower), np.abs(upper)) <= allowed
    most = np.minimum(allowed, _NOTICEABLE * np.abs(upper)) + _OF_BOUND * np.abs(upper)
    with np.errstate(invalid="ignore"):  # ∞ − ∞
        is_near = (lower > upper) & (is_zero | (lower - upper < most))
    meeting = np.where(is_zero, 0.0, upper)
    return np.where(is_near, meeting, lower), np.where(is_near, meeting, upper)


def _constant_rows(matrix: Matrix | None, misses: Array) -> Array:
    """Those without a variable that miss by round-off."""
    near = np.flatnonzero((misses > 0) & (misses <= ROUNDOFF))
    return np.setdiff1d(near, entries(matrix)[0]) if len(near) else near
