"""A step as  yᵀPy/2 + qᵀy + Σ g(t)  with  t = matrix @ y + offset,  where each term g has its own rows."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program import matrices
from dadmm_mpi.program.compose import box, or_zeros
from dadmm_mpi.program.families import families, piecewise_linear
from dadmm_mpi.program.losses import packing
from dadmm_mpi.program.matrices import Block, positive, scaled, selection, split_blocks, stack, thinned
from dadmm_mpi.program.numbers.scaling import Scaling
from dadmm_mpi.program.program import Program
from dadmm_mpi.program.terms.base import Family
from dadmm_mpi.program.terms.kinds import KINDS
from dadmm_mpi.solvers.conic.form import ConicForm
from dadmm_mpi.solvers.conic.presolve import without_implied_bounds
from dadmm_mpi.solvers.conic.terms.base import Term
from dadmm_mpi.solvers.conic.terms.cones import Exponential, Norm, PowerCone, SecondOrder
from dadmm_mpi.solvers.conic.terms.exponentials import Exp, Logistic, LogSumExp
from dadmm_mpi.solvers.conic.terms.half_line import AbsolutePower, Entropy, Log, Power
from dadmm_mpi.solvers.conic.terms.piecewise import Kinks, Parabolas
from dadmm_mpi.solvers.conic.terms.spectral import LogDet, Nuclear, Semidefinite

_FAR = 1e100  # a bound beyond this is held here, so that products with it stay finite


class _Rows(NamedTuple):
    """Blocks of a term's argument, each divided by its entry of `units`."""

    matrix: Matrix
    offset: Array
    units: Array


