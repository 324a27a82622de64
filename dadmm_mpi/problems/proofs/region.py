"""The box around an agent's answer within which a proof holds."""

from dataclasses import replace

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program.compose import box
from dadmm_mpi.program.matrices import positive, stack
from dadmm_mpi.program.numbers.scale import column_sizes, curvatures, slopes
from dadmm_mpi.program.program import Cone, Program
from dadmm_mpi.program.stacks import inner

REACH = 1e7
"""`infeasible` says that no solution lies within this many radii."""

_LEEWAY = 100.0  # times the largest term: a variable in much finer units than the others moves no further


def largest_value(x: Array) -> Array:
    """Each agent's largest |x_k|, and at least 1. The last axis is kept."""
    return np.abs(x).max(axis=-1, keepdims=True, initial=1.0)


def cost_range(program: Program, x: Array) -> Array:
    """About how much the cost changes as every variable moves by the agent's largest value."""
    reach = np.broadcast_to(largest_value(x), x.shape)
    return inner(slopes(program) + curvatures(program, reach) * reach, reach)


def radius(program: Program, x: Array, price_terms: Array, cost_size: float) -> Array:
    """How far each variable may move from x. `price_terms` are the prices' slopes, without their signs."""
    reach = largest_value(x)
    coefficients = column_sizes(program)
    with np.errstate(divide="ignore", over="ignore"):
        by_slope = cost_size / (slopes(program) + price_terms)
        by_curvature = np.sqrt(cost_size / curvatures(program, np.broadcast_to(reach, x.shape)))
        by_constraints = largest_value(coefficients * x) / coefficients
        limit = _LEEWAY * np.minimum(np.minimum(by_slope, by_curvature), by_constraints)
    return np.maximum(np.abs(x), np.minimum(reach, limit))


def ray_radius(program: Program, x: Array, A: Matrix | None, miss: float) -> Array:
    """The agent's largest value; or more, until a variable's terms match the largest, and the `miss`."""
    coefficients = column_sizes(program, A)
    terms = np.maximum((coefficients * np.abs(x)).max(axis=-1, keepdims=True), miss)
    return np.maximum(largest_value(x), terms / positive(coefficients, np.inf))


def box_around(program: Program, x: Array, radius: Array) -> tuple[Array, Array]:
    """The lower and upper ends, within the program's own bounds."""
    lower, upper = box(program)
    return np.clip(x - radius, lower, upper), np.clip(x + radius, lower, upper)


def without_idle_limits(program: Program, extent: Array) -> Program:
    """Without the limits that no point with |x| ≤ `extent` reaches. They would cost Clarabel its digits."""
    lower, upper = box(program)
    program = replace(
        program,
        lower=np.where(lower < -extent, -np.inf, lower),
        upper=np.where(upper > extent, np.inf, upper),
        balls=tuple(
            ball
            for ball in program.balls
            if ball.radius <= np.linalg.norm(extent[ball.indices] + np.abs(ball.center))
        ),
        cones=tuple(cone for cone in program.cones if not _is_idle(cone, extent)),
    )
    if program.G is None or program.h is None:
        return program
    kept = np.flatnonzero(program.h <= abs(program.G) @ extent)
    return replace(program, G=stack([program.G])[kept], h=program.h[kept])


def _is_idle(cone: Cone, extent: Array) -> bool:
    if cone.kind != "second-order" or cone.offset[0] <= 0:
        return False
    reach = abs(cone.matrix) @ extent
    return bool(cone.offset[0] - reach[0] > np.linalg.norm(np.abs(cone.offset[1:]) + reach[1:]))
