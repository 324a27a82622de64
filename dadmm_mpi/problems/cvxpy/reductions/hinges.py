"""Writes a hinge or pinball loss with one row per sample, however the model spelled it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program.compose import add, box, combine, or_zeros, tidy
from dadmm_mpi.program.matrices import all_but, entries, scaled, sparse
from dadmm_mpi.program.program import Loss, Program

MANY = 20  # fewer variables or rows than this cost too little to be worth a rewrite


class _Maxima(NamedTuple):
    """x[slacks] = (floor + max(hinge, 0)) / prices,  with both affine in the rest of x."""

    slacks: Array
    prices: Array
    floor: tuple[Matrix, Array]
    hinge: Loss


class Shortening(NamedTuple):
    """Which of `size` variables a program keeps, and how the others follow from them."""

    kept: Array
    size: int
    maxima: _Maxima | None = None
    solved: tuple[Array, Matrix, Array] | None = None
    """These variables are the matrix times x, plus the vector."""

    def undo(self, short: Array) -> Array:
        """All variables, given those that were kept."""
        if self.maxima is None or self.solved is None:
            return short
        x = np.zeros(self.size)
        x[self.kept] = short
        slacks, prices, (matrix, offset), hinge = self.maxima
        x[slacks] = (matrix @ x + offset + np.maximum(hinge.matrix @ x + hinge.offset, 0)) / prices
        solved, matrix, offset = self.solved
        x[solved] = np.maximum(matrix @ x + offset, 0)
        return x


def merge_mirrored(program: Program) -> Program:
    """max(−t, 0) = max(t, 0) − t,  so hinges with the same kink need only one row."""
    hinges = [loss for loss in program.losses if loss.kind == "hinge"]
    if len(hinges) != 1:
        return program
    matrix = sparse(hinges[0].matrix)
    offset = hinges[0].offset
    weight = hinges[0].row_weights
    marks = matrix @ np.sin(np.arange(1.0, program.size + 1) ** 2) + offset
    _, kept, peers = np.unique(np.abs(marks), return_index=True, return_inverse=True)
    first = kept[peers]
    signs = np.where(marks == marks[first], 1.0, -1.0)
    if (signs < 0).sum() < MANY:
        return program
    if (matrix - scaled(matrix[first], signs)).count_nonzero() or (offset != signs * offset[first]).any():
        return program  # rows that differ have the same mark
    mirrored = weight * (signs < 0)
    merged = Loss("hinge", matrix[kept], offset[kept], np.bincount(peers, weight))
    return replace(
        program,
        q=or_zeros(program.q, program.size) + mirrored @ matrix,
        constant=program.constant + mirrored @ offset,
        losses=tuple(merged if loss.kind == "hinge" else loss for loss in program.losses),
    )


def eliminate_slacks(program: Program, is_needed: Array) -> tuple[Program, Shortening]:
    """The program without the variables that only stand for a hinge."""
    unchanged = program, Shortening(np.arange(program.size), program.size)
    is_slack = ~is_needed & (or_zeros(program.l1, program.size) == 0)
    for matrix in (program.P, *(t.matrix for t in program.all_losses), *(c.matrix for c in program.cones)):
        is_slack[entries(matrix)[1]] = False
    for indices in (*(group.indices for group in program.groups), *(ball.indices for ball in program.balls)):
        is_slack[indices] = False
    if is_slack.sum() < MANY:
        return unchanged
    is_kept = np.ones(program.size, dtype=bool)
    shorter, solved = _solve_equalities(program, is_slack)
    is_kept[solved[0]] = False
    shorter, maxima = _take_maxima(shorter, is_slack & is_kept)
    if len(maxima.slacks) < MANY:
        return unchanged
    is_kept[maxima.slacks] = False
    places = np.where(is_kept, np.cumsum(is_kept) - 1, 0)  # nothing is left in the other columns
    lower, upper = box(shorter)
    lower = np.where(is_kept, lower, -np.inf)
    upper = np.where(is_kept, upper, np.inf)
    shorter = replace(shorter, lower=lower, upper=upper)
    shortening = Shortening(np.flatnonzero(is_kept), program.size, maxima, solved)
    return tidy(combine(len(shortening.kept), [(shorter, places)])), shortening


def _rows(matrix: Matrix | None, side: Array | None, size: int) -> tuple[Matrix, Array]:
    return sparse(np.empty((0, size)) if matrix is None else matrix), or_zeros(side, 0)


def _solve_equalities(program: Program, is_slack: Array) -> tuple[Program, tuple[Array, Matrix, Array]]:
    """r(x) + u − v = e  with u, v ≥ 0  becomes  r(x) − v ≤ e,  and u's cost moves to the others."""
    n = program.size
    lower, upper = box(program)
    E, e = _rows(program.E, program.e, n)
    rows, columns, values = entries(E)
    is_slack = is_slack & (lower == 0) & (upper == np.inf) & (np.bincount(columns, minlength=n) == 1)
    is_slack[entries(program.G)[1]] = False
    signs = np.sign(values) * is_slack[columns]
    rising, falling = (np.bincount(rows[signs == sign], minlength=len(e)) for sign in (1, -1))
    is_pair = (rising == 1) & (falling == 1)
    chosen = is_pair[rows] & (signs > 0)
    rows = rows[chosen]
    is_gone = np.isin(np.arange(n), columns[chosen])
    q = or_zeros(program.q, n)
    prices = q[columns[chosen]] / values[chosen]
    others = np.flatnonzero(~is_pair)
    inequalities = Program(n, G=scaled(E[rows], 1.0, ~is_gone), h=e[rows], constant=prices @ e[rows])
    rest = replace(program, q=(q - prices @ E[rows]) * ~is_gone, E=E[others], e=e[others])
    gains = scaled(inequalities.G, -1 / values[chosen])
    return add(rest, inequalities), (columns[chosen], gains, e[rows] / values[chosen])


