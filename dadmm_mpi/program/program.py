"""A convex program as plain data: a quadratic, a box with l1 weights, and a list of terms."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program.matrices import stack
from dadmm_mpi.program.smooth import Smooth
from dadmm_mpi.program.terms.base import Term
from dadmm_mpi.program.terms.constraints import Ball, Cone, Linear
from dadmm_mpi.program.terms.costs import BlockLoss, GroupNorm, Loss

__all__ = ["Ball", "BlockLoss", "Cone", "GroupNorm", "Loss", "Program", "Smooth"]

_TERM_FIELDS = [kind.field for kind in (Loss, BlockLoss, GroupNorm, Ball, Cone, Smooth)]


@dataclass(frozen=True)
class Program:
    """Minimize  xᵀPx/2 + qᵀx + constant + Σ l1·|x| + losses + block losses + group norms + smooth terms
    subject to  lower ≤ x ≤ upper,  Gx ≤ h,  Ex = e,  balls, cones and the domains of the losses.

    A part that is None is absent. Vectors are float arrays of full length; matrices are dense or sparse.
    The fields are how a program is written down. Code that treats all terms alike goes through `terms`.
    """

    size: int
    P: Matrix | None = None
    q: Array | None = None
    constant: float = 0.0
    l1: Array | None = None
    losses: tuple[Loss, ...] = ()
    groups: tuple[GroupNorm, ...] = ()
    lower: Array | None = None
    upper: Array | None = None
    G: Matrix | None = None
    h: Array | None = None
    E: Matrix | None = None
    e: Array | None = None
    balls: tuple[Ball, ...] = ()
    cones: tuple[Cone, ...] = ()
    block_losses: tuple[BlockLoss, ...] = ()
    smooth: tuple[Smooth, ...] = ()
    batch: tuple[int, ...] = field(default=(), compare=False)
    """The length of the leading axis of all arrays, where this is a stack of programs; see `stacks.py`."""
    sizes: Array | None = field(default=None, compare=False)
    """A typical |x_k|, where the model knows one, and else NaN. It only chooses the solvers' units."""

    @property
    def terms(self) -> list[Term]:
        """Every cost and constraint but the quadratic, the bounds and l1."""
        terms: list[Term] = [*self.losses, *self.block_losses]
        if self.e is not None:
            terms.append(Linear("equal", self.E, self.e))
        if self.h is not None:
            terms.append(Linear("below", self.G, self.h))
        return [*terms, *self.groups, *self.balls, *self.cones, *self.smooth]

    @property
    def all_losses(self) -> tuple[Loss | BlockLoss, ...]:
        """The losses of single entries, then those of blocks."""
        return (*self.losses, *self.block_losses)

    def with_terms(self, terms: Iterable[Term], **others: Any) -> "Program":
        """The program with these terms in place of its own, and with `others` for the fields so named."""
        found = defaultdict[str, list[Any]](list)
        for term in terms:
            found[term.kind if isinstance(term, Linear) else term.field].append(term)
        E, e = _joined(found["equal"])
        G, h = _joined(found["below"])
        fields: dict[str, Any] = {name: tuple(found[name]) for name in _TERM_FIELDS}
        return replace(self, E=E, e=e, G=G, h=h, **fields, **others)


def _joined(terms: list[Linear]) -> tuple[Matrix | None, Array | None]:
    if not terms:
        return None, None
    if len(terms) == 1:
        return terms[0].matrix, terms[0].offset
    return stack([term.matrix for term in terms]), np.concatenate([term.offset for term in terms])
