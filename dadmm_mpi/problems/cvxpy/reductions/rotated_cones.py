"""The cones that CVXPY writes for squares and powers, in the units of the problem.

It states ‖w‖² ≤ v as u·v ≥ ‖w‖² with u = 1, whatever the units. With w in watts, u is then lost in the
rounding of v, and a local step fails. The same set is (αu)(v/α) ≥ ‖w‖², where all three can be of one size.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.local import Coupling
from dadmm_mpi.program.matrices import compact, dense, positive, stack
from dadmm_mpi.program.numbers.scale import typical_sizes
from dadmm_mpi.program.program import Cone, Program

_HARMLESS = 5  # powers of two in α; the sizes are only guesses, and the solvers bear this much
_ROTATION = np.array([[1.0, 1.0], [1.0, -1.0]])  # from a cone's first two rows to u and v


def with_balanced_cones(program: Program, couplings: Sequence[Coupling]) -> Program:
    """The same program. The sizes come from its other constraints, its cost and its `couplings`."""
    factors = list(map(_factors, program.cones))
    if all(own is None for own in factors):
        return program
    pairs = list(zip(program.cones, factors, strict=True))
    rest = replace(program, cones=tuple(cone for cone, own in pairs if own is None))
    A = stack([np.zeros((0, program.size)), *(own.A for own in couplings)])
    with np.errstate(all="ignore"):
        sizes = typical_sizes(rest, A, np.concatenate([np.zeros(0), *(own.b for own in couplings)]))
        cones = [cone if own is None else _balanced(cone, own, np.nan_to_num(sizes)) for cone, own in pairs]
    return replace(program, cones=tuple(cones))


def _factors(cone: Cone) -> Array | None:
    """The rows of u and v, each with its offset last, if they have no term in common."""
    if cone.kind != "second-order" or len(cone.offset) < 3:
        return None
    factors = _ROTATION @ np.column_stack([dense(cone.matrix[:2]), cone.offset[:2]])
    return None if (factors[0] * factors[1]).any() or not factors.any(axis=1).all() else factors


def _balanced(cone: Cone, factors: Array, sizes: Array) -> Cone:
    w = np.linalg.norm((abs(cone.matrix) @ sizes + np.abs(cone.offset))[2:])
    u, v, w = np.log2(positive(np.append(np.abs(factors) @ np.append(sizes, 1.0), w), np.nan))
    guesses = np.array([(v - u) / 2, w - u, v - w])
    power = np.clip(0, np.fmin.reduce(guesses), np.fmax.reduce(guesses))  # an idle limit misleads some
    if not _HARMLESS < abs(power) < np.inf:
        return cone
    alpha = 2.0 ** np.round(power)  # exact, and mostly the same for new values of parameters
    head = _ROTATION @ (factors * [[alpha], [1 / alpha]]) / 2
    matrix = compact(stack([head[:, :-1], cone.matrix[2:]]))
    return replace(cone, matrix=matrix, offset=np.concatenate([head[:, -1], cone.offset[2:]]))
