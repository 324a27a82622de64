"""A program as seen from infinitely far: the directions that never leave its set, and their slopes."""

from dataclasses import replace

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program.compose import box, with_domains
from dadmm_mpi.program.evaluate import cost, violation
from dadmm_mpi.program.losses import all_losses
from dadmm_mpi.program.matrices import entries, stack
from dadmm_mpi.program.numbers.huge_bounds import INFINITE, without_bounds_from
from dadmm_mpi.program.program import Loss, PiecewiseKind, Program

_FAR_KINDS: dict[str, PiecewiseKind] = {
    "hinge": "hinge",
    "logistic": "hinge",
    "absolute": "absolute",
    "huber": "absolute",
}
_STEEP_ABOVE = ("squared-hinge", "exp", "log-sum-exp")  # their slope is 0 while no argument grows
_STEEP = ("squared", "entropy", "absolute-power")  # faster than linear wherever they are defined


def recession(program: Program) -> Program:
    """For d in its set, x + t·d stays in the program's set, and the cost rises by at most t·(its cost at d).

    A smooth function is known only where it is asked, so it is left out.
    """
    program = with_domains(without_bounds_from(INFINITE, program))
    lower, upper = (np.where(np.isfinite(bound), 0.0, bound) for bound in box(program))
    level: list[Matrix | None] = [program.E, program.P]
    falling: list[Matrix | None] = [program.G]
    losses = []
    for loss in program.losses:
        if loss.kind in _FAR_KINDS:
            losses.append(Loss(_FAR_KINDS[loss.kind], loss.matrix, 0 * loss.offset, loss.weight))
        elif loss.kind in _STEEP or (loss.exponent or 0) > 1:
            level.append(loss.matrix)
    falling += [own.matrix for own in all_losses(program) if own.kind in _STEEP_ABOVE]
    for ball in program.balls:
        lower[ball.indices] = upper[ball.indices] = 0
    E, columns, _ = _split_off_bounds(level, program.size)
    lower[columns] = upper[columns] = 0
    G, columns, values = _split_off_bounds(falling, program.size)
    upper[columns[values > 0]] = 0
    lower[columns[values < 0]] = 0
    return Program(
        program.size,
        q=program.q,
        l1=program.l1,
        losses=tuple(losses),
        groups=program.groups,
        block_losses=tuple(
            replace(own, offset=0 * own.offset)
            for own in program.block_losses
            if own.kind in ("norm", "nuclear")
        ),
        lower=lower,
        upper=upper,
        G=G,
        h=None if G is None else np.zeros(G.shape[0]),
        E=E,
        e=None if E is None else np.zeros(E.shape[0]),
        cones=tuple(replace(cone, offset=0 * cone.offset) for cone in program.cones),
    )


def separates_classes(program: Program, extra_q: Array, x: Array) -> bool:
    """Whether x classifies every logistic row correctly, and nothing stops the cost from falling along x.

    Then  cost + extra_qᵀx  has no minimizer, though a solver stops once the loss is lost in rounding.
    """
    matrices = [loss.matrix for loss in program.losses if loss.kind == "logistic"]

    def separates(direction: Array) -> bool:
        return all((matrix @ direction < 0).all() for matrix in matrices)

    if not matrices or program.smooth or not separates(x):
        return False
    far = recession(program)
    ray = np.clip(x, *box(far))
    return separates(ray) and violation(far, ray) <= 0 and cost(far, ray) + extra_q @ ray <= 0


def _split_off_bounds(blocks: list[Matrix | None], size: int) -> tuple[Matrix | None, Array, Array]:
    """The rows with several entries; and the column and value of each row with one, which is a bound."""
    matrix = stack([np.empty((0, size)), *(block for block in blocks if block is not None)])
    rows, columns, values = entries(matrix)
    counts = np.bincount(rows, minlength=matrix.shape[0])
    several = np.flatnonzero(counts > 1)
    is_lone = counts[rows] == 1
    return matrix[several] if len(several) else None, columns[is_lone], values[is_lone]
