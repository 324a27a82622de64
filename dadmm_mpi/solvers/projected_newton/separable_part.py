"""The part of a program that acts on single variables or on disjoint groups: box, l1 and group norms."""

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program.compose import box, or_zeros
from dadmm_mpi.program.program import Program
from dadmm_mpi.solvers.thresholds import TINIEST


class SeparablePart:
    """Box, l1 and group norms: their subgradients, and the cell in which they are smooth."""

    def __init__(self, program: Program) -> None:
        self.lower, self.upper = box(program)
        self.has_box = program.lower is not None or program.upper is not None
        self.l1 = or_zeros(program.l1, program.size)
        self.has_groups = bool(program.groups)
        self.group = np.full(program.size, len(program.groups))
        """Each variable's group. The last one, of weight 0, holds all that have none."""
        for k, group in enumerate(program.groups):
            self.group[group.indices] = k
        self.weights = np.array([*(group.weight for group in program.groups), 0.0])[self.group]
        self.slope_bound = self.l1 + self.weights + TINIEST
        self._above_zero = np.where(self.l1 > 0, np.maximum(self.lower, 0), self.lower)
        self._below_zero = np.where(self.l1 > 0, np.minimum(self.upper, 0), self.upper)

    def totals(self, values: Array) -> Array:
        """For each variable, the sum over its group."""
        return np.bincount(self.group, values)[self.group]

    def lengths(self, x: Array) -> Array:
        """For each variable, the norm of its group."""
        return np.sqrt(self.totals(x * x))

    def least_subgradient(self, x: Array, gradient: Array) -> Array:
        """The shortest subgradient of this part plus a function with that gradient."""
        if self.has_groups:
            lengths = self.lengths(x)
            gradient = gradient + self.weights * (x / (lengths + TINIEST))
        at_zero = np.minimum(np.maximum(-gradient, -self.l1), self.l1)
        least = gradient + np.where(x, np.copysign(self.l1, x), at_zero)
        if self.has_box:
            least[np.where(least > 0, x <= self.lower, x >= self.upper)] = 0
        if self.has_groups:
            lengths_of_least = self.lengths(least)
            least *= np.where(
                lengths, 1.0, np.maximum(lengths_of_least - self.weights, 0) / (lengths_of_least + TINIEST)
            )
        return least

    def is_held(self, x: Array) -> Array:
        """Whether each variable sits on a bound or a kink."""
        held = (x == 0) & (self.l1 > 0)
        if self.has_box:
            held |= (x <= self.lower) | (x >= self.upper)
        if self.has_groups:
            held |= (self.lengths(x) == 0) & (self.weights > 0)
        return held

    def cell(self, x: Array, least: Array) -> tuple[Array, Array]:
        """The bounds within which the l1 term stays linear, on the side to which x is drawn."""
        is_above = np.where(x, x, -least) > 0
        lower = np.where(is_above, self._above_zero, self.lower)
        return lower, np.where(is_above, self.upper, self._below_zero)

    def group_slope(self, x: Array, direction: Array) -> float:
        """The derivative of the group norms along `direction`."""
        return float((self.weights * direction).dot(x / (self.lengths(x) + TINIEST)))
