"""Writes a hinge or pinball loss with one row per sample, however the model spelled it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.problems.cvxpy.reductions.multipliers import Multipliers, invert_all, scattered
from dadmm_mpi.program.compose import add, box, combine, or_zeros, tidy
from dadmm_mpi.program.matrices import all_but, entries, scaled, sparse
from dadmm_mpi.program.program import Loss, Program

MANY = 20  # fewer variables or rows than this cost too little to be worth a rewrite


class _SolvedEqualities(NamedTuple):
    """Equalities  r(x) + a·u − v = e  with u ≥ 0, which became the last rows of G:  r(x) − v ≤ e."""

    slacks: Array
    """The columns of u."""
    rows: Array
    coefficients: Array
    """Each a."""
    costs: Array
    """Of each u, over its a."""
    matrix: Matrix
    offset: Array
    """u = matrix @ x + offset."""

    def fill_in(self, x: Array) -> None:
        x[self.slacks] = np.maximum(self.matrix @ x + self.offset, 0)

    def invert(self, multipliers: Multipliers) -> Multipliers:
        count = len(self.rows)
        below, of_new_rows = np.split(multipliers.below, [len(multipliers.below) - count])
        height = len(multipliers.equal) + count
        equal = scattered(multipliers.equal, all_but(height, self.rows), height)
        equal[self.rows] = of_new_rows - self.costs
        bounds = multipliers.bounds.copy()
        bounds[self.slacks] = -self.coefficients * of_new_rows
        return multipliers._replace(equal=equal, below=below, bounds=bounds)


class _Maxima(NamedTuple):
    """Slacks with  cost·slack = floor + max(hinge, 0),  where both are affine in the rest of x.

    Each had two limits. The first was a row of G. The second, which is the floor, was a row or a bound.
    """

    slacks: Array
    costs: Array
    floor_matrix: Matrix
    floor_offset: Array
    hinge: Loss
    rows: Array
    """Those of G that were limits, slack by slack."""
    row_scales: Array
    """What turns each of these rows into the units of the cost."""
    first: Array
    """For each slack, the place of its first limit in `rows`."""
    has_second_row: Array

    def fill_in(self, x: Array) -> None:
        excess = np.maximum(self.hinge.matrix @ x + self.hinge.offset, 0)
        x[self.slacks] = (self.floor_matrix @ x + self.floor_offset + excess) / self.costs

    def invert(self, multipliers: Multipliers) -> Multipliers:
        """The hinge's slope is the share of the slack's cost that its first limit bears."""
        hinges, slopes = np.split(multipliers.hinges, [len(multipliers.hinges) - len(self.slacks)])
        shares = scattered(slopes, self.first, len(self.rows))
        shares[self.first[self.has_second_row] + 1] = 1 - slopes[self.has_second_row]
        height = len(multipliers.below) + len(self.rows)
        below = scattered(multipliers.below, all_but(height, self.rows), height)
        below[self.rows] = shares * self.row_scales
        bounds = multipliers.bounds.copy()
        bounds[self.slacks] = np.where(self.has_second_row, 0.0, (slopes - 1) * self.costs)
        return multipliers._replace(below=below, bounds=bounds, hinges=hinges)


class SlackElimination(NamedTuple):
    """The `Inverse` of `eliminate_slacks`: which of `size` variables are kept, and how the others follow."""

    kept: Array
    size: int
    steps: tuple[_SolvedEqualities | _Maxima, ...] = ()

    def all_variables(self, kept: Array) -> Array:
        """From the values of those that were kept."""
        if not self.steps:
            return kept
        x = scattered(kept, self.kept, self.size)
        for step in reversed(self.steps):
            step.fill_in(x)
        return x

    def invert(self, multipliers: Multipliers) -> Multipliers:
        bounds = scattered(multipliers.bounds, self.kept, self.size)
        return invert_all(self.steps, multipliers._replace(bounds=bounds))


def merge_mirrored(program: Program) -> Program:
    """max(−t, 0) = max(t, 0) − t,  so hinges with the same kink need only one row.

    This restates only the cost, so the constraints keep their multipliers, and it needs no inverse.
    """
    hinges = [loss for loss in program.losses if loss.kind == "hinge"]
    if len(hinges) != 1:
        return program
    matrix = sparse(hinges[0].matrix)
    offset = hinges[0].offset
    weight = hinges[0].row_weights
    hashes = matrix @ np.sin(np.arange(1.0, program.size + 1) ** 2) + offset
    _, kept, peers = np.unique(np.abs(hashes), return_index=True, return_inverse=True)
    first = kept[peers]
    signs = np.where(hashes == hashes[first], 1.0, -1.0)
    if (signs < 0).sum() < MANY:
        return program
    if (matrix - scaled(matrix[first], signs)).count_nonzero() or (offset != signs * offset[first]).any():
        return program  # rows that differ have the same hash
    mirrored = weight * (signs < 0)
    merged = Loss("hinge", matrix[kept], offset[kept], np.bincount(peers, weight))
    return replace(
        program,
        q=or_zeros(program.q, program.size) + mirrored @ matrix,
        constant=program.constant + mirrored @ offset,
        losses=tuple(merged if loss.kind == "hinge" else loss for loss in program.losses),
    )


def eliminate_slacks(program: Program, is_needed: Array) -> tuple[Program, SlackElimination]:
    """The program without the variables that only stand for a hinge."""
    unchanged = program, SlackElimination(np.arange(program.size), program.size)
    is_slack = ~is_needed & (or_zeros(program.l1, program.size) == 0)
    for matrix in (program.P, *(t.matrix for t in program.all_losses), *(c.matrix for c in program.cones)):
        is_slack[entries(matrix)[1]] = False
    for indices in (*(group.indices for group in program.groups), *(ball.indices for ball in program.balls)):
        is_slack[indices] = False
    if is_slack.sum() < MANY:
        return unchanged
    is_kept = np.ones(program.size, dtype=bool)
    shorter, solved = _solve_equalities(program, is_slack)
    is_kept[solved.slacks] = False
    shorter, maxima = _take_maxima(shorter, is_slack & is_kept)
    if len(maxima.slacks) < MANY:
        return unchanged
    is_kept[maxima.slacks] = False
    places = np.where(is_kept, np.cumsum(is_kept) - 1, 0)  # nothing is left in the other columns
    lower, upper = box(shorter)
    lower = np.where(is_kept, lower, -np.inf)
    upper = np.where(is_kept, upper, np.inf)
    shorter = replace(shorter, lower=lower, upper=upper)
    kept = np.flatnonzero(is_kept)
    shorter = tidy(combine(len(kept), [(shorter, places)]))
    return shorter, SlackElimination(kept, program.size, (solved, maxima))


def _rows(matrix: Matrix | None, side: Array | None, size: int) -> tuple[Matrix, Array]:
    return sparse(np.empty((0, size)) if matrix is None else matrix), or_zeros(side, 0)


def _solve_equalities(program: Program, is_slack: Array) -> tuple[Program, _SolvedEqualities]:
    """r(x) + u − v = e  with u, v ≥ 0  becomes  r(x) − v ≤ e,  and u's cost moves to the others."""
    n = program.size
    lower, upper = box(program)
    E, e = _rows(program.E, program.e, n)
    rows, columns, values = entries(E)
    is_slack = is_slack & (lower == 0) & (upper == np.inf) & (np.bincount(columns, minlength=n) == 1)
    is_slack[entries(program.G)[1]] = False
    signs = np.sign(values) * is_slack[columns]
    rising = np.bincount(rows[signs > 0], minlength=len(e))
    falling = np.bincount(rows[signs < 0], minlength=len(e))
    is_pair = (rising == 1) & (falling == 1)

    is_chosen = is_pair[rows] & (signs > 0)
    rows = rows[is_chosen]
    slacks = columns[is_chosen]
    coefficients = values[is_chosen]
    is_gone = np.isin(np.arange(n), slacks)
    q = or_zeros(program.q, n)
    costs = q[slacks] / coefficients
    others = np.flatnonzero(~is_pair)
    inequalities = Program(n, G=scaled(E[rows], 1.0, ~is_gone), h=e[rows], constant=costs @ e[rows])
    rest = replace(program, q=(q - costs @ E[rows]) * ~is_gone, E=E[others], e=e[others])
    matrix = scaled(inequalities.G, -1 / coefficients)
    solved = _SolvedEqualities(slacks, rows, coefficients, costs, matrix, e[rows] / coefficients)
    return add(rest, inequalities), solved


