"""Limits far beyond the rest of the data, such as 1e30 written for "no bound".

They spoil every guess at a program's units, so the centralized check first does without them.
"""

from dataclasses import replace

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program.compose import box
from dadmm_mpi.program.matrices import norms, positive
from dadmm_mpi.program.numbers.scale import typical_sizes
from dadmm_mpi.program.program import Cone, Program

REMOTE = 1e5  # in typical sizes: further limits cost accuracy, so the first solve leaves them out
_GAP = 1e4  # a limit this many times further out than the next may well be idle
_MOST_CUTS = 3  # each may cost a solve


def cuts(program: Program) -> list[float]:
    """The distances from the origin, ascending, beyond which limits may be remote. The last is infinite."""
    limits = np.concatenate(list(_distances(program).values()))
    limits = limits[(limits > 0) & (limits < np.inf)]
    others = typical_sizes(without_limits(program, 0.0))
    others = others[others < np.inf]
    marks = np.unique(np.append(limits, np.median(others) if len(others) else 1.0))
    beyond_gaps = marks[1:][marks[1:] / _GAP > marks[:-1]]
    beyond_gaps = beyond_gaps[beyond_gaps <= limits.max(initial=0)]
    return [*beyond_gaps[:_MOST_CUTS].tolist(), np.inf]


def without_limits(program: Program, beyond: float) -> Program:
    """The program without the limits that lie at least that far from the origin, and on its far side."""
    far = {name: (distance >= beyond) & (distance > 0) for name, distance in _distances(program).items()}
    lower, upper = box(program)
    return replace(
        program,
        lower=np.where(far["lower"], -np.inf, lower),
        upper=np.where(far["upper"], np.inf, upper),
        h=None if program.h is None else np.where(far["h"], np.inf, program.h),
        balls=tuple(ball for ball, is_far in zip(program.balls, far["balls"], strict=True) if not is_far),
        cones=tuple(cone for cone, is_far in zip(program.cones, far["cones"], strict=True) if not is_far),
    )


def _distances(program: Program) -> dict[str, Array]:
    """How far each limit is from the origin; not positive where it shuts the origin out."""
    lower, upper = box(program)
    rows = np.empty(0) if program.h is None else program.h / positive(norms(program.G, 1))
    balls = [ball.radius - np.linalg.norm(ball.center) for ball in program.balls]
    cones = list(map(_cone_distance, program.cones))
    return {"lower": -lower, "upper": upper, "h": rows, "balls": np.array(balls), "cones": np.array(cones)}


def _cone_distance(cone: Cone) -> float:
    if cone.kind != "second-order":
        return 0.0
    return float(cone.offset[0] - np.linalg.norm(cone.offset[1:])) / (float(abs(cone.matrix).max()) or 1.0)
