"""The minimum of an agent's own cost over its own set, with no regard to its ties."""

from collections.abc import Callable

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program.compose import without_cost
from dadmm_mpi.program.program import Program
from dadmm_mpi.program.stacks import part_of
from dadmm_mpi.solvers.base import Unbounded


def own_minimum(
    program: Program, or_any_point: bool, minimize: Callable[[Program], Array]
) -> tuple[Array, Array | float]:
    """A minimizer, and the error of 0 as a subgradient there.

    With `or_any_point`, an unbounded cost gives any point of the set, and an infinite error.
    """
    try:
        return minimize(program), 0.0
    except Unbounded:
        if not or_any_point:
            raise
    if not program.batch:
        return minimize(without_cost(program)), np.inf
    by_agent = [own_minimum(part_of(program, k), True, minimize) for k in range(*program.batch)]
    x, errors = zip(*by_agent, strict=True)
    return np.array(x), np.array(errors)[:, None]
