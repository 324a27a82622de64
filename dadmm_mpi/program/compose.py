"""Programs made from other programs."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program.matrices import entries, from_pieces
from dadmm_mpi.program.program import Program
from dadmm_mpi.program.terms.base import Term

# A program's vectors: how those of several programs merge, and the value that an absent one stands for.
_VECTORS = (
    ("q", np.add, 0.0),
    ("l1", np.add, 0.0),
    ("lower", np.maximum, -np.inf),
    ("upper", np.minimum, np.inf),
    ("sizes", np.fmax, np.nan),
)


def without_cost(program: Program) -> Program:
    """The program's set alone, with the domains of its losses."""
    constraints = [term for term in with_domains(program).terms if term.traits.is_constraint]
    return program.with_terms(constraints, P=None, q=None, constant=0.0, l1=None)


def with_domains(program: Program) -> Program:
    """The same program, with the closures of its losses' domains stated as constraints."""
    if not has_domain(program):
        return program
    domains = [constraint for term in program.terms for constraint in term.domain()]
    return program.with_terms([*domains, *program.terms])


def has_domain(program: Program) -> bool:
    """Whether some loss is defined only on a part of the space."""
    return any(loss.traits.has_domain for loss in program.all_losses)


def without_rows(program: Program) -> Program:
    """The program without Gx ≤ h and Ex = e."""
    return replace(program, G=None, h=None, E=None, e=None)


def box(program: Program) -> tuple[Array, Array]:
    """The lower and upper bounds, infinite where absent."""
    shape = *program.batch, program.size
    lower = np.full(shape, -np.inf) if program.lower is None else program.lower
    upper = np.full(shape, np.inf) if program.upper is None else program.upper
    return lower, upper


def or_zeros(vector: Array | None, size: int) -> Array:
    """The vector, or zeros where it is absent."""
    return np.zeros(size) if vector is None else vector


def has_set(program: Program) -> bool:
    """Whether the program constrains x at all."""
    vectors = (program.lower, program.upper, program.h, program.e)
    is_bounded = any(v is not None and np.isfinite(v).any() for v in vectors)
    return is_bounded or bool(program.balls or program.cones) or has_domain(program)


def tidy(program: Program) -> Program:
    """The same program without the parts that have no effect, and with weights moved into the rows."""
    changes: dict[str, Any] = {}
    if program.l1 is not None and not program.l1.any():
        changes["l1"] = None
    if program.lower is not None and (program.lower == -np.inf).all():
        changes["lower"] = None
    if program.upper is not None and (program.upper == np.inf).all():
        changes["upper"] = None
    return program.with_terms([tidied for term in program.terms for tidied in term.tidied()], **changes)


def combine(size: int, parts: Sequence[tuple[Program, Array]]) -> Program:
    """The sum of programs, each placed on its own indices of a longer x. The indices may overlap."""
    placed = [(program, np.asarray(at, dtype=np.intp)) for program, at in parts]

    fields: dict[str, Any] = {}
    for name, merge, start in _VECTORS:
        for program, at in placed:
            if (vector := getattr(program, name)) is not None:
                merge.at(fields.setdefault(name, np.full(size, start)), at, vector)
    if squares := [(entries(program.P), at) for program, at in placed if program.P is not None]:
        fields["P"] = from_pieces([(at[i], at[j], values) for (i, j, values), at in squares], (size, size))

    alike = defaultdict[object, list[tuple[Term, Array]]](list)
    for program, at in placed:
        for term in program.terms:
            alike[type(term), term.merge_key].append((term, at))
    terms = [term for like in alike.values() for term in like[0][0].placed(like, size)]
    return Program(size, constant=sum(program.constant for program, _ in placed), **fields).with_terms(terms)


def add(*programs: Program) -> Program:
    """The sum of programs over the same x."""
    return combine(programs[0].size, [(program, np.arange(program.size)) for program in programs])


def fix_head(program: Program, head: Array) -> Program:
    """The program with x[: len(head)] held at `head`, without the constraints and domains on nothing else."""
    count = len(head)
    lower, upper = (np.concatenate([head, bound[count:]]) for bound in box(program))
    terms = [kept for term in program.terms for kept in term.with_fixed_head(count)]
    return program.with_terms(terms, lower=lower, upper=upper)
