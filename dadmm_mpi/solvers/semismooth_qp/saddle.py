"""An LP or QP with its step's penalty as a saddle-point problem, in which all kinds of terms look alike:

    min over x of  max over low ≤ y ≤ high of  xᵀPx/2 + qᵀx + yᵀ(Cx − place) − Σ softness·y²/2

| a row of C is          | low, high        | softness   |
| an equality            | −∞, ∞            | 0          |
| an inequality          | 0, ∞             | 0          |
| a kink                 | its two slopes   | 0          |
| a square               | −∞, ∞            | 1 / weight |
| a one-sided square     | 0, ∞             | 1 / weight |
"""

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program import matrices
from dadmm_mpi.program.compose import box, or_zeros
from dadmm_mpi.program.families import piecewise_linear
from dadmm_mpi.program.matrices import Block, Entries, by_columns, entries, gram, is_gram_smaller
from dadmm_mpi.program.numbers.scaling import equilibrated
from dadmm_mpi.program.program import Program

_FAR = 1e50  # in sizes: further places are moved here, so that nothing overflows


class Saddle:
    """The problem above, in the units of its `scaling`. The penalty's rows come first."""

    def __init__(self, program: Program, rows: Matrix, one_sided: Array, sizes: Array) -> None:
        self.width = n = program.size
        blocks, squares, q = _terms(program, rows, one_sided)
        pieces, (place, softness, low, high) = matrices.split_blocks(blocks)
        row, column, value = matrices.stack_entries(pieces, (len(block[1]) for block in blocks))
        height = len(place)
        counts = np.bincount(row, minlength=height)
        self.scaling = equilibrated((row, column, value), height, sizes)
        sizes = self.scaling.sizes
        lengths = self.scaling.lengths

        is_void = (counts == 0) & ((softness > 0) | (high - low < np.inf))  # a constant cost
        self.low, self.high = (np.where(is_void, 0, limit * lengths) for limit in (low, high))
        self.softness = softness / lengths**2

        i, j, square = matrices.joined(squares)
        self.P = i, j, square * sizes[i] * sizes[j]
        self.C = row, column, value * sizes[column] / lengths[row]
        """P and C are lists of entries."""
        pieces = [self.P, (n + row, column, self.C[2]), (column, n + row, self.C[2])]
        self.system = by_columns(pieces, (n + height, n + height)).T
        """[[P, Cᵀ], [C, 0]]."""
        self.magnitudes = abs(self.system)
        self._hessian = by_columns([self.P], (n, n))
        self.cost_factors = np.concatenate([self._hessian.diagonal(), (softness > 0) | (high - low < np.inf)])
        """Times the point, the terms of the gradient that come from the cost and not from a constraint."""
        self._penalty_rows = len(one_sided)

        is_bound = (counts[row] == 1) & (softness[row] == 0)
        self._bound_rows = row[is_bound]
        self._bounded = column[is_bound]
        self._bound_factors = value[is_bound]
        self._set_side(q, place)

    def update_vectors(self, program: Program, rows: Matrix, one_sided: Array) -> None:
        """Takes the vectors of a program with the same matrices, and the same kinds of bounds."""
        blocks, _, q = _terms(program, rows, one_sided)
        self._set_side(q, np.concatenate([block[1] for block in blocks]))

    def _set_side(self, q: Array, place: Array) -> None:
        with np.errstate(over="ignore"):
            self.side = np.concatenate(
                [-q * self.scaling.sizes, np.clip(place / self.scaling.lengths, -_FAR, _FAR)]
            )
            """(−q, place)."""
            self._bound_values = place[self._bound_rows] / self._bound_factors

    def curvature(self, dx: Array) -> float:
        """dxᵀP dx."""
        return float(dx.dot(self._hessian @ dx)) if self._hessian.nnz else 0.0

    def set_weights(self, weights: Array) -> None:
        """Sets the weights of the penalty's rows, which are given in the program's units."""
        count = self._penalty_rows
        self.softness[:count] = self.scaling.units[self.width :][:count] ** 2 / np.maximum(weights, 1 / _FAR)

    def side_for(self, target: Array, extra_q: Array | None) -> Array:
        """`side` with this target, and with this linear term added to the cost."""
        n = self.width
        side = self.side.copy()
        side[n : n + len(target)] = target * self.scaling.units[n : n + len(target)]
        if extra_q is not None:
            side[:n] -= extra_q * self.scaling.sizes
        return side

    def solution(self, point: Array) -> Array:
        """The program's x. A variable that rests on a bound or a kink lies exactly there."""
        n = self.width
        x = point[:n] * self.scaling.sizes
        y = point[n:]
        is_active = ((self.low < y) & (y < self.high))[self._bound_rows]
        x[self._bounded[is_active]] = self._bound_values[is_active]
        return x


def _terms(program: Program, rows: Matrix, one_sided: Array) -> tuple[list[Block], list[Entries], Array]:
    """The table's rows as blocks of (entries, place, softness, low, high), the parts of P, and q."""
    n = program.size
    inf = np.inf
    squares = [entries(program.P)]
    q = or_zeros(program.q, n)
    blocks: list[Block] = [(entries(rows), np.zeros(len(one_sided)), 1, np.where(one_sided, 0, -inf), inf)]
    for matrix, offset, *slopes in piecewise_linear(program):
        blocks.append((entries(matrix), -offset, 0, *slopes))
    for loss in (loss for loss in program.losses if loss.kind == "squared"):
        if is_gram_smaller(loss.matrix):
            squares.append(entries(gram(loss.matrix)))
            q = q + loss.matrix.T @ loss.offset
        else:
            blocks.append((entries(loss.matrix), -loss.offset, 1, -inf, inf))

    lower, upper = box(program)
    l1 = or_zeros(program.l1, n)
    is_kinked = (l1 > 0) & (lower < 0) & (upper > 0)
    for chosen, places, low, high in (
        (is_kinked, np.zeros(n), -l1[is_kinked], l1[is_kinked]),
        (lower == upper, lower, -inf, inf),
        ((lower < upper) & (lower > -inf), lower, -inf, 0),
        ((lower < upper) & (upper < inf), upper, 0, inf),
    ):
        blocks.append((matrices.selected(np.flatnonzero(chosen)), places[chosen], 0, low, high))
    return blocks, squares, q + np.where(is_kinked, 0, np.where(lower >= 0, l1, -l1))
