"""The multipliers of a program, and the way back through a chain of reductions."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, Self

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program.compose import or_zeros
from dadmm_mpi.program.program import Program


class Multipliers(NamedTuple):
    """At a solution of a `Program`, whose Lagrangian is, but for a constant, its cost plus

    equal·Ex + below·Gx + bounds·x + Σ balls·x[indices] + Σ cones·(matrix @ x).
    """

    equal: Array
    below: Array
    hinges: Array
    """The slope of max(t, 0), from 0 to 1, at the rows of all hinge losses, which may stand for limits."""
    balls: list[Array]
    """Each is normal to its ball, and its length is the dual of the radius."""
    cones: list[Array]
    """Each lies in the dual of its cone."""
    bounds: Array
    """Positive where an entry's upper bound binds, and negative where its lower one does."""

    def by_row(self) -> Array:
        """All but `bounds`, as one vector in the order of the fields."""
        return np.concatenate([self.equal, self.below, self.hinges, *self.balls, *self.cones])

    @classmethod
    def from_rows(cls, program: Program, by_row: Array, bounds: Array) -> Self:
        """The reverse of `by_row`."""
        equal, below, hinges, *blocks = np.split(by_row, np.cumsum(_heights(program))[:-1])
        balls = len(program.balls)
        return cls(equal, below, hinges, blocks[:balls], blocks[balls:], bounds)


def row_count(program: Program) -> int:
    """The length of `Multipliers.by_row`."""
    return sum(_heights(program))


def _heights(program: Program) -> list[int]:
    return [
        len(or_zeros(program.e, 0)),
        len(or_zeros(program.h, 0)),
        sum(len(loss.offset) for loss in program.losses if loss.kind == "hinge"),
        *(len(ball.indices) for ball in program.balls),
        *(len(cone.offset) for cone in program.cones),
    ]


class Inverse(Protocol):
    """What a reduction remembers of the program that it was applied to."""

    def invert(self, multipliers: Multipliers) -> Multipliers:
        """That program's multipliers, from those of the reduced one."""


def invert_all(inverses: Sequence[Inverse], multipliers: Multipliers) -> Multipliers:
    """Back through reductions that were applied in this order."""
    for inverse in reversed(inverses):
        multipliers = inverse.invert(multipliers)
    return multipliers


def scattered(values: Array, places: Array, size: int) -> Array:
    """A vector with `values` at `places`, and zeros elsewhere."""
    vector = np.zeros(size)
    vector[places] = values
    return vector
