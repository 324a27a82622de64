"""Like programs as one, whose arrays have a leading axis with an entry per agent.

An agent's numbers must not depend on its neighbours in the stack. So code that takes stacks works entry by
entry, or calls the same routine once per agent, and it is the same code that takes a single program.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import fields, replace
from operator import attrgetter, itemgetter
from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program.matrices import times as times  # one of the products below, which terms need too
from dadmm_mpi.program.program import Loss, Program

# Beyond these, the interpreter's share of a step is small.
_MOST_VARIABLES = 200
_MOST_ENTRIES = 20_000
_ARRAYS = ("P", "q", "l1", "lower", "upper", "G", "h", "E", "e")
_STACKED = {*_ARRAYS, "size", "constant", "losses", "sizes"}
_arrays_of = attrgetter(*_ARRAYS)
_rest_of = attrgetter(*(field.name for field in fields(Program) if field.name not in _STACKED))


def has_stackable_terms(program: Program) -> bool:
    """Whether it has no loss but squares, and no other term that a stack lacks."""
    return not any(_rest_of(program)) and all(loss.kind == "squared" for loss in program.losses)


def stack_key(program: Program) -> Hashable | None:
    """The same for programs that can be stacked: small and dense, with no loss but squares. Else None.

    Arrays in another order than C's would take another way through BLAS when alone.
    """
    if program.size > _MOST_VARIABLES or program.sizes is not None or not has_stackable_terms(program):
        return None
    arrays = list(_arrays_of(program))
    for loss in program.losses:
        arrays += loss.matrix, loss.weight
    key: list[Hashable] = [program.size]
    for array in arrays:
        if type(array) is np.ndarray and array.size <= _MOST_ENTRIES and array.flags.c_contiguous:
            key.append(array.shape)
        elif array is None or isinstance(array, float):
            key.append(array)
        else:
            return None
    return tuple(key)


def stacked(programs: Sequence[Program]) -> Program:
    """The stack of programs that have the same `stack_key`."""

    def joined(parts: Sequence[Any]) -> Any:
        return np.array(parts, float) if isinstance(parts[0], np.ndarray) else parts[0]

    by_field = zip(*map(_arrays_of, programs), strict=True)
    arrays = {name: joined(parts) for name, parts in zip(_ARRAYS, by_field, strict=True)}
    losses = tuple(
        Loss(
            "squared",
            matrix=joined([loss.matrix for loss in like]),
            offset=joined([loss.offset for loss in like]),
            weight=joined([loss.weight for loss in like]),
        )
        for like in zip(*(program.losses for program in programs), strict=True)
    )
    constants: Any = np.array([program.constant for program in programs], float)
    return Program(programs[0].size, constant=constants, losses=losses, batch=(len(programs),), **arrays)


def part_of(program: Program, which: int | Array) -> Program:
    """One program of a stack, or the stack of several."""
    return with_arrays(program, itemgetter(which), np.shape(which))


def with_arrays(program: Program, change: Callable[[Array], Any], batch: tuple[int, ...]) -> Program:
    """A stack with each of its arrays changed."""

    def changed(whole: Any) -> Any:
        return change(whole) if isinstance(whole, np.ndarray) else whole

    arrays = {name: changed(getattr(program, name)) for name in (*_ARRAYS, "constant")}
    losses = tuple(
        Loss(one.kind, *map(changed, (one.matrix, one.offset, one.weight))) for one in program.losses
    )
    return replace(program, losses=losses, batch=batch, **arrays)


def weighted_rows(weights: Array, matrix: Matrix) -> Array:
    """weights @ matrix, agent by agent."""
    return weights @ matrix if weights.ndim == 1 else (weights[..., None, :] @ matrix)[..., 0, :]


def inner(first: Array, second: Array) -> Any:
    """The inner product, agent by agent."""
    return first.dot(second) if first.ndim == second.ndim == 1 else np.vecdot(first, second)


def diagonal_of(matrix: Matrix) -> Array:
    """The diagonal of each agent's matrix."""
    return matrix.diagonal() if matrix.ndim == 2 else matrix.diagonal(0, -2, -1)


def add_rows(rows: Array) -> Array:
    """The sum along the first axis, strictly in order. NumPy's own sum reorders a single column."""
    if 0 < (count := len(rows)) <= 2:
        return rows[0] if count == 1 else rows[0] + rows[1]
    if rows.size > count or not count:
        return np.add.reduce(np.ascontiguousarray(rows))
    return np.add.accumulate(rows)[-1]
