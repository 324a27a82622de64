"""A program as rows t = matrix @ x + offset, in families of like terms, and its terms on single entries."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program.compose import box, or_zeros, tidy
from dadmm_mpi.program.losses import BLOCK_FUNCTIONS, row_weights
from dadmm_mpi.program.matrices import compact, sparse
from dadmm_mpi.program.program import Ball, BlockLoss, Cone, GroupNorm, Loss, Program
from dadmm_mpi.splitting.squares import as_squares

LINEAR = ("equal", "below")
"""The kinds t = 0 and t ≤ 0."""
CONES = ("second-order", "exponential", "power cone", "semidefinite")


class Family(NamedTuple):
    """Terms of one kind, each on the next `block` rows. A kind is a loss, cone, linear, "group" or "ball"."""

    kind: str
    matrix: Matrix
    offset: Array
    weight: Array
    """Of each term; of a ball, the radius."""
    block: int = 1
    detail: Any = None
    """An exponent, or a block's shape."""

    def only(self, terms: Array) -> "Family":
        """These of its terms."""
        rows = (terms[:, None] * self.block + np.arange(self.block)).ravel()
        return self._replace(matrix=self.matrix[rows], offset=self.offset[rows], weight=self.weight[terms])

    @property
    def is_cost(self) -> bool:
        return self.kind not in (*LINEAR, *CONES, "ball")


class Singles(NamedTuple):
    """For each entry, the cost  curvature·x²/2 + slope·x + l1·|x|,  and the bounds."""

    curvature: Array
    slope: Array
    l1: Array
    lower: Array
    upper: Array

    def padded(self, count: int) -> "Singles":
        """With further entries that are free and cost nothing."""
        fills = 0.0, 0.0, 0.0, -np.inf, np.inf
        return Singles(*(np.append(own, np.full(count, fill)) for own, fill in zip(self, fills, strict=True)))


@dataclass(frozen=True)
class Terms:
    """A whole program. Its rows are those of the families in turn."""

    singles: Singles
    families: list[Family]
    constant: float

    @property
    def size(self) -> int:
        """The number of entries of x."""
        return len(self.singles.slope)

    @cached_property
    def matrix(self) -> Matrix:
        """All rows."""
        return stacked([own.matrix for own in self.families], self.size)

    @cached_property
    def spans(self) -> list[slice]:
        """The rows of each family."""
        ends = np.cumsum([0, *(len(own.offset) for own in self.families)]).tolist()
        return list(map(slice, ends, ends[1:]))

    @property
    def layout(self) -> tuple[object, ...]:
        """The same for programs whose entries and rows correspond."""
        return self.size, *((own.kind, own.block, len(own.offset)) for own in self.families)

    def per_row(self, values: list[Any]) -> Array:
        """From one value for each family."""
        return np.repeat(values, [len(own.offset) for own in self.families])


def stacked(matrices: list[Matrix], width: int) -> Matrix:
    """Compressed rows one below the other, each widened to `width`."""
    lengths = np.concatenate([[0], *(np.diff(own.indptr) for own in matrices)])
    data = np.concatenate([np.zeros(0), *(own.data for own in matrices)])
    indices = np.concatenate([np.zeros(0, np.int32), *(own.indices for own in matrices)])
    return scipy.sparse.csr_array((data, indices, lengths.cumsum()), (len(lengths) - 1, width))


def picking(columns: Array, width: int) -> Matrix:
    """The rows x[columns], always sparse."""
    count = len(columns)
    return scipy.sparse.csr_array((np.ones(count), columns, np.arange(count + 1)), (count, width))


def terms_of(program: Program) -> Terms:
    """Off its diagonal, the quadratic cost becomes squares of rows."""
    n = program.size
    curvature, roots = (np.zeros(n), None) if program.P is None else as_squares(sparse(program.P))
    families = list(_families(program))
    if roots is not None:
        families.insert(0, Family("squared", roots, np.zeros(roots.shape[0]), np.ones(roots.shape[0])))
    for family in families:
        family.matrix.sum_duplicates()
        family.matrix.eliminate_zeros()
    singles = Singles(curvature, or_zeros(program.q, n), or_zeros(program.l1, n), *box(program))
    return Terms(singles, families, program.constant)


