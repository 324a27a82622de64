"""Numbers that may stand for 0, as 0.1 + 0.2 − 0.3 does. They are kept, but say nothing of a size."""

from dataclasses import replace
from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program.program import Program

ROUNDOFF = 1e-7  # public LPs and QPs have up to 1e-8 in place of 0, and their solvers allow this much

_ARRAYS = ("P", "q", "l1", "lower", "upper", "G", "h", "E", "e")


def zeroed(numbers: Any) -> Any:
    """An array or a matrix with 0 for what may be round-off; the very same one if it has none."""
    if numbers is None:
        return None
    values = numbers if isinstance(numbers, np.ndarray) else numbers.tocsr().data
    is_tiny = np.abs(values) < ROUNDOFF
    if not values[is_tiny].any():
        return numbers
    if isinstance(numbers, np.ndarray):
        return np.where(is_tiny, 0.0, numbers)
    matrix = numbers.tocsr(copy=True)
    matrix.data[is_tiny] = 0
    return matrix


def without_roundoff(program: Program) -> Program:
    """The program with 0 for what may be round-off; the very same one if it has none."""
    changes: dict[str, Any] = {}
    for name in _ARRAYS:
        if (cleaned := zeroed(getattr(program, name))) is not getattr(program, name):
            changes[name] = cleaned
    for name in ("losses", "block_losses", "cones"):
        terms = getattr(program, name)
        offsets = np.concatenate([term.offset for term in terms], axis=-1) if terms else None
        if zeroed(offsets) is not offsets:
            changes[name] = tuple(replace(term, offset=zeroed(term.offset)) for term in terms)
    return replace(program, **changes) if changes else program


def has_roundoff(program: Program, A: Matrix | None, b: Array | None) -> bool:
    """Whether the program, or its ties Ax = b, have a number that may be round-off."""
    return without_roundoff(program) is not program or zeroed(A) is not A or zeroed(b) is not b


def has_tiny_side(program: Program, b: Array | None) -> Array:
    """Whether a bound or a side, of the program or of its ties, may be round-off; of a stack, for each."""
    sides = program.lower, program.upper, program.h, program.e, b
    found = np.zeros(program.batch, bool)
    for side in sides:
        if side is not None:
            found |= ((side != 0) & (np.abs(side) < ROUNDOFF)).any(axis=-1)
    return found
