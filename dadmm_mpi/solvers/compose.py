"""Programs made from other programs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.solvers.matrices import entries, from_pieces, scaled, stack
from dadmm_mpi.solvers.program import Loss, Program


def without_cost(program: Program) -> Program:
    return replace(program, P=None, q=None, constant=0.0, l1=None, losses=(), groups=())


def without_rows(program: Program) -> Program:
    return replace(program, G=None, h=None, E=None, e=None)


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
    """The same program without the parts that have no effect, and with weights on logistic losses only."""
    changes: dict[str, Any] = {
        "groups": tuple(group for group in program.groups if group.weight and len(group.indices)),
        "losses": tuple(_folded(loss) for loss in program.losses if len(loss.offset)),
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


def _folded(loss: Loss) -> Loss:
    if loss.kind == "logistic" or np.all(loss.weight == 1):
        return loss
    factor = np.sqrt(loss.weight) if loss.kind == "squared" else loss.weight
    return Loss(loss.kind, scaled(loss.matrix, factor), factor * loss.offset)


def combine(size: int, parts: Sequence[tuple[Program, Array]]) -> Program:
    """The sum of programs, each placed on its own indices of a longer x. The indices may overlap."""
    placed = [(program, np.asarray(at, dtype=np.intp)) for program, at in parts]

    def present(name: str) -> list[tuple[Any, Array]]:
        return [(getattr(program, name), at) for program, at in placed if getattr(program, name) is not None]

    def each(name: str) -> list[tuple[Any, Array]]:
        return [(term, at) for terms, at in present(name) for term in terms]

    def widen(blocks: list[tuple[Matrix, Array]]) -> Matrix:
        """The matrices one below the other, with their columns in place."""
        pieces, height = [], 0
        for matrix, at in blocks:
            rows, columns, values = entries(matrix)
            pieces.append((height + rows, at[columns], values))
            height += matrix.shape[0]
        return from_pieces(pieces, (height, size))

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
        fields["P"] = from_pieces([(at[r], at[c], v) for (r, c, v), at in squares], (size, size))
    for left, right in (("G", "h"), ("E", "e")):
        if present(left):
            fields[left] = widen(present(left))
            fields[right] = np.concatenate([vector for vector, _ in present(right)])
    losses = []
    for kind in dict.fromkeys(loss.kind for loss, _ in each("losses")):
        alike = [(loss, at) for loss, at in each("losses") if loss.kind == kind]
        offset = np.concatenate([loss.offset for loss, _ in alike])
        weight = np.concatenate([np.full(len(loss.offset), loss.weight) for loss, _ in alike])
        losses.append(Loss(kind, widen([(loss.matrix, at) for loss, at in alike]), offset, weight))
    fields["losses"] = tuple(losses)
    fields["cones"] = tuple(replace(cone, matrix=widen([(cone.matrix, at)])) for cone, at in each("cones"))
    for name in ("groups", "balls"):
        fields[name] = tuple(replace(term, indices=at[term.indices]) for term, at in each(name))
    return Program(size, constant=sum(program.constant for program, _ in placed), **fields)


def fix_head(program: Program, head: Array) -> Program:
    """The program with x[: len(head)] held at `head`, without the constraints that involve nothing else."""
    count = len(head)
    lower, upper = (np.concatenate([head, bound[count:]]) for bound in box(program))
    changes: dict[str, Any] = {
        "balls": tuple(ball for ball in program.balls if ball.indices.max() >= count),
        "cones": tuple(cone for cone in program.cones if (entries(cone.matrix)[1] >= count).any()),
    }
    for left, right in (("G", "h"), ("E", "e")):
        if (matrix := getattr(program, left)) is not None:
            rows, columns, _ = entries(matrix)
            kept = np.flatnonzero(np.bincount(rows[columns >= count]))
            changes.update({left: stack([matrix])[kept], right: getattr(program, right)[kept]})
    return replace(program, lower=lower, upper=upper, **changes)
