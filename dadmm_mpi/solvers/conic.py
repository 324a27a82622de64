"""A program in conic form: minimize yᵀPy/2 + qᵀy with offset − matrix @ y in a product of cones."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.solvers.compose import box, or_zeros
from dadmm_mpi.solvers.matrices import entries, from_pieces, gram, norms, positive, scaled, selection, sparse
from dadmm_mpi.solvers.program import Loss, Program


@dataclass(frozen=True)
class Block:
    kind: str  # "zero", "nonnegative", or the kind of a Cone
    rows: slice
    exponent: float = 0.0


class ConicForm:
    """y is x / sizes followed by auxiliary variables of about size 1, and each row has about length 1."""

    def __init__(self, program: Program, sizes: Array) -> None:
        self.sizes = sizes
        self.blocks: list[Block] = []
        self._q = [or_zeros(program.q, program.size) * sizes]
        self._squares: list[tuple[Array, Array, Array]] = []
        self._terms: list[tuple[Array, Array, Array]] = []
        self._offsets = [np.empty(0)]
        self._width, self._height = program.size, 0
        self._add_cost(program)
        self._add_set(program)

    def _add_cost(self, program: Program) -> None:
        if program.P is not None:
            self._squares.append(entries(scaled(program.P, self.sizes, self.sizes)))
        if program.l1 is not None:
            at = np.flatnonzero(program.l1)
            self._add_loss(
                Loss("absolute", scaled(selection(at, program.size), program.l1[at]), np.zeros(len(at)))
            )
        for loss in program.losses:
            self._add_loss(loss)
        for group in program.groups:
            length = float(np.linalg.norm(self.sizes[group.indices]))
            norm = self._variables(np.array([group.weight * length]))
            self._add_norm(group.indices, length, np.zeros(1 + len(group.indices)))
            self._terms.append((np.array([self.blocks[-1].rows.start]), norm, -np.ones(1)))

    def _add_loss(self, loss: Loss) -> None:
        count = len(loss.offset)
        if loss.kind == "logistic":
            self._add_logistic(scaled(loss.matrix, 1.0, self.sizes), loss.offset, loss.weight)
        elif loss.kind == "squared" and len(self.sizes) <= min(count, 500):
            matrix = scaled(loss.matrix, 1.0, self.sizes)
            self._squares.append(entries(gram(matrix)))
            self._q[0] = self._q[0] + matrix.T @ loss.offset
        elif loss.kind == "squared":
            self.add_squares("zero", loss.matrix, -loss.offset, np.ones(count))
        else:
            matrix, lengths = self._unit_rows(loss.matrix)
            bound, offset = self._variables(lengths), loss.offset / lengths
            left = -float(loss.kind == "absolute")
            for slope in (1.0, left):
                self._add_rows("nonnegative", slope * matrix, -slope * offset, bound)

    def _add_logistic(self, matrix: Matrix, offset: Array, weight: Any) -> None:
        """log(1 + e^t) ≤ s  as  e^(t − s) ≤ u  and  e^−s ≤ 1 − u."""
        count = len(offset)
        s, u = self._variables(np.full(count, weight)), self._variables(np.zeros(count))
        first = self._height + 6 * np.arange(count)
        rows, columns, values = entries(matrix)
        self._terms.append((first[rows], columns, -values))
        for row, variables, sign in ((0, s, 1.0), (2, u, -1.0), (3, s, 1.0), (5, u, 1.0)):
            self._terms.append((first + row, variables, np.full(count, sign)))
        for t in offset:
            self._add_block("exponential", np.array([t, 1.0, 0.0]))
            self._add_block("exponential", np.array([0.0, 1.0, 1.0]))

    def _add_set(self, program: Program) -> None:
        lower, upper = box(program)
        free = lower != upper
        for kind, sign, bound, chosen in (
            ("zero", 1.0, upper, ~free),
            ("nonnegative", 1.0, upper, free & (upper < np.inf)),
            ("nonnegative", -1.0, lower, free & (lower > -np.inf)),
        ):
            at = np.flatnonzero(chosen)
            self._add_rows(kind, sign * selection(at, program.size), sign * bound[at] / self.sizes[at])
        for kind, matrix, side in (("zero", program.E, program.e), ("nonnegative", program.G, program.h)):
            if matrix is not None:
                matrix, lengths = self._unit_rows(matrix)
                self._add_rows(kind, matrix, side / lengths)
        for ball in program.balls:
            length = float(np.linalg.norm(self.sizes[ball.indices]))
            self._add_norm(ball.indices, length, np.concatenate([[ball.radius], -ball.center]))
        for cone in program.cones:
            matrix = scaled(cone.matrix, 1.0, self.sizes)
            length = norms(matrix, 1).max() or 1.0
            self._add_rows(cone.kind, matrix / length, cone.offset / length, exponent=cone.exponent)

    def add_squares(
        self, kind: str, matrix: Matrix, side: Array, weights: Array
    ) -> tuple[Array, Array, Array]:
        """The cost Σ weights·u²/2 with u = matrix @ x − side, or u ≥ that. Gives u's rows, columns, units."""
        matrix, lengths = self._unit_rows(matrix)
        u, rows = self._variables(np.zeros(len(side))), self._height + np.arange(len(side))
        self._squares.append((u, u, weights * lengths**2))
        self._add_rows(kind, matrix, side / lengths, u)
        return rows, u, lengths

    def _add_norm(self, indices: Array, length: float, offset: Array) -> None:
        self._terms.append(
            (self._height + 1 + np.arange(len(indices)), indices, -self.sizes[indices] / length)
        )
        self._add_block("second-order", offset / length)

    def _unit_rows(self, matrix: Matrix) -> tuple[Matrix, Array]:
        matrix = scaled(matrix, 1.0, self.sizes)
        lengths = positive(norms(matrix, 1))
        return scaled(matrix, 1 / lengths), lengths

    def _variables(self, costs: Array) -> Array:
        self._q.append(costs)
        self._width += len(costs)
        return np.arange(self._width - len(costs), self._width)

    def _add_rows(
        self, kind: str, matrix: Matrix, offset: Array, less: Array | None = None, exponent: float = 0.0
    ) -> None:
        """offset − (matrix @ y − y[less]) lies in the cone."""
        rows, columns, values = entries(matrix)
        self._terms.append((self._height + rows, columns, values))
        if less is not None:
            self._terms.append((self._height + np.arange(len(less)), less, -np.ones(len(less))))
        self._add_block(kind, offset, exponent)

    def _add_block(self, kind: str, offset: Array, exponent: float = 0.0) -> None:
        if len(offset):
            self.blocks.append(Block(kind, slice(self._height, self._height + len(offset)), exponent))
            self._offsets.append(offset)
            self._height += len(offset)

    def data(self) -> tuple[Matrix, Array, Matrix, Array]:
        """P, q, matrix and offset."""
        P = sparse(from_pieces(self._squares, (self._width, self._width)))
        matrix = sparse(from_pieces(self._terms, (self._height, self._width)))
        return P, np.concatenate(self._q), matrix, np.concatenate(self._offsets)
