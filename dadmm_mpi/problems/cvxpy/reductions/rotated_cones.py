"""The cones that CVXPY writes for squares and powers, in the units of the problem.

It states ‖w‖² ≤ v as u·v ≥ ‖w‖² with u = 1, whatever the units. With w in watts, u is then lost in the
rounding of v, and a local step fails. The same set is (αu)(v/α) ≥ ‖w‖², where all three can be of one size.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.cvxpy.reductions.multipliers import Inverse, Multipliers
from dadmm_mpi.problems.local import Coupling
from dadmm_mpi.program.matrices import compact, dense, positive, stack
from dadmm_mpi.program.numbers.scale import typical_sizes
from dadmm_mpi.program.program import Cone, Program

_HARMLESS = 5  # powers of two in α; the sizes are only guesses, and the solvers bear this much
_ROTATION = np.array([[1.0, 1.0], [1.0, -1.0]])  # from a cone's first two rows to u and v


class _BalancingInverse(NamedTuple):
    alphas: list[float]
    """Of each cone; 1 where it was left alone."""

    def invert(self, multipliers: Multipliers) -> Multipliers:
        """A cone's first two rows were mixed by a symmetric matrix, and so are their multipliers."""
        cones = [
            cone if alpha == 1 else np.append(_rescaled(_ROTATION @ cone[:2], alpha), cone[2:])
            for cone, alpha in zip(multipliers.cones, self.alphas, strict=True)
        ]
        return multipliers._replace(cones=cones)


def balance_cones(program: Program, couplings: Sequence[Coupling]) -> tuple[Program, Inverse]:
    """The same program. The sizes come from its other constraints, its cost and its `couplings`."""
    pairs = [(cone, _factors(cone)) for cone in program.cones]
    plain = tuple(cone for cone, factors in pairs if factors is None)
    if len(plain) == len(pairs):
        return program, _BalancingInverse([1.0] * len(pairs))
    A = stack([np.zeros((0, program.size)), *(coupling.A for coupling in couplings)])
    b = np.concatenate([np.zeros(0), *(coupling.b for coupling in couplings)])
    with np.errstate(all="ignore"):
        sizes = np.nan_to_num(typical_sizes(replace(program, cones=plain), A, b))
        alphas = [1.0 if factors is None else _alpha(cone, factors, sizes) for cone, factors in pairs]
        cones = tuple(_balanced(*pair, alpha) for pair, alpha in zip(pairs, alphas, strict=True))
    return replace(program, cones=cones), _BalancingInverse(alphas)


def _factors(cone: Cone) -> Array | None:
    """The rows of u and v, each with its offset last, if they have no term in common."""
    if cone.kind != "second-order" or len(cone.offset) < 3:
        return None
    factors = _ROTATION @ np.column_stack([dense(cone.matrix[:2]), cone.offset[:2]])
    have_common_term = (factors[0] * factors[1]).any()
    return None if have_common_term or not factors.any(axis=1).all() else factors


def _alpha(cone: Cone, factors: Array, sizes: Array) -> float:
    """A power of two, which is exact, and mostly stays the same for new values of parameters."""
    size_of_w = np.linalg.norm((abs(cone.matrix) @ sizes + np.abs(cone.offset))[2:])
    sizes_of_factors = np.abs(factors) @ np.append(sizes, 1.0)
    u, v, w = np.log2(positive(np.append(sizes_of_factors, size_of_w), np.nan))
    guesses = np.array([(v - u) / 2, w - u, v - w])
    power = np.clip(0, np.fmin.reduce(guesses), np.fmax.reduce(guesses))  # an idle limit misleads some
    return 2.0 ** np.round(power) if _HARMLESS < abs(power) < np.inf else 1.0


def _rescaled(factors: Array, alpha: float) -> Array:
    """A cone's first two rows, for the factors αu and v/α."""
    return _ROTATION @ np.array([factors[0] * alpha, factors[1] / alpha]) / 2


def _balanced(cone: Cone, factors: Array | None, alpha: float) -> Cone:
    if factors is None or alpha == 1:
        return cone
    head = _rescaled(factors, alpha)
    matrix = compact(stack([head[:, :-1], cone.matrix[2:]]))
    return replace(cone, matrix=matrix, offset=np.concatenate([head[:, -1], cone.offset[2:]]))