def _take_maxima(program: Program, is_slack: Array) -> tuple[Program, _Maxima]:
    """A variable whose cost presses it against just two affine limits, a and b, is  b + max(a − b, 0)."""
    n = program.size
    lower, upper = box(program)
    q = or_zeros(program.q, program.size)
    G, h = _rows(program.G, program.h, n)
    rows, columns, values = entries(G)
    near_bound = np.where(q > 0, lower, upper)
    far_bound = np.where(q > 0, upper, lower)
    has_two_limits = np.bincount(columns, minlength=n) + np.isfinite(near_bound) == 2
    is_slack = is_slack & (q != 0) & np.isinf(far_bound) & has_two_limits
    is_slack[columns[values * q[columns] > 0]] = False
    is_slack[entries(program.E)[1]] = False
    slacks_per_row = np.bincount(rows, is_slack[columns], len(h))
    is_slack[columns[slacks_per_row[rows] > 1]] = False

    chosen = np.flatnonzero(is_slack[columns])
    chosen = chosen[columns[chosen].argsort(kind="stable")]
    rows = rows[chosen]
    columns = columns[chosen]
    row_scales = -q[columns] / values[chosen]
    limits = scaled(G[rows], row_scales, ~is_slack)
    offsets = -row_scales * h[rows]
    slacks, first, counts = np.unique(columns, return_index=True, return_counts=True)
    second = first + counts - 1
    has_second_row = counts == 2
    floor = scaled(limits[second], has_second_row)
    floor_offset = np.where(has_second_row, offsets[second], q[slacks] * near_bound[slacks])
    hinge = Loss("hinge", limits[first] - floor, offsets[first] - floor_offset)
    others = all_but(len(h), rows)
    reduced = replace(
        program,
        q=q * ~is_slack + floor.sum(axis=0),
        constant=program.constant + floor_offset.sum(),
        losses=(*program.losses, hinge),
        G=G[others],
        h=h[others],
    )
    maxima = _Maxima(slacks, q[slacks], floor, floor_offset, hinge, rows, row_scales, first, has_second_row)
    return reduced, maxima
