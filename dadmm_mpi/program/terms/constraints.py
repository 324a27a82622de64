"""The terms that constrain x: linear rows, balls and cones."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program.losses import triangle
from dadmm_mpi.program.matrices import compact, entries, selection, stack, times
from dadmm_mpi.program.terms.base import Family, OnEntries, OnRows, Term, blocks_of
from dadmm_mpi.program.terms.kinds import KINDS, Traits

_LARGEST_EXPONENT = 500.0  # beyond it e^t is held, so that a product with it stays finite


@dataclass(frozen=True)
class Linear(OnRows):
    """The set of x with matrix @ x = offset, or ≤ offset. A program holds these as E, e and G, h."""

    field = "linear"
    kind: Literal["equal", "below"]

    def _excess(self, x: Array) -> Array:
        gap = times(self.matrix, x) - self.offset
        return np.abs(gap) if self.kind == "equal" else gap

    def violation(self, x: Array) -> float:
        return self._excess(x).max(initial=0.0)

    def relative_violations(self, x: Array, spread: Array | None) -> Array:
        magnitudes = abs(self.matrix)
        excess = self._excess(x)
        if spread is not None:
            excess += times(magnitudes, spread)
        return excess / np.maximum(times(magnitudes, np.abs(x)), 1)

    def recession(self, size: int) -> list[Term]:
        return [replace(self, offset=np.zeros(len(self.offset)))]

    def only(self, rows: Array) -> "Linear":
        """These of its rows."""
        return Linear(self.kind, stack([self.matrix])[rows], self.offset[rows])

    def tidied(self) -> list[Term]:
        kept = np.flatnonzero(self.offset != np.inf)
        if not len(kept):
            return []
        return [self.only(kept) if self.kind == "below" and len(kept) < len(self.offset) else self]

    def with_fixed_head(self, count: int) -> list[Term]:
        return [self.only(self.rows_beyond(count))]

    @property
    def merge_key(self) -> Hashable:
        return self.kind

    @classmethod
    def family(cls, terms: Sequence[Self], size: int) -> Family:
        [term] = terms
        return Family(term.kind, term.matrix, -term.offset, np.ones(len(term.offset)))

    @classmethod
    def from_family(cls, family: Family) -> list[Self]:
        kind: Any = family.kind
        return [cls(kind, family.matrix, -family.offset)]


@dataclass(frozen=True)
class Ball(OnEntries):
    """The set ‖x[indices] − center‖₂ ≤ radius."""

    field = "balls"
    center: Array
    radius: float

    @property
    def traits(self) -> Traits:
        return KINDS["ball"]

    def violation(self, x: Array) -> float:
        return float(np.linalg.norm(x[self.indices] - self.center) - self.radius)

    def relative_violations(self, x: Array, spread: Array | None) -> Array:
        length = float(np.linalg.norm(x[self.indices]))
        return np.array([self.violation(x) / max(length, self.radius, 1)])

    def recession(self, size: int) -> list[Term]:
        return [Linear("equal", selection(self.indices, size), np.zeros(len(self.indices)))]

    @classmethod
    def family(cls, terms: Sequence[Self], size: int) -> Family:
        matrix = selection(np.concatenate([ball.indices for ball in terms]), size)
        centers = np.concatenate([ball.center for ball in terms])
        radii = np.array([ball.radius for ball in terms])
        return Family("ball", matrix, -centers, radii, len(terms[0].indices))

    @classmethod
    def from_family(cls, family: Family) -> list[Self]:
        _, columns, _ = entries(family.matrix)
        balls = zip(blocks_of(family), family.weight, strict=True)
        return [cls(columns[at], -family.offset[at], float(radius)) for at, radius in balls]


@dataclass(frozen=True)
class Cone(OnRows):
    """The set of x with offset − matrix @ x in one cone, in Clarabel's conventions."""

    field = "cones"
    kind: Literal["second-order", "exponential", "power", "semidefinite"]
    exponent: float = 0.0

    @property
    def _kind_in_table(self) -> str:
        return "power cone" if self.kind == "power" else self.kind  # a loss is called "power" too

    @property
    def traits(self) -> Traits:
        return KINDS[self._kind_in_table]

    def violation(self, x: Array) -> float:
        """A bound on the distance to the cone."""
        s = self.offset - self.matrix @ x
        if self.kind == "second-order":
            return float(np.linalg.norm(s[1:]) - s[0])
        if self.kind == "semidefinite":
            rows, columns, factors = triangle(len(s))
            matrix = np.zeros((rows[-1] + 1, rows[-1] + 1))
            matrix[rows, columns] = s / factors
            return float(-np.linalg.eigvalsh(matrix)[0])
        a, b, c = s
        if self.kind == "power":
            return max(-a, -b, abs(c) - max(a, 0) ** self.exponent * max(b, 0) ** (1 - self.exponent))
        bounds = [max(a, abs(b), -c)]  # to the cone's flat edge
        if b > 0:
            bounds.append(b * np.exp(min(a / b, _LARGEST_EXPONENT)) - c)
            if c > 0:
                bounds.append(a - b * (np.log(c) - np.log(b)))
        return min(bounds)

    def relative_violations(self, x: Array, spread: Array | None) -> Array:
        excess = self.violation(x)
        if excess > 0:
            excess /= (abs(self.matrix) @ np.abs(x) + np.abs(self.offset)).max(initial=1)
        return np.array([excess])

    def recession(self, size: int) -> list[Term]:
        return [replace(self, offset=0 * self.offset)]

    @classmethod
    def placed(cls, parts: Sequence[tuple[Self, Array]], size: int) -> list[Self]:
        """Each stays a cone of its own."""
        place = super().placed
        return [cone for part in parts for cone in place([part], size)]

    @property
    def family_key(self) -> Hashable:
        return self.kind, len(self.offset), self.exponent

    @classmethod
    def family(cls, terms: Sequence[Self], size: int) -> Family:
        first = terms[0]
        matrix = -stack([cone.matrix for cone in terms])
        offset = np.concatenate([cone.offset for cone in terms])
        weight = np.ones(len(terms))
        return Family(first._kind_in_table, matrix, offset, weight, len(first.offset), first.exponent)

    @classmethod
    def from_family(cls, family: Family) -> list[Self]:
        kind: Any = family.kind.removesuffix(" cone")
        matrix = compact(-family.matrix)
        return [cls(kind, matrix[at], family.offset[at], family.detail) for at in blocks_of(family)]
