"""What every term can do, and the one form g(matrix @ x + offset) in which all can be written."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program.matrices import entries, from_entries, stack_entries
from dadmm_mpi.program.terms.kinds import KINDS, Traits


class Family(NamedTuple):
    """Terms of one kind on t = matrix @ x + offset, each of which takes the next `block` entries of t."""

    kind: str
    matrix: Matrix
    offset: Array
    weight: Array
    """One for each term. For a ball, it is the radius."""
    block: int = 1
    detail: Any = None
    """An exponent, or the shape of a block."""

    def only(self, terms: Array) -> "Family":
        """These of its terms."""
        rows = (terms[:, None] * self.block + np.arange(self.block)).ravel()
        return self._replace(matrix=self.matrix[rows], offset=self.offset[rows], weight=self.weight[terms])

    @property
    def is_cost(self) -> bool:
        """Whether these are costs, and not constraints."""
        return not KINDS[self.kind].is_constraint


class Term:
    """A convex cost or constraint. By default it costs nothing and allows every x."""

    field: ClassVar[str]
    """The field of `Program` that holds such terms."""

    @property
    def traits(self) -> Traits:
        """Its row of the table of kinds."""
        raise NotImplementedError

    @property
    def layout(self) -> Hashable:
        """The same for terms whose rows or entries correspond one to one."""
        raise NotImplementedError

    # Evaluation.

    def cost(self, x: Array) -> Any:
        """The cost at x, or 0 outside its domain. In a stack, each agent's."""
        return 0.0

    def add_subgradient(self, x: Array, total: Array) -> None:
        """Adds a subgradient at x to `total`: at a kink, 0."""

    def add_hessian(self, x: Array, total: Array) -> None:
        """Adds the dense Hessian at x to `total`, if the cost is differentiable everywhere."""

    def violation(self, x: Array) -> float:
        """How far x is outside the constraint. It is not positive inside."""
        return 0.0

    def relative_violations(self, x: Array, spread: Array | None) -> Array:
        """Violations over the size of their terms, or over 1. Linear ones are the worst within `spread`."""
        return x[..., :0]

    # Rewriting.

    def domain(self) -> list["Term"]:
        """The closure of the cost's domain, as constraints."""
        return []

    def recession(self, size: int) -> list["Term"]:
        """The term as seen from infinitely far, within its domain. x has `size` entries."""
        return []

    def tidied(self) -> list["Term"]:
        """The term in its simplest form; nothing if it has no effect."""
        return [self]

    def with_fixed_head(self, count: int) -> list["Term"]:
        """What must stay of the term once x[:count] is fixed. A constraint on those alone must not."""
        raise NotImplementedError

    @property
    def merge_key(self) -> Hashable:
        """Terms of one class with the same key are `placed` together."""
        return None

    @classmethod
    def placed(cls, parts: Sequence[tuple[Self, Array]], size: int) -> list[Self]:
        """The terms on a longer x with `size` entries. Each comes with the indices of its variables in x."""
        raise NotImplementedError

    @property
    def family_key(self) -> Hashable:
        """Terms of one class with the same key form one `family`. With None, each forms its own."""
        return None

    @classmethod
    def family(cls, terms: Sequence[Self], size: int) -> Family:
        """The terms in the common form. x has `size` entries."""
        raise NotImplementedError

    @classmethod
    def from_family(cls, family: Family) -> list[Self]:
        """The inverse of `family`."""
        raise NotImplementedError


@dataclass(frozen=True)
class OnEntries(Term):
    """A term on x[indices]."""

    indices: Array

    @property
    def layout(self) -> Hashable:
        return self.field, self.indices.tobytes()

    def with_fixed_head(self, count: int) -> list[Term]:
        return [self] if (self.indices >= count).any() else []

    @classmethod
    def placed(cls, parts: Sequence[tuple[Self, Array]], size: int) -> list[Self]:
        return [replace(term, indices=at[term.indices]) for term, at in parts]

    @property
    def family_key(self) -> Hashable:
        return len(self.indices)


@dataclass(frozen=True)
class OnRows(Term):
    """A term on the rows of matrix @ x, with an offset for each."""

    kind: str
    matrix: Matrix
    offset: Array

    @property
    def traits(self) -> Traits:
        return KINDS[self.kind]

    @property
    def layout(self) -> Hashable:
        return self.field, self.kind, self.matrix.shape

    def rows_beyond(self, count: int) -> Array:
        """The rows that depend on x[count:]."""
        rows, columns, _ = entries(self.matrix)
        return np.flatnonzero(np.bincount(rows[columns >= count]))

    def with_fixed_head(self, count: int) -> list[Term]:
        return [self] if len(self.rows_beyond(count)) else []

    @classmethod
    def placed(cls, parts: Sequence[tuple[Self, Array]], size: int) -> list[Self]:
        """One term, with the rows of all."""
        heights = [term.matrix.shape[0] for term, _ in parts]
        pieces = []
        for term, at in parts:
            rows, columns, values = entries(term.matrix)
            pieces.append((rows, at[columns], values))
        matrix = from_entries(*stack_entries(pieces, heights), (sum(heights), size))
        offset = np.concatenate([term.offset for term, _ in parts])
        return [replace(parts[0][0], matrix=matrix, offset=offset)]


def blocks_of(family: Family) -> list[slice]:
    """The rows of each of the family's terms."""
    return [slice(start, start + family.block) for start in range(0, len(family.offset), family.block)]
