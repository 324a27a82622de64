"""Guesses at a program's units. They follow a rescaling of the cost, a variable or a row."""

import math

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program.compose import box, or_zeros
from dadmm_mpi.program.losses import FUNCTIONS
from dadmm_mpi.program.matrices import (
    entries,
    median_by_row,
    norms,
    positive,
    scaled,
    selected,
    stack_entries,
)
from dadmm_mpi.program.numbers.roundoff import without_roundoff, zeroed
from dadmm_mpi.program.program import Loss, Program
from dadmm_mpi.program.stacks import diagonal_of, inner, weighted_rows

_LOOSE = np.exp(9)  # a bound this far beyond other evidence stands for infinity; not round, so never a tie
_LOOSE_BESIDE_BOUNDS = _LOOSE**1.5  # the same where the only evidence is other bounds
_RESIDUE = 1e-15  # of its row's largest: such a coefficient is what rounding left of a zero
_MOST_HOPS = 30  # each costs a sort of the entries
_FREE_HOPS = 2  # these may lead to a variable in quite other units
_FEW_TERMS = 4  # a sum of more terms outgrows its median term, like the root of their count


def typical_sizes(program: Program, A: Matrix | None = None, b: Array | None = None) -> Array:
    """A guess at each |x_k|, from the program and from Ax = b. NaN where nothing tells.

    Numbers that may be round-off count only in a program that has no other evidence.
    """
    sizes = sizes_as_given(without_roundoff(program), zeroed(A), b)
    has_none = np.isnan(sizes).all(axis=-1, keepdims=True)
    return np.where(has_none, sizes_as_given(program, A, b), sizes) if has_none.any() else sizes


def sizes_as_given(program: Program, A: Matrix | None = None, b: Array | None = None) -> Array:
    """The same guess, in which every number counts."""
    lower, upper = box(program)
    ends = np.abs([lower, upper])
    bound = positive(np.where(ends < np.inf, ends, 0).max(axis=0), np.nan)
    curvature = curvatures(program)
    sizes = positive(np.abs(_linear(program)) / positive(curvature, np.nan), np.nan)
    sizes = np.where(lower == upper, bound, sizes)  # a fixed value is data, such as an initial state
    rows = _Rows(program, A, b)
    sizes = rows.spread(np.fmax(sizes, rows.implied(rows.sides)))

    boxed = (ends < np.inf).all(axis=0)
    only_bound = np.isnan(sizes) & (bound > 0)
    if only_bound.any():  # such a bound can still be judged by the bounds of the variables in its rows
        peers = rows.implied(rows.activity(bound))
        sizes = np.where(only_bound & (bound > _LOOSE_BESIDE_BOUNDS * peers), peers, sizes)
    trusted = np.where(boxed, bound, np.fmax(bound, sizes))
    sizes = np.where(np.isnan(bound) | (bound > _LOOSE * sizes), sizes, trusted)
    sizes = rows.spread(np.fmax(sizes, positive(np.maximum(lower, -upper), np.nan)))

    if np.isnan(sizes).any():  # a curved variable is taken to matter as much to the cost as the others
        share = median_by_row(_cost_stiffness(program, sizes) * sizes**2)
        sizes = rows.spread(np.where(np.isnan(sizes), np.sqrt(share / positive(curvature, np.nan)), sizes))
    return sizes if program.sizes is None else np.where(np.isnan(program.sizes), sizes, program.sizes)


def stiffness(program: Program, sizes: Array) -> Array:
    """A guess at the curvature along each x_k, even of a linear or absent cost. NaN where nothing tells."""
    known = _cost_stiffness(program, sizes)
    return np.where(np.isnan(known), median_by_row(known * sizes**2) / sizes**2, known)


def curvatures(program: Program, sizes: Array | None = None) -> Array:
    """The Hessian's diagonal, at its largest. Logarithms and powers have no largest, and count at `sizes`."""
    shape = *program.batch, program.size
    total = np.zeros(shape) if program.P is None else diagonal_of(program.P).astype(float)
    for loss in program.all_losses:
        if (most := loss.traits.most_curvature) is not None:  # e^t has no largest, and counts at t = 0
            total += min(most, 1.0) * weighted_rows(loss.row_weights, loss.matrix**2)
        elif sizes is not None and not loss.traits.is_homogeneous:
            t = abs(loss.matrix) @ np.nan_to_num(sizes) + np.abs(loss.offset)
            function = loss.function if isinstance(loss, Loss) else FUNCTIONS["log"]
            total += (loss.row_weights * function.curvature(t)) @ loss.matrix**2
    for term in program.smooth:
        total[term.indices] += term.curvature
    return total


def slopes(program: Program) -> Array:
    """How steep the cost's linear and piecewise linear parts can be along each x_k."""
    total = np.abs(_linear(program)) + or_zeros(program.l1, program.size) + _kinks(program)
    for group in program.groups:
        total[group.indices] += group.weight
    return total


