"""An LP or QP with its step's penalty as a saddle-point problem, in which all kinds of terms look alike:

    min over x of  max over low ≤ y ≤ high of  xᵀPx/2 + qᵀx + yᵀ(Cx − place) − Σ softness·y²/2

| a row of C is          | low, high        | softness   |
| an equality            | −∞, ∞            | 0          |
| an inequality          | 0, ∞             | 0          |
| a kink                 | its two slopes   | 0          |
| a square               | −∞, ∞            | 1 / weight |
| a one-sided square     | 0, ∞             | 1 / weight |
"""

from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program.compose import box, or_zeros
from dadmm_mpi.program.matrices import by_columns, entries, gram, is_gram_smaller, positive
from dadmm_mpi.program.program import Program

_PASSES = 4  # of equilibration; more of them undo what the sizes know
_FAR = 1e50  # in sizes: further places are moved here, so that nothing overflows


class Saddle:
    """Its point (x, y) is the program's, divided by `units`. The penalty's rows come first."""

    def __init__(self, program: Program, rows: Matrix, one_sided: Array, sizes: Array) -> None:
        self.width = n = program.size
        terms = _Terms(program, rows, one_sided)
        row, column, value = map(np.concatenate, zip(*terms.entries, strict=True))
        place, softness, low, high = map(np.concatenate, zip(*terms.columns, strict=True))
        height = len(place)
        counts = np.bincount(row, minlength=height)
        shared = counts[row] > 1
        sizes = _equilibrated(row[shared], column[shared], value[shared], sizes)
        lengths = _lengths(row, value * sizes[column], height)
        self.units = np.concatenate([sizes, 1 / lengths])

        is_void = (counts == 0) & ((softness > 0) | (high - low < np.inf))  # a constant cost
        self.low, self.high = (np.where(is_void, 0, limit * lengths) for limit in (low, high))
        self.softness = softness / lengths**2
        with np.errstate(over="ignore"):
            self.side = np.concatenate([-terms.q * sizes, np.clip(place / lengths, -_FAR, _FAR)])
        """(−q, place)."""

        i, j, square = map(np.concatenate, zip(*terms.squares, strict=True))
        self.P = i, j, square * sizes[i] * sizes[j]
        self.C = row, column, value * sizes[column] / lengths[row]
        """Both as lists of entries."""
        pieces = [self.P, (n + row, column, self.C[2]), (column, n + row, self.C[2])]
        self.system = by_columns(pieces, (n + height, n + height)).T
        """[[P, Cᵀ], [C, 0]]."""
        self.magnitudes = abs(self.system)
        self._hessian = by_columns([self.P], (n, n))
        self.drivers = np.concatenate([self._hessian.diagonal(), (softness > 0) | (high - low < np.inf)])
        """Times the point, the forces that come from the cost and not from a constraint."""
        self._penalty_rows = len(one_sided)

        pins = ~shared & (softness[row] == 0)
        self._pin_rows, self._pinned = row[pins], column[pins]
        with np.errstate(over="ignore"):
            self._pin_values = place[self._pin_rows] / value[pins]

    def curvature(self, dx: Array) -> float:
        """dxᵀP dx."""
        return float(dx.dot(self._hessian @ dx)) if self._hessian.nnz else 0.0

    def set_weights(self, weights: Array) -> None:
        """Of the penalty's rows, in the program's units."""
        count = self._penalty_rows
        self.softness[:count] = self.units[self.width :][:count] ** 2 / np.maximum(weights, 1 / _FAR)

    def aim(self, target: Array, tilt: Array | None) -> Array:
        """`side` with this target, and with this linear term added to the cost."""
        n, side = self.width, self.side.copy()
        side[n : n + len(target)] = target * self.units[n : n + len(target)]
        if tilt is not None:
            side[:n] -= tilt * self.units[:n]
        return side

    def solution(self, point: Array) -> Array:
        """The program's x. A variable that rests on a bound or a kink lies exactly there."""
        n = self.width
        x, y = point[:n] * self.units[:n], point[n:]
        resting = ((self.low < y) & (y < self.high))[self._pin_rows]
        x[self._pinned[resting]] = self._pin_values[resting]
        return x


class _Terms:
    """The rows of the table above, in the program's units."""

    def __init__(self, program: Program, rows: Matrix, one_sided: Array) -> None:
        n, inf = program.size, np.inf
        self.squares = [entries(np.empty((0, 0)) if program.P is None else program.P)]
        self.q = or_zeros(program.q, n)
        self.entries: list[tuple[Array, Array, Array]] = []
        self.columns: list[list[Array]] = []
        self._height = 0

        self._add(entries(rows), np.zeros(len(one_sided)), np.where(one_sided, 0, -inf), inf, softness=1.0)
        for matrix, side, low in (program.E, program.e, -inf), (program.G, program.h, 0):
            if side is not None:
                self._add(entries(matrix), side, low, inf)
        for loss in program.losses:
            if loss.kind != "squared":
                self._add(entries(loss.matrix), -loss.offset, -float(loss.kind == "absolute"), 1)
            elif is_gram_smaller(loss.matrix):
                self.squares.append(entries(gram(loss.matrix)))
                self.q = self.q + loss.matrix.T @ loss.offset
            else:
                self._add(entries(loss.matrix), -loss.offset, -inf, inf, softness=1.0)

        (lower, upper), l1 = box(program), or_zeros(program.l1, n)
        is_kinked = (l1 > 0) & (lower < 0) & (upper > 0)
        self.q = self.q + np.where(is_kinked, 0, np.where(lower >= 0, l1, -l1))
        self._add_variables(is_kinked, np.zeros(n), -l1[is_kinked], l1[is_kinked])
        self._add_variables(lower == upper, lower, -inf, inf)
        self._add_variables((lower < upper) & (lower > -inf), lower, -inf, 0)
        self._add_variables((lower < upper) & (upper < inf), upper, 0, inf)

    def _add_variables(self, chosen: Array, places: Array, low: Any, high: Any) -> None:
        at = np.flatnonzero(chosen)
        self._add((np.arange(len(at)), at, np.ones(len(at))), places[at], low, high)

    def _add(
        self, triplets: tuple[Array, Array, Array], place: Array, low: Any, high: Any, softness: float = 0.0
    ) -> None:
        rows, columns, values = triplets
        self.entries.append((self._height + rows, columns, values))
        self.columns.append([np.full(len(place), part, dtype=float) for part in (place, softness, low, high)])
        self._height += len(place)


def _equilibrated(rows: Array, columns: Array, values: Array, sizes: Array) -> Array:
    """Sizes at which the columns have about equal lengths once the rows have length 1."""
    used = np.bincount(columns, minlength=len(sizes)) > 0
    for _ in range(_PASSES if len(rows) else 0):
        scaled = values * sizes[columns]
        lengths = _lengths(columns, scaled / _lengths(rows, scaled, 0)[rows], len(sizes))
        sizes = np.where(used, sizes / lengths * np.exp(np.log(lengths[used]).mean()), sizes)
    return sizes


def _lengths(labels: Array, values: Array, count: int) -> Array:
    return positive(np.sqrt(np.bincount(labels, values * values, count)))
