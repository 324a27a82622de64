"""The scale of each entry that an agent shares, guessed from its data: a curvature and a size.

Both are NaN, zero or infinite where the data do not tell. All functions also take a stack of agents.
"""

from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.problems.local import Scale
from dadmm_mpi.program.numbers.huge_bounds import INFINITE, largest_bound, without_bounds_from
from dadmm_mpi.program.numbers.roundoff import has_roundoff, without_roundoff, zeroed
from dadmm_mpi.program.numbers.scale import sizes_as_given, stiffness
from dadmm_mpi.program.program import Program
from dadmm_mpi.program.stacks import times
from dadmm_mpi.runtime.tuning.thresholds import Units


class Guesses(NamedTuple):
    """Two guesses at each entry's scale."""

    curvature: Array
    size: Array
    """These two leave out the bounds that may be idle, and the numbers that may be round-off."""
    literal_curvature: Array
    literal_size: Array
    """These two take all numbers as they are."""

    def merged(self, typical_cost: float, least_cost: float) -> Scale:
        """The first guess, and the literal one only where nothing else tells.

        An entry that would cost less than `least_cost` is round-off. One that would cost far more than the
        `typical_cost` of an entry is at an idle bound.
        """
        is_roundoff = self.literal_curvature * self.literal_size**2 < least_cost
        curvature, size = np.where(is_roundoff, np.nan, [self.literal_curvature, self.literal_size])
        slope = curvature * size  # of a linear cost, this is right whatever the bounds
        is_idle = slope * size > Units.IDLE_COST * typical_cost
        size = first_known(self.size, np.where(is_idle, typical_cost / slope, size))
        return Scale(first_known(self.curvature, slope / size, curvature), size)


def guess_scales(program: Program, A: Matrix | None, b: Array | None, inequality: Array | None) -> Guesses:
    """Guesses the scales of the entries of A x − b. Rows that `inequality` marks may be idle limits."""

    def without_limits_from(limit: float) -> Array | None:
        return b if b is None or inequality is None else np.where(inequality & (b >= limit), 0, b)

    program = without_bounds_from(INFINITE, program)
    cautious = _guess(cautious_program(program), zeroed(A), zeroed(without_limits_from(Units.PERHAPS_IDLE)))
    largest = max(largest_bound(program).max(), 0 if b is None else b.max(initial=0))
    if largest < Units.PERHAPS_IDLE and not has_roundoff(program, A, b):
        return Guesses(*cautious, *cautious)
    return Guesses(*cautious, *_guess(program, A, without_limits_from(INFINITE)))


def cautious_program(program: Program) -> Program:
    """Returns the program without the bounds that may be idle, and the numbers that may be round-off."""
    return without_roundoff(without_bounds_from(Units.PERHAPS_IDLE, program))


def first_known(*candidates: Array | float) -> Array:
    """Entry by entry, the first that is finite."""
    chosen = np.asarray(candidates[0])
    for candidate in candidates[1:]:
        chosen = np.where(np.isfinite(chosen), chosen, candidate)
    return chosen


def _guess(program: Program, A: Matrix | None, b: Array | None) -> Scale:
    sizes = sizes_as_given(program, A, b)
    curvatures = stiffness(program, sizes)
    if A is None:
        return Scale(curvatures, sizes)
    inverse_curvatures = times(A * A, np.nan_to_num(1 / curvatures))
    return Scale(1 / inverse_curvatures, times(abs(A), np.nan_to_num(sizes)))
