"""The units in which a solver works on a program, and the way into them and back."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program.matrices import Entries, positive

_RUIZ_PASSES = 4  # more of them undo what the given sizes know


@dataclass(frozen=True)
class Scaling:
    """The scaled program has the variables x / sizes, and the rows divided by their `lengths`.

    A point is x followed by the rows' multipliers.
    """

    sizes: Array
    lengths: Array

    @cached_property
    def units(self) -> Array:
        """The unit of each entry of a point."""
        return np.concatenate([self.sizes, 1 / self.lengths])

    def apply(self, point: Array) -> Array:
        """A point of the program, as one of the scaled program."""
        return point / self.units

    def invert(self, point: Array) -> Array:
        """A point of the scaled program, as one of the program."""
        return point * self.units


def equilibrated(matrix: Entries, height: int, sizes: Array) -> Scaling:
    """Ruiz's method from the given sizes: the rows get length 1, and the columns about equal lengths.

    A row with one entry is a bound, and has no say in the sizes.
    """
    all_rows, all_columns, all_values = matrix
    is_coupling = np.bincount(all_rows, minlength=height)[all_rows] > 1
    rows, columns, values = (part[is_coupling] for part in matrix)
    is_used = np.bincount(columns, minlength=len(sizes)) > 0
    for _ in range(_RUIZ_PASSES if len(rows) else 0):
        scaled = values * sizes[columns]
        lengths = _lengths(columns, scaled / _lengths(rows, scaled, height)[rows], len(sizes))
        mean_length = np.exp(np.log(lengths[is_used]).mean())
        sizes = np.where(is_used, sizes / lengths * mean_length, sizes)
    return Scaling(sizes, _lengths(all_rows, all_values * sizes[all_columns], height))


def _lengths(labels: Array, values: Array, count: int) -> Array:
    """The Euclidean length of the values under each label, or 1."""
    return positive(np.sqrt(np.bincount(labels, values * values, count)))
