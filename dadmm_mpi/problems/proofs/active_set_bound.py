"""The quick way to a lower bound: multipliers for the constraints that are active at x, by one linear solve.

With any multipliers of the right signs, the Lagrangian is below the cost on the set. It is convex, so it is
above its tangent at any point, and the tangent's least on a box has a closed form. A wrong active set thus
gives a weak bound, and never a false one.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program import evaluate
from dadmm_mpi.program.compose import has_domain, or_zeros
from dadmm_mpi.program.families import piecewise_linear
from dadmm_mpi.program.matrices import Block, dense, norms, positive, split_blocks
from dadmm_mpi.program.numbers.scale import curvatures
from dadmm_mpi.program.program import Program
from dadmm_mpi.program.stacks import diagonal_of, inner
from dadmm_mpi.solvers.closed_form.separable import is_diagonal

_ACTIVE = 1e-7  # of a row's range on the box: a smaller slack counts as none
_MOST_UNKNOWNS = 500  # of the dense system, beyond which Clarabel's sparse ones are quicker
_MOST_ENTRIES = 4_000_000  # of the rows, as a dense matrix
_ROUNDING = 1e-15  # of an eigenvalue, for each variable
_RIDGE = 1e-4  # of the largest slope: keeps Newton's step within the box where the cost is flat
_REDUNDANT = 1e-12  # lets the system be solved where active rows depend on each other


class _Rows(NamedTuple):
    """The terms max(low·t, high·t) of t = matrix @ x − sides. A constraint has infinite slopes."""

    matrix: Array
    sides: Array
    low: Array
    high: Array


def active_set_gain(
    program: Program, x: Array, width: Array, lower: Array, upper: Array, uses_curvature: bool = False
) -> Array | float:
    """The most by which the cost within the finite box is below that at x; of a stack, each one's.

    It is infinite if the method does not apply. `width` gives each variable's unit, in which the multipliers
    are fitted. With `uses_curvature` it takes longer, and a slope of mere rounding gains next to nothing.
    """
    matrices = [program.G, program.E, *(loss.matrix for loss in program.losses if loss.traits.slopes)]
    height = sum(matrix.shape[-2] for matrix in matrices if matrix is not None)
    if program.cones or has_domain(program) or height * program.size > _MOST_ENTRIES:
        return np.inf
    smooth_losses = tuple(loss for loss in program.losses if not loss.traits.slopes)
    rest = program
    if program.l1 is not None or program.groups or len(smooth_losses) < len(program.losses):
        rest = replace(program, l1=None, groups=(), losses=smooth_losses)
    group_slopes = np.zeros(x.shape)
    if program.groups:
        group_slopes = _group_slopes(program, rest, x)
        rest = replace(rest, q=or_zeros(rest.q, rest.size) + group_slopes)
    slope = evaluate.subgradient(rest, x)
    is_free = np.minimum(x - lower, upper - x) > _ACTIVE * width
    if program.l1 is not None:
        slope += program.l1 * np.sign(x)
        is_free &= (program.l1 == 0) | (np.abs(x) > _ACTIVE * width)

    least_curvature = _least_curvature(rest) if uses_curvature else None
    # What the kinks and the group norms cost at x.
    nonsmooth = 0.0 if rest is program else evaluate.cost(_nonsmooth(program), x) - inner(group_slopes, x)

    def gain(step: Array, gradient: Array | float = 0.0) -> Array:
        at = x + step
        tangent = evaluate.subgradient(rest, at) + gradient
        least = _least_on_box(tangent, least_curvature, program.l1, at, lower, upper)
        return nonsmooth - evaluate.cost_change(rest, x, step) - least

    if height or program.balls:
        rows = _rows_of(program, x)
        step, multipliers = _with_rows(rest, rows, x, slope, is_free, width)
        return gain(step, multipliers @ rows.matrix) - multipliers @ (rows.matrix @ (x + step) - rows.sides)
    if program.size <= _MOST_UNKNOWNS:
        step = _newton_step(rest, x, slope, is_free * width)
    else:  # exact where the cost is a separable quadratic
        step = -slope * is_free / positive(curvatures(rest), np.inf)
    return np.fmin(gain(step), gain(0 * step))


def is_tight(program: Program) -> bool:
    """Whether the bound needs no multipliers but those of a box, so that Clarabel's would be no better."""
    is_near_quadratic = all(loss.traits.is_smooth for loss in program.losses) and not program.block_losses
    return is_near_quadratic and not any(term.traits.is_constraint for term in program.terms)


def _nonsmooth(program: Program) -> Program:
    kinks = tuple(loss for loss in program.losses if loss.traits.slopes)
    return Program(program.size, l1=program.l1, losses=kinks, groups=program.groups, batch=program.batch)


def _least_curvature(program: Program) -> Array:
    """A diagonal that the Hessian of the quadratic terms is above."""
    squares = tuple(loss for loss in program.losses if loss.kind == "squared")
    quadratic = Program(program.size, P=program.P, losses=squares, batch=program.batch)
    diagonal = curvatures(quadratic)
    if not squares and is_diagonal(program.P).all():
        return diagonal
    if program.size > _MOST_UNKNOWNS:
        return 0 * diagonal
    roots = np.sqrt(positive(diagonal))
    correlations = evaluate.hessian(quadratic, diagonal) / roots[..., None] / roots[..., None, :]
    correlations += np.eye(program.size) * (diagonal == 0)[..., None]
    least = np.linalg.eigvalsh(correlations)[..., :1] - _ROUNDING * program.size
    return np.maximum(least, 0) * diagonal


