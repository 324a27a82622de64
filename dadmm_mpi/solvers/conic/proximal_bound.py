"""A minorant from the multipliers of one proximal step, for matrix blocks that are too large for Clarabel."""

from dataclasses import replace

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program import evaluate
from dadmm_mpi.program.matrices import median, positive, selection
from dadmm_mpi.program.numbers.scale import curvatures, slopes
from dadmm_mpi.program.program import Program
from dadmm_mpi.solvers.conic.composite import Composite
from dadmm_mpi.solvers.conic.interior_point import Minorant
from dadmm_mpi.solvers.conic.newton import Iterate
from dadmm_mpi.solvers.conic.presolve import merge_copies
from dadmm_mpi.solvers.conic.step import ConicStep

_PULL = 0.3  # of the cost's own level: a weaker pull towards x gives a better bound, and a slower step
_ACCURACY = 1e-9
_HOMOGENEOUS = ("hinge", "absolute", "norm", "nuclear")


def proximal_minorant(program: Program, x: Array, sizes: Array) -> Minorant:
    """It holds wherever the step ends, and is tight where x is nearly optimal."""
    merged, places = merge_copies(program)
    n = merged.size
    copies = np.bincount(places)
    x, sizes = (np.bincount(places, own) / copies for own in (x, sizes))
    levels = (slopes(merged) + curvatures(merged, sizes) * sizes) * sizes
    levels = positive(levels, median(levels))

    step = ConicStep(merged, sizes, selection(np.arange(n), n), np.zeros(n, bool))
    step.set_penalty(levels, _PULL * levels / sizes**2)
    step.set_target(x, None, _ACCURACY)
    with np.errstate(all="ignore"):
        point = step.descend(np.pad(x, (0, step.length - n)))
        tangent = _tangent(merged, point.y * sizes)
        plane = _supporting_plane(step.newton.composite, point)
    return Minorant(tangent.intercept + plane.intercept, ((tangent.slope + plane.slope) / copies)[places])


def _tangent(program: Program, at: Array) -> Minorant:
    """Of the terms that are not homogeneous. Outside their domain it says nothing."""
    curved = replace(
        program,
        l1=None,
        groups=(),
        losses=tuple(loss for loss in program.losses if loss.kind not in _HOMOGENEOUS),
        block_losses=tuple(loss for loss in program.block_losses if loss.kind not in _HOMOGENEOUS),
    )
    slope = evaluate.subgradient(curved, at)
    domains = Program(program.size, losses=curved.losses, block_losses=curved.block_losses)
    is_inside = evaluate.violation(domains, at) <= 0
    return Minorant(evaluate.cost(curved, at) - slope @ at if is_inside else -np.inf, slope)


def _supporting_plane(composite: Composite, point: Iterate) -> Minorant:
    """A norm, a kink or a cone's indicator is at least f·t, for any of its responses f."""
    f = np.zeros(len(point.f))
    for term, at in composite.terms:
        if term.is_homogeneous:
            f[at] = point.f[at]
    f[: composite.bounds] = 0  # the caller's box takes their place
    return Minorant(f @ composite.offset, composite.matrix.T @ f / composite.sizes)