def column_sizes(program: Program, *more: Matrix | None) -> Array:
    """Each variable's largest coefficient in the constraints, and in `more` matrices. 0 where it has none."""
    sizes = np.zeros((*program.batch, program.size))
    for matrix in (program.G, program.E, *(cone.matrix for cone in program.cones), *more):
        if isinstance(matrix, np.ndarray):
            sizes = np.maximum(sizes, np.abs(matrix).max(axis=-2, initial=0))
        elif matrix is not None:
            _, columns, values = entries(matrix)
            np.maximum.at(sizes, columns, np.abs(values))
    return sizes


def has_cost(program: Program) -> bool:
    """Whether the cost depends on x at all."""
    return bool(program.smooth or slopes(program).any() or curvatures(program, np.ones(program.size)).any())


def _linear(program: Program) -> Array:
    total = or_zeros(program.q, program.size).astype(float)
    for term in program.smooth:
        total[term.indices] += term.linear
    return total


def _kinks(program: Program) -> Array:
    total = np.zeros((*program.batch, program.size))
    for loss in program.all_losses:
        if loss.traits.is_homogeneous and isinstance(loss, Loss):
            total += loss.row_weights @ abs(loss.matrix)
        elif loss.traits.is_homogeneous:
            total += np.sqrt(np.size(loss.weight)) * norms(scaled(loss.matrix, loss.row_weights), 0)
    return total


def _cost_stiffness(program: Program, sizes: Array) -> Array:
    curvature = curvatures(program, sizes)
    with_kinks = curvature + np.fmax(_kinks(program) / sizes, 0)  # many kinks act like curvature
    return positive(np.where(curvature > 0, with_kinks, slopes(program) / sizes), np.nan)


class _Rows:
    """All that relates the variables to each other or to a number, as rows  Σ values·|x[columns]| ≈ sides."""

    def __init__(self, program: Program, A: Matrix | None, b: Array | None) -> None:
        self.shape = (*program.batch, program.size)
        self.size = program.size * math.prod(program.batch)
        if A is not None and program.batch:
            A = np.broadcast_to(A, (*program.batch, *A.shape))
        pairs = ((program.G, program.h), (program.E, program.e), (A, b))
        blocks = [
            (entries(M), or_zeros(side, math.prod(M.shape[:-1])).ravel())
            for M, side in pairs
            if M is not None
        ]
        if A is None and b is not None:
            blocks.append((selected(np.arange(b.size)), b.ravel()))
        for loss in program.all_losses:
            side = np.sqrt(inner(loss.offset, loss.offset) + len(loss.offset) * loss.traits.has_unit_scale)
            blocks.append((entries(norms(loss.matrix, 0)[..., None, :]), np.ravel(side)))
        for cone in program.cones:
            blocks.append((entries(norms(cone.matrix, 0)[None]), np.array([np.linalg.norm(cone.offset)])))
        blocks += [(selected(ball.indices), ball.radius + np.abs(ball.center)) for ball in program.balls]
        pieces, sides = zip(*(blocks or [(entries(None), np.empty(0))]), strict=True)
        self.rows, self.columns, values = stack_entries(pieces, map(len, sides))
        self.values = np.abs(values)
        self.sides = np.abs(np.concatenate(sides))
        largest = np.zeros(len(self.sides))
        np.maximum.at(largest, self.rows, self.values)
        is_real = self.values > _RESIDUE * largest[self.rows]
        if not is_real.all():
            self.rows = self.rows[is_real]
            self.columns = self.columns[is_real]
            self.values = self.values[is_real]

    def implied(self, levels: Array) -> Array:
        """The size at which each variable alone would fill its rows to these levels."""
        if not len(self.rows):
            return np.full(self.shape, np.nan)
        return _medians(self.columns, levels[self.rows] / self.values, self.size).reshape(self.shape)

    def activity(self, sizes: Array) -> Array:
        """A typical term of each row."""
        return _medians(self.rows, self.values * sizes.take(self.columns), len(self.sides))

    def spread(self, sizes: Array) -> Array:
        """Passes sizes on to the variables that have none, through the rows that they share.

        Along a chain, such as a horizon of dynamics, each hop's error would multiply the last one's. So later
        hops stay within the range of the sizes found before them.
        """
        for hop in range(_MOST_HOPS if len(self.rows) else 0):
            unknown = np.isnan(sizes)
            if unknown.all() or not unknown.any():
                break
            known = np.bincount(self.rows, ~unknown.take(self.columns), len(self.sides))
            found = self.implied(self.activity(sizes) * np.sqrt(np.maximum(known / _FEW_TERMS, 1)))
            if hop >= _FREE_HOPS:
                found = np.clip(found, *(f.reduce(sizes, -1, keepdims=True) for f in (np.fmin, np.fmax)))
            sizes = np.where(unknown, found, sizes)
            if np.isnan(sizes).sum() == unknown.sum():
                break
        return sizes


def _medians(labels: Array, values: Array, count: int) -> Array:
    """The lower median of the finite positive values under each label."""
    useful = (values > 0) & (values < np.inf)
    labels = labels[useful]
    values = values[useful]
    order = values.argsort()
    small_labels = labels.astype(np.min_scalar_type(count))  # NumPy sorts short integers in linear time
    ordered = np.append(values[order[small_labels[order].argsort(kind="stable")]], np.nan)
    counts = np.bincount(labels, minlength=count)
    return ordered[np.where(counts > 0, counts.cumsum() - counts // 2 - 1, -1)]
