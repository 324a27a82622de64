"""The proof that an agent's own constraints cannot be met: a lower bound on their violation."""

from dataclasses import replace

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.proofs.region import REACH, box_around, ray_radius, without_idle_limits
from dadmm_mpi.program.compose import box, or_zeros, tidy, without_cost, without_rows
from dadmm_mpi.program.numbers.near_misses import without_near_misses
from dadmm_mpi.program.numbers.roundoff import ROUNDOFF
from dadmm_mpi.program.program import Loss, Program
from dadmm_mpi.solvers.base import Abandoned

_NEAR = 100.0  # in radii: where Clarabel looks for the least violation


def is_empty(program: Program) -> bool:
    """Whether every point misses the constraints by more than round-off."""
    from dadmm_mpi.solvers.conic.interior_point import attempts

    program = without_near_misses(tidy(without_cost(program)))
    lower, upper = box(program)
    if ((lower > upper) | (lower == np.inf) | (upper == -np.inf)).any():
        return True
    if program.h is not None and (program.h == -np.inf).any():
        return True
    x = np.clip(0.0, lower, upper)
    radius = ray_radius(program, x, None, _largest_miss(program, x))
    far = box_around(program, x, REACH * radius)
    lower, upper = box_around(program, x, _NEAR * radius)
    near = without_idle_limits(replace(program, lower=lower, upper=upper), np.maximum(-lower, upper))
    sizes = np.minimum(np.maximum(-lower, upper), np.abs(x) + radius)
    try:
        return any(
            attempt.minorant.least(*far) > ROUNDOFF * max(attempt.dual_terms, 1)
            for attempt in attempts(_elastic(tidy(near)), np.where(sizes > 0, sizes, 1))
        )
    except Abandoned:
        return False


def _largest_miss(program: Program, x: Array) -> float:
    """Sides that x meets may be idle, and say nothing of where a solution would lie."""
    misses = [np.abs(cone.offset - cone.matrix @ x)[1:] for cone in program.cones]
    misses += [np.abs(ball.center) for ball in program.balls]
    misses += [-cone.offset[:1] for cone in program.cones]
    if program.G is not None:
        misses.append(program.G @ x - program.h)
    if program.E is not None:
        misses.append(np.abs(program.E @ x - program.e))
    return float(np.concatenate([[0.0], *misses]).max())


def _elastic(program: Program) -> Program:
    """The rows' violations become the cost, so that Clarabel has a solution to find."""
    losses = []
    if program.G is not None:
        losses.append(Loss("hinge", program.G, -or_zeros(program.h, 0)))
    if program.E is not None:
        losses.append(Loss("absolute", program.E, -or_zeros(program.e, 0)))
    return replace(without_rows(program), losses=tuple(losses))
