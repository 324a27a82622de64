"""Bounds that stand for "no bound", as users of other solvers write them."""

from dataclasses import replace
from typing import Any

import numpy as np

from dadmm_mpi.program.program import Program

INFINITE = 1e20  # the least of the usual stand-ins: that of Gurobi, HiGHS and CPLEX


def without_bounds_from(limit: float, program: Program) -> Program:
    """The program without the bounds, inequalities and balls that allow `limit` or more."""
    changes: dict[str, Any] = {"balls": tuple(ball for ball in program.balls if ball.radius < limit)}
    if program.lower is not None:
        changes["lower"] = np.where(program.lower > -limit, program.lower, -np.inf)
    if program.upper is not None:
        changes["upper"] = np.where(program.upper < limit, program.upper, np.inf)
    if program.G is not None and program.h is not None and (program.h >= limit).any():
        kept = np.flatnonzero(program.h < limit)
        changes.update({"G": program.G[kept], "h": program.h[kept]} if len(kept) else {"G": None, "h": None})
    return replace(program, **changes)


def largest_bound(program: Program) -> Any:
    """The largest finite number that limits x, or 0; of a stack, each one's."""
    sides = [program.lower, program.upper, program.h, *(cone.offset for cone in program.cones)]
    radii = np.reshape([ball.radius for ball in program.balls], (*program.batch, len(program.balls)))
    sizes = np.abs(np.concatenate([radii, *(side for side in sides if side is not None)], axis=-1))
    return sizes.max(axis=-1, initial=0, where=sizes < INFINITE)
