"""One agent's part of a ray: a direction in which it can go for ever, and its cost's slope there."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.problems.interface import Interface
from dadmm_mpi.problems.links import OwnCost
from dadmm_mpi.program import evaluate
from dadmm_mpi.program.compose import add, box, or_zeros
from dadmm_mpi.program.matrices import positive, stack
from dadmm_mpi.program.numbers.scale import column_sizes, slopes
from dadmm_mpi.program.program import Program, Smooth
from dadmm_mpi.solvers.base import Abandoned, SolverError
from dadmm_mpi.solvers.last_resort import minimize_somehow

FAR = 2.0**200
"""A direction times this is a point beside which every side and every bound vanishes."""
EXACT = 1e-9
"""The most by which a ray may miss a constraint, as a share of the constraint's terms."""

_NOISE = 1e-11  # of the longest entry: a shorter one is what a solver left of a zero
_FUNCTION_REACH = 1e10  # in sizes; further out, the rounding of a gradient would hide its slope
_PRIVATE = 1e3  # times the shared part's length: how far the private variables may go along


class Ray(NamedTuple):
    """`slope` is infinite where the agent cannot go that way."""

    direction: Array
    slope: float
    steepness: float
    """The slope's terms without their signs."""
    blur: float = 0.0
    """The share of its length by which it may be off. Along a curved cone, that is the root of the miss."""


def is_bounded_below(interface: Interface) -> bool:
    """Whether the agent's cost is plainly bounded below. If all agents' are, there is no ray to look for."""
    program = interface.program
    lower, upper = box(interface.program)
    q = or_zeros(program.q, program.size)
    is_held = (np.abs(q) <= or_zeros(program.l1, program.size)) | np.isfinite(np.where(q > 0, lower, upper))
    has_own_links = interface.layout == "network" and any(isinstance(k, OwnCost) for k in interface.links)
    may_fall = any(term.traits.may_be_unbounded for term in program.terms)
    return bool(is_held.all()) and not (may_fall or has_own_links)


def steepest_ray(recession: Program, A: Matrix | None, one_sided: Array | None, value: Array) -> Ray:
    """The best d of the `recession` program with A d = value, or ≤ on the one-sided rows."""
    direction = value if A is None else _steepest(recession, A, one_sided, value)
    direction = np.clip(direction, *box(recession))
    if not evaluate.relative_violation(recession, FAR * direction) <= EXACT:
        return Ray(0 * direction, np.inf if value.any() else 0.0, 0.0)
    cone_miss = evaluate.relative_violation(Program(recession.size, cones=recession.cones), FAR * direction)
    steepness = slopes(recession) @ np.abs(direction)
    return Ray(direction, evaluate.cost(recession, direction), steepness, 2 * cone_miss**0.5)


def with_functions(ray: Ray, terms: Sequence[Smooth]) -> Ray:
    """Adds the slope of each smooth function far out. As it is convex, it is no steeper on the way there."""
    for term in terms:
        entries = ray.direction[term.indices]
        if entries.any():
            size = np.abs([term.center, term.sizes]).max(initial=1)
            length = _FUNCTION_REACH * size / np.abs(entries).max()
            value, gradient = term.function(term.center + length * entries)
            slope = float(gradient @ entries) if value < np.inf else np.inf
            ray = ray._replace(slope=ray.slope + slope, steepness=ray.steepness + abs(slope))
    return ray


def _steepest(recession: Program, A: Matrix, one_sided: Array | None, value: Array) -> Array:
    A = stack([A])
    is_below = np.zeros(len(value), bool) if one_sided is None else one_sided
    below = np.flatnonzero(is_below)
    equal = np.flatnonzero(~is_below)
    units = 1 / positive(column_sizes(recession, A))
    length = np.abs(value).max(initial=0) or 1.0
    limit = _PRIVATE * length * units
    ties = Program(
        recession.size, lower=-limit, upper=limit, G=A[below], h=value[below], E=A[equal], e=value[equal]
    )
    try:
        direction = minimize_somehow(replace(add(recession, ties), sizes=length * units))
    except (SolverError, Abandoned):
        return np.full(recession.size, np.nan)
    entries = np.abs(direction) / units
    return np.where(entries > _NOISE * max(entries.max(), length), direction, 0.0)