class Composite:
    """y is x / sizes, and rows have about length 1. The program's cost is this one's plus `constant`.

    The rows of terms with a multiplier come first, `dual` of them. Those of the penalty come last.
    """

    def __init__(self, program: Program, sizes: Array, rows: Matrix, one_sided: Array) -> None:
        program = without_implied_bounds(program)
        self.size = program.size
        self.sizes = sizes
        self.P: Matrix | None = None if program.P is None else scaled(program.P, sizes, sizes)
        self.q = or_zeros(program.q, program.size) * sizes
        self.constant = program.constant
        self._parabolas: list[Block] = []  # rows, their weights, and the limits of the quadratic part
        curved = families((term for term in program.terms if not term.traits.slopes), program.size)
        found = [self._kinks(program), *self._cones([family for family in curved if not family.is_cost])]
        found += filter(None, (self._cost(family) for family in curved if family.is_cost))
        penalty = self._unit_rows(rows, np.zeros(len(one_sided)))
        self._parabolas.append((*penalty, 1.0, np.where(one_sided, 0, -np.inf), np.inf))
        self._penalty, last = _merged_parabolas(self._parabolas)
        found = [*sorted(found, key=lambda pair: pair[0].is_smooth), (self._penalty, last)]

        ends = np.cumsum([0, *(len(part.offset) for _, part in found)]).tolist()
        places = [slice(*pair) for pair in pairwise(ends)]
        self.terms = [(term, at) for (term, _), at in zip(found, places, strict=True) if at.stop > at.start]
        self.dual = max((at.stop for term, at in self.terms if not term.is_smooth), default=0)
        self.penalty_rows = slice(ends[-1] - len(one_sided), ends[-1])
        self.matrix = thinned(stack([part.matrix for _, part in found]))
        self.offset = np.clip(np.concatenate([part.offset for _, part in found]), -_FAR, _FAR)
        self.units = np.concatenate([part.units.repeat(term.length) for term, part in found])
        self.scaling = Scaling(sizes, self.units[: self.dual])
        if self.P is not None:
            self.P = thinned(self.P)

    def conic_form(self) -> ConicForm:
        """The terms as cones and costs on further variables."""
        form = ConicForm(len(self.offset))
        for term, at in self.terms:
            term.add_to(form, np.arange(at.start, at.stop).reshape(-1, term.length))
        return form

    def set_penalty(self, weights: Array) -> Array:
        """Gives the weights in the rows' units."""
        scaled_weights = self._penalty.weight[len(self._penalty.weight) - len(weights) :, 0]
        scaled_weights[:] = weights * self.units[self.penalty_rows] ** 2
        return scaled_weights

    def _unit_rows(self, matrix: Matrix, offset: Array, length: int = 1) -> _Rows:
        matrix = scaled(thinned(matrix), 1.0, self.sizes)
        units = positive(matrices.norms(matrix, 1).reshape(-1, length).max(axis=1))
        with np.errstate(over="ignore"):
            return _Rows(scaled(matrix, 1 / units.repeat(length)), offset / units.repeat(length), units)

    def _plain_rows(self, family: Family) -> _Rows:
        return _Rows(scaled(family.matrix, 1.0, self.sizes), family.offset, np.ones(len(family.weight)))

    def _kinks(self, program: Program) -> tuple[Term, _Rows]:
        """Bounds, linear constraints and piecewise linear costs."""
        n = self.size
        lower, upper = box(program)
        l1 = or_zeros(program.l1, self.size)
        blocks: list[Block] = []  # rows, offsets, and the slopes to the left and right
        for sign, bound, chosen, low in (
            (1.0, upper, lower == upper, -np.inf),
            (1.0, upper, (lower != upper) & (upper < np.inf), 0.0),
            (-1.0, lower, (lower != upper) & (lower > -np.inf), 0.0),
        ):
            blocks.append((sign * selection(np.flatnonzero(chosen), n), -sign * bound[chosen], low, np.inf))
        self.bounds = sum(len(block[1]) for block in blocks)
        """How many rows, the first of all, are the variables' bounds."""
        blocks += piecewise_linear(program)
        at = np.flatnonzero(l1)
        blocks.append((selection(at, n), np.zeros(len(at)), -l1[at], l1[at]))
        parts, (offset, lows, highs) = split_blocks(blocks)
        rows = self._unit_rows(stack(parts), offset)
        return Kinks(lows * rows.units, highs * rows.units), rows

    def _cones(self, constraints: list[Family]) -> Iterator[tuple[Term, _Rows]]:
        """Cones of one kind and length become one term, whatever their exponents."""
        alike = defaultdict(list)
        for family in constraints:
            cones = _as_cones(family) if family.kind == "ball" else family
            alike[cones.kind, cones.block].append(cones)
        for (kind, length), like in alike.items():
            matrix = stack([family.matrix for family in like])
            offset = np.concatenate([family.offset for family in like])
            rows = self._unit_rows(-matrix, -offset, length)
            if kind == "power cone":
                exponents = [np.full(len(family.weight), family.detail) for family in like]
                yield PowerCone(np.concatenate(exponents)), rows
            elif kind == "exponential":
                yield Exponential(len(rows.units)), rows
            else:
                yield (SecondOrder(length) if kind == "second-order" else Semidefinite(length)), rows

    def _cost(self, family: Family) -> tuple[Term, _Rows] | None:
        """The term on scaled rows; what the scaling changes goes into q and the constant.

        None for a piecewise quadratic cost, which is merged with the others.
        """
        kind, matrix, offset, weight, length, detail = family
        match kind:
            case "exp":
                return Exp(weight), self._plain_rows(family)
            case "logistic":
                return Logistic(weight), self._plain_rows(family)
            case "log-sum-exp":
                return LogSumExp(weight, length), self._plain_rows(family)
            case "log-det":
                side = detail[0]
                pack = packing(side, len(weight))
                length = side * (side + 1) // 2
                rows = self._unit_rows(pack @ matrix, pack @ offset, length)
                self.constant -= side * weight @ np.log(rows.units)
                return LogDet(weight, length), rows
        rows = self._unit_rows(matrix, offset, length)
        match kind:
            case "norm" | "group":
                return Norm(weight * rows.units, length), rows
            case "nuclear":
                return Nuclear(weight * rows.units, *detail), rows
            case "power":
                return Power(weight * rows.units**detail, detail), rows
            case "absolute-power":
                return AbsolutePower(weight * rows.units**detail, detail), rows
            case "log":
                self.constant -= weight @ np.log(rows.units)
                return Log(weight), rows
            case "entropy":
                slopes = weight * rows.units * np.log(rows.units)
                self.q = self.q + rows.matrix.T @ slopes
                self.constant += slopes @ rows.offset
                return Entropy(weight * rows.units), rows
            case "squared" if matrices.is_gram_smaller(rows.matrix):
                square = matrices.gram(rows.matrix, weight * rows.units**2)
                self.P = square if self.P is None else self.P + square
                self.q = self.q + rows.matrix.T @ (weight * rows.units**2 * rows.offset)
                self.constant += weight @ offset**2 / 2
                return None
        limits = KINDS[kind].quadratic_range
        assert limits is not None, f"the kind {kind} has no proximal map"
        self._parabolas.append((*rows, weight, *limits))
        return None


def _as_cones(balls: Family) -> Family:
    """‖t‖₂ ≤ radius  as the second-order cone of (radius, −t)."""
    count = len(balls.weight)
    length = balls.block + 1
    rows, columns, values = matrices.entries(balls.matrix)
    shape = count * length, balls.matrix.shape[1]
    matrix = matrices.from_entries(rows + rows // balls.block + 1, columns, -values, shape)
    offset = np.column_stack([balls.weight, -balls.offset.reshape(count, -1)]).ravel()
    return Family("second-order", matrix, offset, np.ones(count), length)


def _merged_parabolas(blocks: list[Block]) -> tuple[Parabolas, _Rows]:
    parts, (offset, units, weight, low, high) = split_blocks(blocks)
    return Parabolas(weight * units**2, low / units, high / units), _Rows(stack(parts), offset, units)
