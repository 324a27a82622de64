"""The terms whose cost has a formula: losses of entries or of blocks, and group norms."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any, Literal, Self, TypeAlias

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program import losses
from dadmm_mpi.program.matrices import compact, dense, entries, gram, scaled, selection, stack, times
from dadmm_mpi.program.terms.base import Family, OnEntries, OnRows, Term, blocks_of
from dadmm_mpi.program.terms.constraints import Cone, Linear
from dadmm_mpi.program.terms.kinds import KINDS, LINEAR, Traits

PiecewiseKind: TypeAlias = Literal["squared", "hinge", "absolute", "huber", "squared-hinge"]
CurvedKind: TypeAlias = Literal["logistic", "exp", "log", "entropy", "power", "absolute-power"]


@dataclass(frozen=True)
class Loss(OnRows):
    """The sum of one function over the entries of t = matrix @ x + offset. `losses.py` has the functions.

    Each entry counts `weight` times: one positive number, or one per row. Only powers have an `exponent`.
    """

    field = "losses"
    kind: PiecewiseKind | CurvedKind
    weight: float | Array = 1.0
    exponent: float | None = None

    @property
    def function(self) -> losses.Function:
        """The function of one entry."""
        if self.exponent is None:
            return losses.FUNCTIONS[self.kind]
        return losses.power(self.exponent) if self.kind == "power" else losses.absolute_power(self.exponent)

    @property
    def row_weights(self) -> Array:
        """The weight of each row of the matrix."""
        return np.full(self.offset.shape, self.weight)

    def cost(self, x: Array) -> Any:
        return (self.weight * self.function.value(times(self.matrix, x) + self.offset)).sum(axis=-1)

    def add_subgradient(self, x: Array, total: Array) -> None:
        slopes = self.weight * self.function.slope(times(self.matrix, x) + self.offset)
        total += times(self.matrix.T if self.matrix.ndim == 2 else self.matrix.mT, slopes)

    def add_hessian(self, x: Array, total: Array) -> None:
        if self.kind == "squared":
            total += dense(gram(self.matrix, self.weight))
        elif self.traits.most_curvature is not None:
            curvatures = self.function.curvature(self.matrix.dot(x) + self.offset)
            total += dense(gram(self.matrix, self.weight * curvatures))

    def domain(self) -> list[Term]:
        return [Linear("below", -self.matrix, self.offset)] if self.traits.has_domain else []

    def recession(self, size: int) -> list[Term]:
        return [] if self.exponent is not None and self.exponent < 1 else _from_afar(self)

    def tidied(self) -> list[Term]:
        """A square or a kink takes its weight into its rows."""
        if not len(self.offset):
            return []
        if not (self.kind == "squared" or self.traits.is_homogeneous) or np.all(self.weight == 1):
            return [self]
        factor = np.sqrt(self.weight) if self.kind == "squared" else self.weight
        return [Loss(self.kind, scaled(self.matrix, factor), factor * self.offset)]

    def with_fixed_head(self, count: int) -> list[Term]:
        if not self.traits.has_domain:
            return [self]
        kept = self.rows_beyond(count)
        matrix = stack([self.matrix])[kept]
        return [replace(self, matrix=matrix, offset=self.offset[kept], weight=self.row_weights[kept])]

    @property
    def merge_key(self) -> Hashable:
        return self.kind, self.exponent

    @classmethod
    def placed(cls, parts: Sequence[tuple[Self, Array]], size: int) -> list[Self]:
        [merged] = super().placed(parts, size)
        return [replace(merged, weight=np.concatenate([loss.row_weights for loss, _ in parts]))]

    @classmethod
    def family(cls, terms: Sequence[Self], size: int) -> Family:
        [loss] = terms
        return Family(loss.kind, loss.matrix, loss.offset, loss.row_weights, 1, loss.exponent)

    @classmethod
    def from_family(cls, family: Family) -> list[Self]:
        kind: Any = family.kind
        return [cls(kind, compact(family.matrix), family.offset, family.weight, family.detail)]


@dataclass(frozen=True)
class BlockLoss(OnRows):
    """The sum of one function over consecutive blocks of t = matrix @ x + offset, with a `weight` for each.

    A block is a vector or a row-major matrix of this `shape`. `losses.py` has the functions.
    """

    field = "block_losses"
    kind: Literal["norm", "log-sum-exp", "nuclear", "log-det"]
    weight: Array
    shape: tuple[int, ...]

    @property
    def function(self) -> losses.Function:
        """The function of a stack of blocks."""
        return losses.BLOCK_FUNCTIONS[self.kind]

    @property
    def row_weights(self) -> Array:
        """The weight of each row of the matrix."""
        return np.repeat(self.weight, prod(self.shape))

    def blocks(self, x: Array) -> Array:
        """The arguments at x, as a stack."""
        return (self.matrix.dot(x) + self.offset).reshape(-1, *self.shape)

    def cost(self, x: Array) -> Any:
        return self.weight.dot(self.function.value(self.blocks(x)))

    def add_subgradient(self, x: Array, total: Array) -> None:
        total += self.matrix.T.dot(self.row_weights * self.function.slope(self.blocks(x)).ravel())

    def add_hessian(self, x: Array, total: Array) -> None:
        if self.kind == "log-sum-exp":
            shares = losses.softmax(self.blocks(x))
            rows = dense(self.matrix).reshape(len(self.weight), -1, len(x))
            centered = (rows - shares[:, None] @ rows).reshape(-1, len(x))
            total += gram(centered, self.row_weights * shares.ravel())

    def domain(self) -> list[Term]:
        if not self.traits.has_domain:
            return []
        pack = losses.packing(self.shape[0])
        blocks = np.arange(len(self.offset)).reshape(len(self.weight), -1)
        return [Cone("semidefinite", -(pack @ self.matrix[at]), pack @ self.offset[at]) for at in blocks]

    def recession(self, size: int) -> list[Term]:
        return _from_afar(self)

    @property
    def merge_key(self) -> Hashable:
        return self.kind, self.shape

    @classmethod
    def placed(cls, parts: Sequence[tuple[Self, Array]], size: int) -> list[Self]:
        [merged] = super().placed(parts, size)
        return [replace(merged, weight=np.concatenate([loss.weight for loss, _ in parts]))]

    @classmethod
    def family(cls, terms: Sequence[Self], size: int) -> Family:
        [loss] = terms
        return Family(loss.kind, loss.matrix, loss.offset, loss.weight, int(prod(loss.shape)), loss.shape)

    @classmethod
    def from_family(cls, family: Family) -> list[Self]:
        kind: Any = family.kind
        return [cls(kind, compact(family.matrix), family.offset, family.weight, family.detail)]


def _from_afar(loss: Loss | BlockLoss) -> list[Term]:
    """A loss that grows faster than linearly becomes a constraint, and any other a kink at 0."""
    kind: Any = loss.traits.recession
    zeros = np.zeros(len(loss.offset))
    if kind in LINEAR:
        return [Linear(kind, loss.matrix, zeros)]
    return [] if kind is None else [replace(loss, kind=kind, offset=zeros)]


@dataclass(frozen=True)
class GroupNorm(OnEntries):
    """The cost weight · ‖x[indices]‖₂."""

    field = "groups"
    weight: float

    @property
    def traits(self) -> Traits:
        return KINDS["group"]

    def cost(self, x: Array) -> Any:
        return self.weight * np.linalg.norm(x[self.indices])

    def add_subgradient(self, x: Array, total: Array) -> None:
        if norm := np.linalg.norm(x[self.indices]):
            np.add.at(total, self.indices, self.weight / norm * x[self.indices])

    def recession(self, size: int) -> list[Term]:
        return [self]

    def tidied(self) -> list[Term]:
        return [self] if self.weight and len(self.indices) else []

    @classmethod
    def family(cls, terms: Sequence[Self], size: int) -> Family:
        at = np.concatenate([group.indices for group in terms])
        weight = np.array([group.weight for group in terms])
        return Family("group", selection(at, size), np.zeros(len(at)), weight, len(terms[0].indices))

    @classmethod
    def from_family(cls, family: Family) -> list[Self]:
        _, columns, _ = entries(family.matrix)
        groups = zip(blocks_of(family), family.weight, strict=True)
        return [cls(columns[at], float(weight)) for at, weight in groups]
