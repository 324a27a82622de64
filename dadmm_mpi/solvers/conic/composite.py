"""A step as  yᵀPy/2 + qᵀy + Σ g(t)  with  t = matrix @ y + offset,  where each term g has its own rows."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program import matrices
from dadmm_mpi.program.compose import box, or_zeros
from dadmm_mpi.program.losses import packing, row_weights
from dadmm_mpi.program.matrices import Block, positive, scaled, selection, split_blocks, stack, thinned
from dadmm_mpi.program.program import BlockLoss, Loss, Program
from dadmm_mpi.solvers.conic.form import ConicForm
from dadmm_mpi.solvers.conic.presolve import without_implied_bounds
from dadmm_mpi.solvers.conic.terms.base import Term
from dadmm_mpi.solvers.conic.terms.cones import Exponential, Norm, PowerCone, SecondOrder
from dadmm_mpi.solvers.conic.terms.exponentials import Exp, Logistic, LogSumExp
from dadmm_mpi.solvers.conic.terms.half_line import AbsolutePower, Entropy, Log, Power
from dadmm_mpi.solvers.conic.terms.piecewise import Kinks, Parabolas
from dadmm_mpi.solvers.conic.terms.spectral import LogDet, Nuclear, Semidefinite

_FAR = 1e100  # a bound beyond this is held here, so that products with it stay finite
_KINKS = {"hinge": (0.0, 1.0), "absolute": (-1.0, 1.0)}
_PARABOLAS = {"squared": (-np.inf, np.inf), "squared-hinge": (0.0, np.inf), "huber": (-1.0, 1.0)}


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
        found = [self._kinks(program), *self._cones(program)]
        found += filter(None, map(self._loss, program.losses))
        found += map(self._block_loss, (*program.block_losses, *_group_norms(program)))
        penalty = self._unit_rows(rows, np.zeros(len(one_sided)))
        self._parabolas.append((*penalty, 1.0, np.where(one_sided, 0, -np.inf), np.inf))
        self._penalty, last = _merged_parabolas(self._parabolas)
        found = [*sorted(found, key=lambda pair: pair[0].is_smooth), (self._penalty, last)]

        ends = np.cumsum([0, *(len(part.offset) for _, part in found)]).tolist()
        places = [slice(*pair) for pair in pairwise(ends)]
        self.terms = [(term, at) for (term, _), at in zip(found, places, strict=True) if at.stop > at.start]
        self.dual = max((at.stop for term, at in self.terms if not term.is_smooth), default=0)
        self.aimed = slice(ends[-1] - len(one_sided), ends[-1])
        self.matrix = thinned(stack([part.matrix for _, part in found]))
        self.offset = np.clip(np.concatenate([part.offset for _, part in found]), -_FAR, _FAR)
        self.units = np.concatenate([part.units.repeat(term.length) for term, part in found])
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
        own = self._penalty.weight[len(self._penalty.weight) - len(weights) :, 0]
        own[:] = weights * self.units[self.aimed] ** 2
        return own

    def _unit_rows(self, matrix: Matrix, offset: Array, length: int = 1) -> _Rows:
        matrix = scaled(thinned(matrix), 1.0, self.sizes)
        units = positive(matrices.norms(matrix, 1).reshape(-1, length).max(axis=1))
        with np.errstate(over="ignore"):
            return _Rows(scaled(matrix, 1 / units.repeat(length)), offset / units.repeat(length), units)

    def _plain_rows(self, loss: Loss | BlockLoss, count: int) -> _Rows:
        return _Rows(scaled(loss.matrix, 1.0, self.sizes), loss.offset, np.ones(count))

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
        blocks.append((program.E, -or_zeros(program.e, 0), -np.inf, np.inf))
        blocks.append((program.G, -or_zeros(program.h, 0), 0.0, np.inf))
        at = np.flatnonzero(l1)
        blocks.append((selection(at, n), np.zeros(len(at)), -l1[at], l1[at]))
        for loss in program.losses:
            if loss.kind in _KINKS:
                left, right = _KINKS[loss.kind]
                blocks.append((loss.matrix, loss.offset, left * loss.weight, right * loss.weight))
        parts, (offset, lows, highs) = split_blocks(blocks)
        rows = self._unit_rows(stack(parts), offset)
        return Kinks(lows * rows.units, highs * rows.units), rows

    def _cones(self, program: Program) -> Iterator[tuple[Term, _Rows]]:
        alike = defaultdict(list)
        exponents = np.array([cone.exponent for cone in program.cones if cone.kind == "power"])
        for cone in program.cones:
            alike[cone.kind, len(cone.offset)].append((cone.matrix, cone.offset))
        for ball in program.balls:
            count = len(ball.indices)
            i, j, ones = matrices.selected(ball.indices)
            matrix = matrices.from_entries(1 + i, j, ones, (1 + count, self.size))
            alike["second-order", 1 + count].append((matrix, np.append(ball.radius, ball.center)))
        for (kind, length), cones in alike.items():
            parts, offsets = zip(*cones, strict=True)
            count = len(cones)
            rows = self._unit_rows(stack(parts), -np.concatenate(offsets), length)
            if kind in ("exponential", "power"):
                yield (PowerCone(exponents) if kind == "power" else Exponential(count)), rows
            else:
                yield (SecondOrder(length) if kind == "second-order" else Semidefinite(length)), rows

    def _loss(self, loss: Loss) -> tuple[Term, _Rows] | None:
        """None for those that are merged with others."""
        weight = row_weights(loss)
        if loss.kind in _KINKS:
            return None
        if loss.kind in ("exp", "logistic"):
            return (Exp if loss.kind == "exp" else Logistic)(weight), self._plain_rows(loss, len(weight))
        rows = self._unit_rows(loss.matrix, loss.offset)
        if loss.kind == "log":
            self.constant -= weight @ np.log(rows.units)
            return Log(weight), rows
        if loss.kind == "entropy":
            slopes = weight * rows.units * np.log(rows.units)
            self.q = self.q + rows.matrix.T @ slopes
            self.constant += slopes @ rows.offset
            return Entropy(weight * rows.units), rows
        if (p := loss.exponent) is not None:
            return (Power if loss.kind == "power" else AbsolutePower)(weight * rows.units**p, p), rows
        if loss.kind == "squared" and matrices.is_gram_smaller(rows.matrix):
            square = matrices.gram(rows.matrix, weight * rows.units**2)
            self.P = square if self.P is None else self.P + square
            self.q = self.q + rows.matrix.T @ (weight * rows.units**2 * rows.offset)
            self.constant += weight @ loss.offset**2 / 2
        else:
            self._parabolas.append((*rows, weight, *_PARABOLAS[loss.kind]))
        return None

    def _block_loss(self, loss: BlockLoss) -> tuple[Term, _Rows]:
        count = len(loss.weight)
        length = len(loss.offset) // len(loss.weight)
        side = loss.shape[0]
        if loss.kind == "log-sum-exp":
            return LogSumExp(loss.weight, length), self._plain_rows(loss, count)
        if loss.kind == "log-det":
            pack = packing(side, count)
            length = side * (side + 1) // 2
            rows = self._unit_rows(pack @ loss.matrix, pack @ loss.offset, length)
            self.constant -= side * loss.weight @ np.log(rows.units)
            return LogDet(loss.weight, length), rows
        rows = self._unit_rows(loss.matrix, loss.offset, length)
        weight = loss.weight * rows.units
        return (Norm(weight, length) if loss.kind == "norm" else Nuclear(weight, *loss.shape)), rows


def _group_norms(program: Program) -> Iterator[BlockLoss]:
    alike = defaultdict(list)
    for group in program.groups:
        alike[len(group.indices)].append(group)
    for length, groups in alike.items():
        at = np.concatenate([group.indices for group in groups])
        weight = [group.weight for group in groups]
        yield BlockLoss("norm", selection(at, program.size), np.zeros(len(at)), np.array(weight), (length,))


def _merged_parabolas(blocks: list[Block]) -> tuple[Parabolas, _Rows]:
    parts, (offset, units, weight, low, high) = split_blocks(blocks)
    return Parabolas(weight * units**2, low / units, high / units), _Rows(stack(parts), offset, units)