def _families(program: Program) -> Iterator[Family]:
    n = program.size
    for loss in program.losses:
        yield Family(loss.kind, sparse(loss.matrix).copy(), loss.offset, row_weights(loss), 1, loss.exponent)
    for term in program.block_losses:
        block = int(np.prod(term.shape))
        yield Family(term.kind, sparse(term.matrix).copy(), term.offset, term.weight, block, term.shape)
    for kind, matrix, side in ("equal", program.E, program.e), ("below", program.G, program.h):
        if side is not None:
            yield Family(kind, sparse(matrix).copy(), -side, np.ones(len(side)))
    alike: dict[tuple[str, int, Any], list[tuple[Any, Array, float]]] = defaultdict(list)
    for group in program.groups:
        alike["group", len(group.indices), None].append((group.indices, 0.0 * group.indices, group.weight))
    for ball in program.balls:
        alike["ball", len(ball.indices), None].append((ball.indices, -ball.center, ball.radius))
    for cone in program.cones:
        kind = "power cone" if cone.kind == "power" else cone.kind
        alike[kind, len(cone.offset), cone.exponent].append((cone.matrix, cone.offset, 1.0))
    for (kind, block, exponent), members in alike.items():
        parts, offsets, weights = zip(*members, strict=True)
        matrix = -stacked(list(map(sparse, parts)), n) if kind in CONES else picking(np.concatenate(parts), n)
        yield Family(kind, matrix, np.concatenate(offsets), np.array(weights), block, exponent)


def program_of(singles: Singles, families: list[Family], constant: float) -> Program:
    """The way back from `terms_of`."""
    n = len(singles.slope)
    parts = defaultdict[str, list[Any]](list)
    for family in families:
        parts[family.kind if family.kind in LINEAR else _field(family.kind)] += _members(family)
    fields: dict[str, Any] = {name: tuple(own) for name, own in parts.items() if name not in LINEAR}
    for kind, left, right in ("equal", "E", "e"), ("below", "G", "h"):
        if rows := parts.get(kind):
            fields[left] = compact(stacked([own.matrix for own in rows], n))
            fields[right] = -np.concatenate([own.offset for own in rows])
    program = Program(n, None, singles.slope, constant, singles.l1, lower=singles.lower, upper=singles.upper)
    if singles.curvature.any():
        fields["P"] = compact(sparse(scipy.sparse.diags_array(singles.curvature)))
    return tidy(replace(program, **fields))


def _field(kind: str) -> str:
    if kind in ("group", "ball"):
        return f"{kind}s"
    return "cones" if kind in CONES else "block_losses" if kind in BLOCK_FUNCTIONS else "losses"


def _members(family: Family) -> list[Any]:
    kind: Any = family.kind
    matrix = family.matrix
    offset = family.offset
    weight = family.weight
    block = family.block
    if kind in LINEAR:
        return [family]
    if kind in BLOCK_FUNCTIONS:
        return [BlockLoss(kind, compact(matrix), offset, weight, family.detail)]
    if _field(kind) == "losses":
        return [Loss(kind, compact(matrix), offset, weight, family.detail)]
    spans = [slice(start, start + block) for start in range(0, len(offset), block)]
    if kind in CONES:
        matrix = compact(-matrix)
        kind = kind.removesuffix(" cone")
        return [Cone(kind, matrix[at], offset[at], family.detail) for at in spans]
    columns = matrix.indices.astype(np.intp)
    if kind == "group":
        return [GroupNorm(columns[at], float(own)) for at, own in zip(spans, weight, strict=True)]
    return [Ball(columns[at], -offset[at], float(own)) for at, own in zip(spans, weight, strict=True)]
