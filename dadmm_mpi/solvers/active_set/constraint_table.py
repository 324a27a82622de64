"""A small program's constraints and kinks, as the rows of one dense table."""

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program.compose import box, or_zeros
from dadmm_mpi.program.families import piecewise_linear
from dadmm_mpi.program.matrices import Block, dense, split_blocks
from dadmm_mpi.program.program import Program


class ConstraintTable:
    """A program's constraints and kinks as  lower ≤ (x, matrix @ x) ≤ upper."""

    def __init__(self, program: Program) -> None:
        n = program.size
        self.box = lower, upper = box(program)
        l1 = or_zeros(program.l1, n)
        self.has_box = program.lower is not None or program.upper is not None or program.l1 is not None
        self.may_vanish = (lower <= 0) & (upper >= 0) & (l1 > 0)
        kinked = (lower < 0) & (upper > 0) & (l1 > 0)
        self._slope = np.where(kinked, 0, np.where(lower >= 0, l1, -l1))

        # Per block: the matrix, its bounds, where its kinks are, and the slopes to their left and right.
        blocks: list[Block] = [(np.empty((0, n)), lower, upper, 0, -l1 * kinked, l1 * kinked)]
        for matrix, offset, low, high in piecewise_linear(program):
            is_cost = high < np.inf
            bounds = np.where(low == -np.inf, -offset, -np.inf), np.where(is_cost, np.inf, -offset)
            blocks.append((matrix, *bounds, -offset, *np.where(is_cost, [low, high], 0)))
        matrices, (self._lower, self._upper, places, left, right) = split_blocks(blocks)
        self.matrix = np.concatenate(list(map(dense, matrices)))
        self.kinks = np.flatnonzero((left < right) & np.concatenate([kinked, self.matrix.any(axis=1)]))
        self._places = places[self.kinks]
        self._left = left[self.kinks]
        self._right = right[self.kinks]
        self.jumps = self._right - self._left
        self.is_equality = self._lower == self._upper

    def take_sides(self, program: Program) -> None:
        """Takes the bounds and right sides of a program with the same rows, and with no kinks or l1."""
        self.box = lower, upper = box(program)
        h = or_zeros(program.h, 0)
        e = or_zeros(program.e, 0)
        self._lower = np.concatenate([lower, e, np.full(len(h), -np.inf)])
        self._upper = np.concatenate([upper, e, h])

    def sides_at(self, x: Array) -> Array:
        """For each kink, −1 if x lies to its left, and 1 otherwise."""
        return np.where(np.concatenate([x, self.matrix @ x])[self.kinks] < self._places, -1.0, 1.0)

    def cell(self, sides: Array) -> tuple[Array, Array, Array]:
        """The bounds that hold each kink on its side, and the slope of the cost there."""
        lower = self._lower.copy()
        upper = self._upper.copy()
        slopes = np.zeros(len(self._lower))
        right = sides > 0
        left = sides < 0
        lower[self.kinks[right]] = self._places[right]
        upper[self.kinks[left]] = self._places[left]
        slopes[self.kinks] = np.where(right, self._right, self._left)
        n = len(self._slope)
        return lower, upper, self._slope + slopes[:n] + slopes[n:] @ self.matrix
