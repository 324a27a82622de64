"""A program's terms in their one common form g(matrix @ x + offset), for the solvers and for splitting."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program.losses import BLOCK_FUNCTIONS
from dadmm_mpi.program.program import Program
from dadmm_mpi.program.terms.base import Family, Term
from dadmm_mpi.program.terms.constraints import Ball, Cone, Linear
from dadmm_mpi.program.terms.costs import BlockLoss, GroupNorm, Loss
from dadmm_mpi.program.terms.kinds import CONES, KINDS, LINEAR

_CLASSES: dict[str, type[Term]] = {  # any other kind is a Loss
    **dict.fromkeys(LINEAR, Linear),
    **dict.fromkeys(CONES, Cone),
    **dict.fromkeys(BLOCK_FUNCTIONS, BlockLoss),
    "group": GroupNorm,
    "ball": Ball,
}


class PiecewiseLinear(NamedTuple):
    """The terms max(low·t, high·t) on the entries of t = matrix @ x + offset.

    With infinite slopes, that is a constraint: t = 0, or t ≤ 0 where `low` is 0.
    """

    matrix: Matrix
    offset: Array
    low: Array
    high: Array


def families(terms: Iterable[Term], size: int) -> list[Family]:
    """The terms on an x of this size, with like cones, balls and group norms gathered.

    A cost that is known only as a function has no such form.
    """
    alike = defaultdict[object, list[Term]](list)
    for position, term in enumerate(terms):
        key = term.family_key
        alike[position if key is None else (type(term), key)].append(term)
    return [like[0].family(like, size) for like in alike.values()]


def terms_of_families(given: Iterable[Family]) -> list[Term]:
    """The inverse of `families`."""
    return [term for family in given for term in _CLASSES.get(family.kind, Loss).from_family(family)]


def piecewise_linear(program: Program) -> list[PiecewiseLinear]:
    """The program's linear constraints, and then its hinge and absolute losses."""
    terms = [term for term in program.terms if term.traits.slopes]
    terms.sort(key=lambda term: not term.traits.is_constraint)
    found = []
    for family in families(terms, program.size):
        low, high = np.outer(KINDS[family.kind].slopes or (), family.weight)
        found.append(PiecewiseLinear(family.matrix, family.offset, low, high))
    return found
