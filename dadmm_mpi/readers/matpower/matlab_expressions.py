"""The expressions of a MATLAB script, evaluated as they are read."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.readers.matpower.matlab_arithmetic import FUNCTIONS, MAX_COMPUTED_VALUES, Arithmetic, as_matrix
from dadmm_mpi.readers.matpower.matlab_tokens import Tokens

_PRECEDENCE = {"||": 1, "&&": 2, "|": 3, "&": 4, ":": 6, "+": 7, "-": 7, "^": 10, ".^": 10}
_PRECEDENCE |= dict.fromkeys(("==", "~=", "<", "<=", ">", ">="), 5) | dict.fromkeys(("*", "/", ".*", "./"), 8)
_SIGN_PRECEDENCE = 9
_NAMED_NUMBERS = {"Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan, "pi": math.pi}


class Expressions:
    """A parser by precedence climbing that computes each value from the script's `values`."""

    def __init__(self, tokens: Tokens, values: Mapping[str, Any], arithmetic: Arithmetic) -> None:
        self._tokens = tokens
        self._values = values
        self._arithmetic = arithmetic
        self._extents: list[int] = []  # what `end` means in the indices being read
        self.row_lines: list[int] = []  # of the last matrix that was written out

    def name(self) -> str:
        tokens = self._tokens
        if not tokens.token.isidentifier():
            raise tokens.unexpected()
        name = tokens.take()
        while tokens.accept("."):
            name += "." + tokens.take()
        return name

    def index(self, matrix: Array) -> tuple[Array, Array]:
        self._tokens.expect("(")
        start = self._tokens.start
        first = self._positions(matrix.shape[0])
        if self._tokens.accept(","):
            index = first, self._positions(matrix.shape[1])
        elif 1 in matrix.shape:
            self._tokens.seek(start)  # `end` meant the vector's length
            along = self._positions(matrix.size)
            across = np.zeros(1, int)
            index = (across, along) if len(matrix) == 1 else (along, across)
        else:
            raise ValueError("a matrix needs a row and a column index")
        self._tokens.expect(")")
        return index

    def _positions(self, extent: int) -> Array:
        if self._tokens.accept(":"):
            return np.arange(extent)
        self._extents.append(extent)
        value = self.expression().ravel(order="F")
        self._extents.pop()
        if value.dtype == bool:
            return np.flatnonzero(value)
        if not ((value >= 1) & (value % 1 == 0) & (value <= MAX_COMPUTED_VALUES)).all():
            raise ValueError("an index must be a whole number from 1")
        return value.astype(int) - 1

    def expression(self, above: int = 0, in_row: bool = False) -> Any:
        """Evaluate an expression whose operators have a precedence over `above`."""
        tokens = self._tokens
        if tokens.token in ("-", "+", "~"):
            sign = tokens.take()
            operand = self.expression(max(above, _SIGN_PRECEDENCE), in_row)
            left = self._arithmetic.counted(operand == 0 if sign == "~" else operand * float(sign + "1"))
        else:
            left = self._operand(in_row)
        while (precedence := _PRECEDENCE.get(tokens.token, 0)) > above:
            hugs_next = not tokens.code[tokens.end : tokens.end + 1].isspace()
            if in_row and tokens.token in "+-" and tokens.spaced and hugs_next:
                break  # [1 -2] is two numbers, [1 - 2] is one
            operator = tokens.take()
            right = self.expression(precedence, in_row)
            if operator == ":" and tokens.accept(":"):
                left = self._arithmetic.span(left, right, self.expression(precedence, in_row))
            elif operator == ":":
                left = self._arithmetic.span(left, 1, right)
            else:
                left = self._arithmetic.apply(operator, left, right)
        return left

    def _operand(self, in_row: bool) -> Any:
        tokens = self._tokens
        first = tokens.token[:1]
        if first == "{":
            return tokens.skip_cell_array()
        if first in ("'", '"') and len(tokens.token) > 1:
            return tokens.take()[1:-1]
        if first == "[":
            value = self._literal()
        elif tokens.accept("("):
            value = self.expression()
            tokens.expect(")")
        elif tokens.token.lstrip(".")[:1].isdecimal():
            value = as_matrix(float(tokens.take().lower().replace("d", "e")))
        elif self._extents and tokens.accept("end"):
            value = as_matrix(self._extents[-1])
        else:
            value = self._reference(in_row)
        while tokens.accept("'") or tokens.accept(".'"):
            value = value.T
        return value

    def _reference(self, in_row: bool) -> Any:
        tokens = self._tokens
        name = self.name()
        called = tokens.token == "(" and not (in_row and tokens.spaced)
        if name in self._values:
            value = self._values[name]
            return self._arithmetic.part(value, self.index(value)) if called else value
        if name in _NAMED_NUMBERS:
            return as_matrix(_NAMED_NUMBERS[name])
        if name in ("true", "false"):
            return np.array([[name == "true"]])
        if name not in FUNCTIONS:
            raise tokens.unexpected(f"'{name}'")
        arguments = []
        if tokens.accept("("):
            while not tokens.accept(")"):
                arguments.append(self.expression())
                tokens.accept(",")
        return self._arithmetic.call(name, arguments)

    def _literal(self) -> Array:
        tokens = self._tokens
        if plain := tokens.plain_matrix():
            matrix, self.row_lines = plain
            return matrix
        tokens.expect("[")
        rows = []
        lines = []
        while not tokens.accept("]"):
            line = tokens.line()
            items: list[Array] = []
            while tokens.token not in (";", "\n", "]"):
                if items and not tokens.accept(",") and not tokens.spaced:
                    raise tokens.unexpected()
                if tokens.token not in (";", "\n", "]"):
                    items.append(self._arithmetic.counted(self.expression(in_row=True)))
            if items := [item for item in items if item.size]:
                rows.append(np.hstack(items))
                lines += [line] * len(rows[-1])
                width = rows[-1].shape[1]
                if width != rows[0].shape[1]:
                    raise tokens.refuse(f"this row has {width} numbers, but the first has {rows[0].shape[1]}")
            if tokens.token != "]":
                tokens.take()
        self.row_lines = lines
        return np.vstack(rows) if rows else np.zeros((0, 0))
