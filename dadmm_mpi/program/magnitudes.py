"""How large a program's data are, by kind. While these stay alike, the units chosen for it still fit."""

from collections.abc import Iterable

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program.compose import box
from dadmm_mpi.program.huge_bounds import INFINITE
from dadmm_mpi.program.losses import all_losses
from dadmm_mpi.program.program import Program


def magnitudes(program: Program, matrices: Iterable[Matrix] = (), sides: Iterable[Array] = ()) -> Array:
    """The largest number of each kind, or 0. `matrices` and `sides` are those of the program's ties."""
    (lower, upper), losses = box(program), list(all_losses(program))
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
    return np.array([max((_largest(own) for own in kind if own is not None), default=0.0) for kind in kinds])


def are_alike(these: Array, those: Array, factor: float) -> bool:
    """Whether no kind has grown or shrunk by more than the factor."""
    return bool(((these <= factor * those) & (those <= factor * these)).all())


def _largest(numbers: Matrix) -> float:
    if not numbers.size:
        return 0.0
    sizes = np.abs(numbers if isinstance(numbers, np.ndarray) else numbers.tocsr().data)
    largest = sizes.max()
    return float(largest if largest < INFINITE else sizes.max(initial=0, where=sizes < INFINITE))
