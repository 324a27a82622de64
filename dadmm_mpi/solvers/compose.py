"""Programs made from other programs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.solvers.matrices import entries, from_entries, stack
from dadmm_mpi.solvers.program import Program


def without_cost(program: Program) -> Program:
    return replace(program, P=None, q=None, constant=0.0, l1=None, losses=(), groups=())


def box(program: Program) -> tuple[Array, Array]:
    """The lower and upper bounds, infinite where absent."""
    return (
        np.full(program.size, -np.inf) if program.lower is None else program.lower,
        np.full(program.size, np.inf) if program.upper is None else program.upper,
    )


def or_zeros(vector: Array | None, size: int) -> Array:
    return np.zeros(size) if vector is None else vector


def has_set(program: Program) -> bool:
    """Whether the program constrains x at all."""
    vectors = (program.lower, program.upper, program.h, program.e)
    return bool(program.balls or program.cones) or any(
        v is not None and np.isfinite(v).any() for v in vectors
    )


def tidy(program: Program) -> Program:
    """The same program without the parts that have no effect."""
    changes: dict[str, Any] = {
        "groups": tuple(group for group in program.groups if group.weight and len(group.indices)),
        "losses": tuple(loss for loss in program.losses if len(loss.offset)),
    }
    if program.l1 is not None and not program.l1.any():
        changes["l1"] = None
    if program.lower is not None and (program.lower == -np.inf).all():
        changes["lower"] = None
    if program.upper is not None and (program.upper == np.inf).all():
        changes["upper"] = None
    if program.e is not None and not len(program.e):
        changes.update(E=None, e=None)
    if program.G is not None and program.h is not None:
        kept = np.flatnonzero(program.h != np.inf)
        if not len(kept):
            changes.update(G=None, h=None)
        elif len(kept) < len(program.h):
            changes.update(G=stack([program.G])[kept], h=program.h[kept])
    return replace(program, **changes)


def combine(size: int, parts: Sequence[tuple[Program, Array]]) -> Program:
    """The sum of programs, each placed on its own indices of a longer x. The indices may overlap."""
    placed = [(program, np.asarray(at, dtype=np.intp)) for program, at in parts]

    def present(name: str) -> list[tuple[Any, Array]]:
        return [(getattr(program, name), at) for program, at in placed if getattr(program, name) is not None]

    def each(name: str) -> list[tuple[Any, Array]]:
        return [(term, at) for terms, at in present(name) for term in terms]

    def widen(matrix: Matrix, at: Array) -> Matrix:
        rows, columns, values = entries(matrix)
        return from_entries(rows, at[columns], values, (matrix.shape[0], size))

    fields: dict[str, Any] = {}
    for name, merge, start in (
        ("q", np.add, 0.0),
        ("l1", np.add, 0.0),
        ("lower", np.maximum, -np.inf),
        ("upper", np.minimum, np.inf),
    ):
        for vector, at in present(name):
            merge.at(fields.setdefault(name, np.full(size, start)), at, vector)
    if squares := [(entries(P), at) for P, at in present("P")]:
        rows, columns, values = map(
            np.concatenate, zip(*[(at[r], at[c], v) for (r, c, v), at in squares], strict=True)
        )
        fields["P"] = from_entries(rows, columns, values, (size, size))
    for left, right in ("Gh", "Ee"):
        if present(left):
            fields[left] = stack([widen(matrix, at) for matrix, at in present(left)])
            fields[right] = np.concatenate([vector for vector, _ in present(right)])
    for name in ("losses", "cones"):
        fields[name] = tuple(replace(term, matrix=widen(term.matrix, at)) for term, at in each(name))
    for name in ("groups", "balls"):
        fields[name] = tuple(replace(term, indices=at[term.indices]) for term, at in each(name))
    return Program(size, constant=sum(program.constant for program, _ in placed), **fields)
