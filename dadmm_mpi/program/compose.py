"""Programs made from other programs."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program.losses import WITH_DOMAIN, all_losses, packing, row_weights
from dadmm_mpi.program.matrices import entries, from_entries, from_pieces, scaled, stack, stack_entries
from dadmm_mpi.program.program import BlockLoss, Cone, Loss, Program


def without_cost(program: Program) -> Program:
    """The program's set alone, with the domains of its losses."""
    program = replace(with_domains(program), smooth=())
    return replace(program, P=None, q=None, constant=0.0, l1=None, losses=(), block_losses=(), groups=())


def with_domains(program: Program) -> Program:
    """The same program, with the closures of its losses' domains stated as constraints."""
    if not has_domain(program):
        return program
    rows = [(-loss.matrix, loss.offset) for loss in program.losses if loss.kind in WITH_DOMAIN]
    if rows and program.G is not None and program.h is not None:
        rows.append((program.G, program.h))
    if rows:
        program = replace(program, G=stack([G for G, _ in rows]), h=np.concatenate([h for _, h in rows]))
    cones = list(program.cones)
    for term in program.block_losses:
        if term.kind in WITH_DOMAIN:
            pack = packing(term.shape[0])
            blocks = np.arange(len(term.offset)).reshape(len(term.weight), -1)
            cones += [
                Cone("semidefinite", -(pack @ term.matrix[at]), pack @ term.offset[at]) for at in blocks
            ]
    return replace(program, cones=tuple(cones))


def has_domain(program: Program) -> bool:
    """Whether some loss is defined only on a part of the space."""
    return any(loss.kind in WITH_DOMAIN for loss in all_losses(program))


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
    groups = tuple(group for group in program.groups if group.weight and len(group.indices))
    losses = tuple(_folded(loss) for loss in program.losses if len(loss.offset))
    changes: dict[str, Any] = {"groups": groups, "losses": losses}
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
    if loss.kind not in ("squared", "hinge", "absolute") or np.all(loss.weight == 1):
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
        heights = [matrix.shape[0] for matrix, _ in blocks]
        triplets = [(entries(matrix), at) for matrix, at in blocks]
        pieces = [(i, at[j], values) for (i, j, values), at in triplets]
        return from_entries(*stack_entries(pieces, heights), (sum(heights), size))

    def merged(name: str, parameter: str) -> Iterator[Loss | BlockLoss]:
        """One loss for all those that have the same kind and parameter."""
        alike = defaultdict(list)
        for loss, at in each(name):
            alike[loss.kind, getattr(loss, parameter)].append((loss, at))
        for group in alike.values():
            matrix = widen([(loss.matrix, at) for loss, at in group])
            offset = np.concatenate([loss.offset for loss, _ in group])
            weights = [row_weights(loss) if isinstance(loss, Loss) else loss.weight for loss, _ in group]
            yield replace(group[0][0], matrix=matrix, offset=offset, weight=np.concatenate(weights))

    fields: dict[str, Any] = {}
    sums = ("q", np.add, 0.0), ("l1", np.add, 0.0)
    bounds = ("lower", np.maximum, -np.inf), ("upper", np.minimum, np.inf)
    for name, merge, start in (*sums, *bounds, ("sizes", np.fmax, np.nan)):
        for vector, at in present(name):
            merge.at(fields.setdefault(name, np.full(size, start)), at, vector)
    if squares := [(entries(P), at) for P, at in present("P")]:
        fields["P"] = from_pieces([(at[r], at[c], v) for (r, c, v), at in squares], (size, size))
    for left, right in (("G", "h"), ("E", "e")):
        if present(left):
            fields[left] = widen(present(left))
            fields[right] = np.concatenate([vector for vector, _ in present(right)])
    fields["losses"] = tuple(merged("losses", "exponent"))
    fields["block_losses"] = tuple(merged("block_losses", "shape"))
    fields["cones"] = tuple(replace(cone, matrix=widen([(cone.matrix, at)])) for cone, at in each("cones"))
    for name in ("groups", "balls", "smooth"):
        fields[name] = tuple(replace(term, indices=at[term.indices]) for term, at in each(name))
    return Program(size, constant=sum(program.constant for program, _ in placed), **fields)


def add(*programs: Program) -> Program:
    """The sum of programs over the same x."""
    return combine(programs[0].size, [(program, np.arange(program.size)) for program in programs])


def fix_head(program: Program, head: Array) -> Program:
    """The program with x[: len(head)] held at `head`, without the constraints and domains on nothing else."""
    count = len(head)

    def moving(matrix: Matrix) -> Array:
        rows, columns, _ = entries(matrix)
        return np.flatnonzero(np.bincount(rows[columns >= count]))

    lower, upper = (np.concatenate([head, bound[count:]]) for bound in box(program))
    balls = tuple(ball for ball in program.balls if ball.indices.max() >= count)
    cones = tuple(cone for cone in program.cones if len(moving(cone.matrix)))
    blocks = tuple(loss for loss in program.block_losses if len(moving(loss.matrix)))
    losses = tuple(_rows_of(t, moving(t.matrix)) if t.kind in WITH_DOMAIN else t for t in program.losses)
    changes: dict[str, Any] = {"balls": balls, "cones": cones, "block_losses": blocks, "losses": losses}
    changes["smooth"] = tuple(term for term in program.smooth if term.indices.max() >= count)
    for left, right in (("G", "h"), ("E", "e")):
        if (matrix := getattr(program, left)) is not None:
            kept = moving(matrix)
            changes.update({left: stack([matrix])[kept], right: getattr(program, right)[kept]})
    return replace(program, lower=lower, upper=upper, **changes)


def _rows_of(loss: Loss, kept: Array) -> Loss:
    weight = row_weights(loss)[kept]
    return replace(loss, matrix=stack([loss.matrix])[kept], offset=loss.offset[kept], weight=weight)