def _take_maxima(program: Program, is_slack: Array) -> tuple[Program, _Maxima]:
    """A variable whose cost presses it against just two affine limits, a and b, is  b + max(a − b, 0)."""
    n = program.size
    lower, upper = box(program)
    q = or_zeros(program.q, program.size)
    G, h = _rows(program.G, program.h, n)
    rows, columns, values = entries(G)
    stop = np.where(q > 0, lower, upper)
    far = np.where(q > 0, upper, lower)
    has_two_limits = np.bincount(columns, minlength=n) + np.isfinite(stop) == 2
    is_slack = is_slack & (q != 0) & np.isinf(far) & has_two_limits
    is_slack[columns[values * q[columns] > 0]] = False
    is_slack[entries(program.E)[1]] = False
    is_slack[columns[np.bincount(rows, is_slack[columns], len(h))[rows] > 1]] = False

    chosen = np.flatnonzero(is_slack[columns])
    chosen = chosen[columns[chosen].argsort(kind="stable")]
    rows, columns, prices = rows[chosen], columns[chosen], -q[columns[chosen]] / values[chosen]
    limits, offsets = scaled(G[rows], prices, ~is_slack), -prices * h[rows]  # each in the units of the cost
    slacks, first, counts = np.unique(columns, return_index=True, return_counts=True)
    second = first + counts - 1
    is_row = counts == 2
    floor = scaled(limits[second], is_row)
    floor_offset = np.where(is_row, offsets[second], q[slacks] * stop[slacks])
    hinge = Loss("hinge", limits[first] - floor, offsets[first] - floor_offset)
    others = all_but(len(h), rows)
    rest = replace(program, losses=(*program.losses, hinge), G=G[others], h=h[others])
    maxima = _Maxima(slacks, q[slacks], (floor, floor_offset), hinge)
    q = q * ~is_slack + floor.sum(axis=0)
    constant = program.constant + floor_offset.sum()
    return replace(rest, q=q, constant=constant), maxima
