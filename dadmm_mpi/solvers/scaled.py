"""Units for the methods whose tolerances are absolute."""

from abc import abstractmethod
from functools import cached_property
from typing import Self

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program.matrices import entries, median, positive, scaled
from dadmm_mpi.program.numbers.roundoff import without_roundoff
from dadmm_mpi.program.numbers.scale import curvatures, sizes_as_given, slopes, typical_sizes
from dadmm_mpi.program.program import Program
from dadmm_mpi.solvers.base import Subproblem
from dadmm_mpi.solvers.prepared import PreparedSolver, require_finite
from dadmm_mpi.solvers.thresholds import NEGLIGIBLE_COST

OUTGROWN = 100.0  # in sizes: a solution beyond this has its units chosen again
_INFINITE_SIZE = 1e18  # such a size comes from a bound that stands for infinity
_BAND = 1e6  # how far the squared target may move before the units are chosen again


class ScaledSolver(PreparedSolver):
    """A solver that works on x / sizes. The sizes follow the target, so they are part of its memory."""

    def __init__(self, subproblem: Subproblem) -> None:
        super().__init__(subproblem)
        self._slopes = slopes(self.program)
        self._curvatures = curvatures(self.program)
        self._squared_target = 0.0  # the squared target for which the sizes were chosen
        self._built = False

    @cached_property
    def _program_sizes(self) -> Array:
        sizes = sizes_as_given(without_roundoff(self.program))
        return np.where(sizes < _INFINITE_SIZE, sizes, np.nan)

    @cached_property
    def sizes(self) -> Array:
        """The present units."""
        return positive(self._program_sizes)

    def set_program(self, program: Program) -> None:
        super().set_program(program)
        self._slopes = slopes(program)

    def take_warm_start(self, earlier: Self) -> None:
        if earlier.program.size == self.program.size:
            self._program_sizes = earlier._program_sizes
            self.sizes = earlier.sizes
            self._squared_target = earlier._squared_target

    def prepare(self) -> None:
        self._built = False

    def step(self, target: Array) -> Array:
        squared_target = target.dot(target)
        if not self._squared_target / _BAND <= squared_target <= self._squared_target * _BAND:
            require_finite(squared_target)
            self._squared_target = squared_target
            self.resize(self._sizes_for(self.row_target(target)))
        if not self._built:
            self.build()
            self._built = True
        return self.step_in_units(target)

    def _sizes_for(self, target: Array) -> Array:
        # Rows are pooled, as an entry of a target may be 0 by chance. Too small a size is the lesser evil.
        weights = positive(self.row_weights)
        level = np.sqrt((weights * target**2).mean() / weights)
        sizes = typical_sizes(self.program, self.rows, level)
        is_sane = sizes < _INFINITE_SIZE * (1 + level.max(initial=0))
        return positive(np.fmin(self._program_sizes, np.where(is_sane, sizes, np.nan)))

    def resize(self, sizes: Array) -> None:
        """Takes new units, for which the method is built again."""
        self.sizes = sizes
        self._built = False

    def cost_levels(self) -> Array:
        """How much the cost changes as each variable moves by its size; for a free one, the usual amount."""
        levels = (self._slopes + self._curvatures * self.sizes) * self.sizes
        if not levels.any():
            levels = self.row_weights @ scaled(self.rows, 1.0, self.sizes) ** 2
        return positive(levels, median(levels))

    def has_negligible_variable(self) -> bool:
        """Whether some variable's whole cost, with the penalty, is lost in the rounding of the others'.

        One that equalities tie to a costly variable does not count, as they decide it.
        """
        curvatures = self._curvatures + self.row_weights @ self.rows**2
        levels = (self._slopes + curvatures * self.sizes) * self.sizes
        is_significant = levels >= NEGLIGIBLE_COST * levels.max(initial=0)
        is_negligible = (curvatures > 0) & ~is_significant
        if is_negligible.any():
            rows, columns, _ = entries(self.program.E)
            known = 0
            while known < is_significant.sum():
                known = is_significant.sum()
                is_tied = np.bincount(rows, is_significant[columns])[rows] > 0
                is_significant[columns[is_tied]] = True
        return bool((is_negligible & ~is_significant).any())

    def memory(self) -> Array:
        return np.concatenate([[self._squared_target], self.sizes, self.warm_start()])

    def restart(self, memory: Array) -> None:
        end = 1 + self.program.size
        self._squared_target = memory[0]
        if (memory[1:end] != self.sizes).any():
            self.resize(memory[1:end].copy())
        self.resume(memory[end:].copy())

    @abstractmethod
    def build(self) -> None:
        """Sets the method up for the present weight and sizes."""

    @abstractmethod
    def step_in_units(self, target: Array) -> Array:
        """The minimizer, in the program's own units, once the method is built."""

    @abstractmethod
    def warm_start(self) -> Array:
        """The method's own part of the memory."""

    @abstractmethod
    def resume(self, warm_start: Array) -> None:
        """Goes on from a `warm_start`, which it may keep."""
