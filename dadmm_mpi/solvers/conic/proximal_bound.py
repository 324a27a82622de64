"""A minorant from the multipliers of one proximal step, for matrix blocks that are too large for Clarabel."""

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

_PROXIMAL_WEIGHT = 0.3  # of the cost's level: a smaller one gives a better bound, and a slower step
_ACCURACY = 1e-9


def proximal_minorant(program: Program, x: Array, sizes: Array) -> Minorant:
    """A lower bound on the cost that holds wherever the step ends, and is tight if x is nearly optimal."""
    merged, places = merge_copies(program)
    n = merged.size
    copies = np.bincount(places)
    x, sizes = (np.bincount(places, vector) / copies for vector in (x, sizes))
    levels = (slopes(merged) + curvatures(merged, sizes) * sizes) * sizes
    levels = positive(levels, median(levels))

    step = ConicStep(merged, sizes, selection(np.arange(n), n), np.zeros(n, bool))
    step.set_penalty(levels, _PROXIMAL_WEIGHT * levels / sizes**2)
    step.set_target(x, None, _ACCURACY)
    with np.errstate(all="ignore"):
        point = step.descend(np.pad(x, (0, step.length - n)))
        tangent = _tangent(merged, point.y * sizes)
        plane = _supporting_plane(step.newton.composite, point)
    return Minorant(tangent.intercept + plane.intercept, ((tangent.slope + plane.slope) / copies)[places])


def _tangent(program: Program, at: Array) -> Minorant:
    """The tangent of the costs that are not homogeneous. Outside their domain it is −∞."""
    terms = [term for term in program.terms if not (term.traits.is_homogeneous or term.traits.is_constraint)]
    curved = program.with_terms(terms, l1=None)
    slope = evaluate.subgradient(curved, at)
    domains = Program(program.size).with_terms(terms)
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