def _least_on_box(
    slope: Array, curvature: Array | None, l1: Array | None, at: Array, lower: Array, upper: Array
) -> Array:
    """The least of  slope·d + curvature·d²/2 + l1·|at + d|:  each entry is at an end, at 0 or a vertex."""
    if curvature is None and l1 is None:
        return np.minimum(slope * (lower - at), slope * (upper - at)).sum(axis=-1)
    curvature = or_zeros(curvature, at.shape[-1])
    l1 = or_zeros(l1, at.shape[-1])
    vertices = (-(slope + sign * l1) / positive(curvature, np.inf) for sign in (1, -1))
    d = np.clip([lower - at, upper - at, -at, *vertices], lower - at, upper - at)
    return ((slope + curvature * d / 2) * d + l1 * np.abs(at + d)).min(axis=0).sum(axis=-1)


def _group_slopes(program: Program, rest: Program, x: Array) -> Array:
    """A subgradient of the group norms at x. Where a group is zero, it offsets the slope of the `rest`."""
    total = np.zeros(x.shape)
    slope = evaluate.subgradient(rest, x)
    l1 = or_zeros(program.l1, program.size)
    unmet = np.clip(slope, -l1, l1) - slope
    for group in program.groups:
        if length := np.linalg.norm(x[group.indices]):
            direction = x[group.indices] / length
        else:
            direction = unmet[group.indices] / (
                max(np.linalg.norm(unmet[group.indices]), group.weight) or 1.0
            )
        np.add.at(total, group.indices, group.weight * direction)
    return total


def _rows_of(program: Program, x: Array) -> _Rows:
    """A ball is replaced by its tangent plane nearest to x."""
    blocks: list[Block] = [
        (matrix, -offset, *slopes) for matrix, offset, *slopes in piecewise_linear(program)
    ]
    for ball in program.balls:
        outward = x[ball.indices] - ball.center
        outward = outward / (np.linalg.norm(outward) or 1.0)
        normal = np.bincount(ball.indices, outward, program.size)
        blocks.append((normal[None], np.array([ball.radius + outward @ ball.center]), 0.0, np.inf))
    matrices, (sides, low, high) = split_blocks(blocks)
    rows = _Rows(np.concatenate(list(map(dense, matrices))), sides, low, high)
    is_real = sides < np.inf
    return rows if is_real.all() else _Rows._make(part[is_real] for part in rows)


def _with_rows(
    smooth: Program, rows: _Rows, x: Array, slope: Array, is_free: Array, width: Array
) -> tuple[Array, Array]:
    """Newton's step along the active rows, and a multiplier for each row."""
    t = rows.matrix @ x - rows.sides
    side_slopes = np.where(t > 0, rows.high, rows.low)
    is_active = (np.abs(t) <= _ACTIVE * (np.abs(rows.matrix) @ width)) | np.isinf(side_slopes)
    multipliers = np.where(is_active, 0.0, side_slopes)
    step = np.zeros(len(x))
    free = np.flatnonzero(is_free)
    n = len(free)
    if not n or n + is_active.sum() > _MOST_UNKNOWNS:
        return step, multipliers

    units = width[free]
    gradient = units * (slope + multipliers @ rows.matrix)[free]
    active = rows.matrix[is_active].take(free, axis=1) * units
    lengths = positive(norms(active, 1))
    hessian = evaluate.hessian(smooth, x).take(free, axis=0).take(free, axis=1)
    hessian *= units * units[:, None]
    level = _level(hessian, gradient)
    move, scaled_multipliers = _solve_kkt(hessian / level, active / lengths[:, None], gradient / level)
    step[free] = move * units
    multipliers[is_active] = scaled_multipliers * level / lengths
    return step, np.clip(multipliers, rows.low, rows.high)


def _solve_kkt(H: Array, A: Array, g: Array) -> tuple[Array, Array]:
    """The d that minimizes dᵀHd/2 + gᵀd with Ad = 0, and the rows' multipliers."""
    n = len(g)
    m = len(A)
    if np.count_nonzero(H) == np.count_nonzero(H.diagonal()):  # then d drops out
        weights = 1 / (H.diagonal() + _RIDGE)
        weighted = A * weights
        y = np.linalg.solve(weighted @ A.T + _REDUNDANT * weights.max() * np.eye(m), -weighted @ g)
        return -weights * (g + y @ A), y
    system = np.diag(np.repeat([_RIDGE, -_REDUNDANT], [n, m]))
    system[:n, :n] += H
    system[n:, :n] = A
    system[:n, n:] = A.T
    solution = np.linalg.solve(system, np.append(-g, np.zeros(m)))
    return solution[:n], solution[n:]


def _newton_step(smooth: Program, x: Array, slope: Array, units: Array) -> Array:
    """A variable whose unit is 0 stays where it is."""
    hessian = evaluate.hessian(smooth, x) * units[..., None, :] * units[..., None]
    gradient = units * slope
    level = _level(hessian, gradient)
    system = hessian / level[..., None] + _RIDGE * np.eye(smooth.size)
    return units * np.linalg.solve(system, -(gradient / level)[..., None])[..., 0]


def _level(hessian: Array, gradient: Array) -> Array:
    """The largest slope on the box, but enough for the ridge to outlast the Hessian's rounding."""
    return positive((np.abs(gradient) + _RIDGE**2 * diagonal_of(hessian)).max(axis=-1, keepdims=True))
