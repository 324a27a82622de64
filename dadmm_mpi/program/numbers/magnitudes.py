"""How large a program's data are, by kind. While these stay alike, the units chosen for it still fit."""

from collections.abc import Iterable
from itertools import accumulate

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program.compose import box
from dadmm_mpi.program.numbers.huge_bounds import INFINITE
from dadmm_mpi.program.program import Program

_ZERO = np.zeros(1)


def magnitudes(program: Program, matrices: Iterable[Matrix] = (), sides: Iterable[Array] = ()) -> Array:
    """The largest number of each kind, or 0. `matrices` and `sides` are those of the program's ties."""
    lower, upper = box(program)
    losses = list(program.all_losses)
    is_fixed = lower == upper
    kinds: list[Iterable[Matrix | None]] = [
        [program.q],
        [program.P],
        [program.l1, np.array([group.weight for group in program.groups])],
        [np.asarray(loss.weight) for loss in losses],
        [loss.matrix for loss in losses],
        [loss.offset for loss in losses],
        [lower[is_fixed], program.e],
        [lower[~is_fixed], upper[~is_fixed], np.array([ball.radius for ball in program.balls])],
        [program.h, *(cone.offset for cone in program.cones), *(ball.center for ball in program.balls)],
        [program.G, program.E],
        matrices,
        sides,
    ]
    # Each kind starts with a 0, so that none is empty.
    parts = [[_ZERO, *(_numbers(data) for data in kind if data is not None)] for kind in kinds]
    starts = list(accumulate((sum(map(len, arrays)) for arrays in parts[:-1]), initial=0))
    sizes = np.abs(np.concatenate([array for arrays in parts for array in arrays]))
    sizes[sizes >= INFINITE] = 0
    return np.maximum.reduceat(sizes, starts)


def are_alike(these: Array, those: Array, factor: float) -> bool:
    """Whether no kind has grown or shrunk by more than the factor."""
    return bool(((these <= factor * those) & (those <= factor * these)).all())


def _numbers(matrix: Matrix) -> Array:
    return matrix.ravel("K") if isinstance(matrix, np.ndarray) else matrix.tocsr().data
