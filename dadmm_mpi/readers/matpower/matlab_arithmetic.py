"""MATLAB's operations on matrices, within a budget of computed numbers."""

import math
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike

from dadmm_mpi.arrays import Array

MAX_COMPUTED_VALUES = 100_000_000
_ROUNDING = 1e-10  # of a step, so that 0:0.1:0.3 reaches its end

_OPERATORS: dict[str, np.ufunc] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power,
    "==": np.equal, "~=": np.not_equal,
    "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal,
    "&": np.logical_and, "&&": np.logical_and, "|": np.logical_or, "||": np.logical_or,
}  # fmt: skip
_ELEMENTWISE: dict[str, np.ufunc] = {
    "sqrt": np.sqrt, "abs": np.abs, "exp": np.exp, "log": np.log, "isinf": np.isinf, "isnan": np.isnan,
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
}  # fmt: skip
FUNCTIONS = (*_ELEMENTWISE, "find", "size", "zeros", "ones", "struct")


class Arithmetic:
    """Operations that count their results. `refuse(cause)` makes the error for computing too much."""

    def __init__(self, refuse: Callable[[str], Exception]) -> None:
        self._refuse = refuse
        self._computed = 0

    def replaced(self, old: Array, index: tuple[Array, Array], value: Array) -> Array:
        """The matrix after `old(index) = value`, which may grow it or delete rows."""
        rows, columns = index
        if value.size == 0 and rows.size and columns.size:
            if len(columns) != old.shape[1]:
                raise ValueError("only whole rows can be deleted")
            return self.counted(np.delete(old, rows, axis=0))
        new = self._filled(np.maximum(old.shape, [part.max(initial=-1) + 1 for part in index]), 0)
        new[: old.shape[0], : old.shape[1]] = old
        shape = (len(rows), len(columns))
        self._charge(math.prod(shape))
        if value.size != 1 and value.shape != shape and not (1 in shape and value.shape == shape[::-1]):
            raise ValueError("the two sides differ in size")
        new[np.ix_(rows, columns)] = value if value.size == 1 else value.reshape(shape)
        return new

    def part(self, matrix: Array, index: tuple[Array, Array]) -> Array:
        """`matrix(index)`."""
        self._charge(len(index[0]) * len(index[1]))
        return matrix[np.ix_(*index)]

    def span(self, first: Array, step: Array | int, last: Array) -> Array:
        """`first:step:last`."""
        count = max(0, math.floor(((last - first) / step).item() + _ROUNDING) + 1)
        self._charge(count)
        return first + step * np.arange(count)

    def apply(self, operator: str, left: Array, right: Array) -> Array:
        if operator == "*" and left.size != 1 and right.size != 1:
            self._charge(left.size * right.shape[1])
            return left.astype(float) @ right
        if (operator in ("/", "^") and right.size != 1) or (operator == "^" and left.size != 1):
            raise ValueError(f"'{operator}' between matrices")
        self._charge(math.prod(np.broadcast_shapes(left.shape, right.shape)))
        return _OPERATORS[operator.lstrip(".")](left.astype(float), right.astype(float))

    def call(self, name: str, arguments: list[Array]) -> Array | None:
        if name == "struct" and not arguments:
            return None
        if name in ("zeros", "ones"):
            sizes = [int(size) for argument in arguments for size in argument.ravel()]
            return self._filled(sizes * 2 if len(sizes) == 1 else sizes, name == "ones")
        if name == "size":
            shape = as_matrix(arguments[0].shape)
            return shape[:, [int(arguments[1].item()) - 1]] if arguments[1:] else shape
        (argument,) = arguments
        if name == "find":
            positions = as_matrix(np.flatnonzero(self.counted(argument).T) + 1)
            return positions if len(argument) == 1 else positions.T
        return self.counted(_ELEMENTWISE[name](argument.astype(float)))

    def _filled(self, shape: Iterable[int], value: float) -> Array:
        rows, columns = map(int, shape)
        self._charge(max(rows, 1) * max(columns, 1))
        return np.full((rows, columns), float(value))

    def counted(self, matrix: Array) -> Array:
        """Count the matrix against the budget, and return it."""
        self._charge(matrix.size)
        return matrix

    def _charge(self, count: int) -> None:
        self._computed += count
        if self._computed > MAX_COMPUTED_VALUES:
            raise self._refuse(f"the file computes more than the limit of {MAX_COMPUTED_VALUES:,} numbers")


def as_matrix(value: ArrayLike) -> Array:
    """The value as MATLAB holds every number: floats in two dimensions."""
    return np.array(value, dtype=float, ndmin=2)
