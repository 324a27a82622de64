"""A small evaluator for the MATLAB in case files: assignments, indexing, arithmetic and `if`.

It has no loops and calls nothing outside its own table of functions. All else is refused with its line.
"""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import InputError
from dadmm_mpi.readers.matlab_tokens import Tokens

MAX_COMPUTED_VALUES = 100_000_000

Constants = dict[str, dict[str, int]]  # for each function such as idx_bus, what it returns, in order

_ENDS = (";", ",", "\n", "")
_PRECEDENCE = {"||": 1, "&&": 2, "|": 3, "&": 4, ":": 6, "+": 7, "-": 7, "^": 10, ".^": 10}
_PRECEDENCE |= dict.fromkeys(("==", "~=", "<", "<=", ">", ">="), 5) | dict.fromkeys(("*", "/", ".*", "./"), 8)
_SIGN_PRECEDENCE = 9
_OPERATORS: dict[str, Any] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power,
    "==": np.equal, "~=": np.not_equal,
    "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal,
    "&": np.logical_and, "&&": np.logical_and, "|": np.logical_or, "||": np.logical_or,
}  # fmt: skip
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "sqrt": np.sqrt, "abs": np.abs, "exp": np.exp, "log": np.log, "isinf": np.isinf, "isnan": np.isnan,
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
}  # fmt: skip
_NAMED_NUMBERS = {"Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan, "pi": math.pi}


class Script:
    """The variables that a script leaves behind, under dotted names such as `mpc.bus`."""

    def __init__(self, text: str, path: Path, constants: Constants) -> None:
        self.values: dict[str, Any] = {}
        self.lines: dict[str, list[int]] = {}  # of each row, for matrices that are written out
        self.outputs: list[str] = []
        self._tokens = tokens = Tokens(text, path)
        self._constants = constants
        self._extents: list[int] = []  # what `end` means in the indices being read
        self._row_lines: list[int] = []
        self._computed = 0
        self._open_ifs = 0
        try:
            with np.errstate(all="ignore"):
                while self._statement():
                    pass
        except InputError:
            raise
        except (ValueError, TypeError, IndexError, AttributeError, OverflowError, RecursionError) as error:
            raise tokens.unexpected(f"this statement ({error})") from None

    def _statement(self) -> bool:
        """Run one statement, and say whether more follow."""
        tokens = self._tokens
        while tokens.token and tokens.token in _ENDS:
            tokens.take()
        word = tokens.token
        if word in ("", "return") or (word == "function" and (self.outputs or self.values)):
            return False
        if word == "function":
            self._signature()
        elif word == "if":
            self._branch()
        elif word in ("else", "elseif") and self._open_ifs:
            tokens.take()
            self._skip_to(("end", "endif"))
            self._open_ifs -= 1
        elif word in ("end", "endif", "endfunction"):
            tokens.take()
            self._open_ifs -= self._open_ifs > 0
        elif tokens.accept("define_constants"):
            for table in self._constants.values():
                self.values |= {name: _matrix(value) for name, value in table.items()}
        elif word == "[":
            self._unpack_constants()
        else:
            self._assignment()
        return True

    def _names_until(self, ends: tuple[str, ...]) -> list[str]:
        names = []
        while self._tokens.token not in (*ends, ""):
            names.append(self._tokens.take())
        return [name for name in names if name.isidentifier() or name == "~"]

    def _signature(self) -> None:
        self.outputs = self._names_until(("=", "\n"))[1:]
        self._names_until(("\n", ";"))

    def _unpack_constants(self) -> None:
        names = self._names_until(("=", "\n"))
        self._tokens.expect("=")
        if self._tokens.token not in self._constants:
            raise self._tokens.unexpected()
        numbers = self._constants[self._tokens.take()].values()
        self.values |= {name: _matrix(number) for name, number in zip(names, numbers, strict=False)}
        if self._tokens.accept("("):
            self._tokens.expect(")")

    def _branch(self) -> None:
        word = self._tokens.take()
        while word in ("if", "elseif"):
            condition = self._expression()
            if condition.size and condition.all():
                break
            word = self._skip_to(("elseif", "else", "end", "endif"))
        self._open_ifs += not word.startswith("end")

    def _skip_to(self, words: tuple[str, ...]) -> str:
        blocks = brackets = 0
        while token := self._tokens.take():
            brackets += (token in "([{") - (token in ")]}")
            if not brackets and not blocks and token in words:
                return token
            if not brackets:
                blocks += (token in ("if", "for", "while", "switch", "try")) - (token in ("end", "endif"))
        raise self._tokens.unexpected()

    def _name(self) -> str:
        tokens = self._tokens
        if not tokens.token.isidentifier():
            raise tokens.unexpected()
        name = tokens.take()
        while tokens.accept("."):
            name += "." + tokens.take()
        return name

    def _assignment(self) -> None:
        tokens = self._tokens
        name = self._name()
        index = self._index(self.values[name]) if tokens.token == "(" and name in self.values else None
        if not tokens.accept("="):
            raise tokens.unexpected(f"'{name}'")
        value = self._expression()
        if tokens.token not in _ENDS:
            raise tokens.unexpected()
        if index is None:
            self.values[name], self.lines[name] = value, self._row_lines
        else:
            self.values[name] = self._replaced(self.values[name], index, value)

    def _replaced(self, old: Array, index: tuple[Array, Array], value: Array) -> Array:
        rows, columns = index
        if value.size == 0 and rows.size and columns.size:
            if len(columns) != old.shape[1]:
                raise ValueError("only whole rows can be deleted")
            return self._counted(np.delete(old, rows, axis=0))
        new = self._filled(np.maximum(old.shape, [part.max(initial=-1) + 1 for part in index]), 0)
        new[: old.shape[0], : old.shape[1]] = old
        shape = (len(rows), len(columns))
        self._charge(math.prod(shape))
        if value.size != 1 and value.shape != shape and not (1 in shape and value.shape == shape[::-1]):
            raise ValueError("the two sides differ in size")
        new[np.ix_(rows, columns)] = value if value.size == 1 else value.reshape(shape)
        return new

    def _index(self, matrix: Array) -> tuple[Array, Array]:
        self._tokens.expect("(")
        start = self._tokens.start
        first = self._positions(matrix.shape[0])
        if self._tokens.accept(","):
            index = first, self._positions(matrix.shape[1])
        elif 1 in matrix.shape:
            self._tokens.seek(start)  # `end` meant the vector's length
            along, across = self._positions(matrix.size), np.zeros(1, int)
            index = (across, along) if len(matrix) == 1 else (along, across)
        else:
            raise ValueError("a matrix needs a row and a column index")
        self._tokens.expect(")")
        return index

    def _positions(self, extent: int) -> Array:
        if self._tokens.accept(":"):
            return np.arange(extent)
        self._extents.append(extent)
        value = self._expression().ravel(order="F")
        self._extents.pop()
        if value.dtype == bool:
            return np.flatnonzero(value)
        if not ((value >= 1) & (value % 1 == 0) & (value <= MAX_COMPUTED_VALUES)).all():
            raise ValueError("an index must be a whole number from 1")
        return value.astype(int) - 1

    def _expression(self, above: int = 0, in_row: bool = False) -> Any:
        tokens = self._tokens
        if tokens.token in ("-", "+", "~"):
            sign, operand = tokens.take(), self._expression(max(above, _SIGN_PRECEDENCE), in_row)
            left = self._counted(operand == 0 if sign == "~" else operand * float(sign + "1"))
        else:
            left = self._operand(in_row)
        while (precedence := _PRECEDENCE.get(tokens.token, 0)) > above:
            hugs_next = not tokens.code[tokens.end : tokens.end + 1].isspace()
            if in_row and tokens.token in "+-" and tokens.spaced and hugs_next:
                break  # [1 -2] is two numbers, [1 - 2] is one
            operator, right = tokens.take(), self._expression(precedence, in_row)
            if operator == ":":
                step, last = (
                    (right, self._expression(precedence, in_row)) if tokens.accept(":") else (1, right)
                )
                count = max(0, math.floor(((last - left) / step).item() + 1e-10) + 1)
                self._charge(count)
                left = left + step * np.arange(count)
            else:
                left = self._apply(operator, left, right)
        return left

    def _apply(self, operator: str, left: Array, right: Array) -> Array:
        if operator == "*" and left.size != 1 and right.size != 1:
            self._charge(left.size * right.shape[1])
            return left.astype(float) @ right
        if (operator in ("/", "^") and right.size != 1) or (operator == "^" and left.size != 1):
            raise ValueError(f"'{operator}' between matrices")
        self._charge(math.prod(np.broadcast_shapes(left.shape, right.shape)))
        return _OPERATORS[operator.lstrip(".")](left.astype(float), right.astype(float))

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
            value = self._expression()
            tokens.expect(")")
        elif tokens.token.lstrip(".")[:1].isdecimal():
            value = _matrix(float(tokens.take().lower().replace("d", "e")))
        elif self._extents and tokens.accept("end"):
            value = _matrix(self._extents[-1])
        else:
            value = self._reference(in_row)
        while tokens.accept("'") or tokens.accept(".'"):
            value = value.T
        return value

    def _reference(self, in_row: bool) -> Any:
        tokens = self._tokens
        name = self._name()
        called = tokens.token == "(" and not (in_row and tokens.spaced)
        if name in self.values:
            if not called:
                return self.values[name]
            rows, columns = self._index(self.values[name])
            self._charge(len(rows) * len(columns))
            return self.values[name][np.ix_(rows, columns)]
        if name in _NAMED_NUMBERS:
            return _matrix(_NAMED_NUMBERS[name])
        if name in ("true", "false"):
            return np.array([[name == "true"]])
        if name not in (*_FUNCTIONS, "find", "size", "zeros", "ones", "struct"):
            raise tokens.unexpected(f"'{name}'")
        arguments = []
        if tokens.accept("("):
            while not tokens.accept(")"):
                arguments.append(self._expression())
                tokens.accept(",")
        return self._call(name, arguments)

    def _call(self, name: str, arguments: list[Array]) -> Array | None:
        if name == "struct" and not arguments:
            return None
        if name in ("zeros", "ones"):
            sizes = [int(size) for argument in arguments for size in argument.ravel()]
            return self._filled(sizes * 2 if len(sizes) == 1 else sizes, name == "ones")
        if name == "size":
            shape = _matrix(arguments[0].shape)
            return shape[:, [int(arguments[1].item()) - 1]] if arguments[1:] else shape
        (argument,) = arguments
        if name == "find":
            found = _matrix(np.flatnonzero(self._counted(argument).T) + 1)
            return found if len(argument) == 1 else found.T
        return self._counted(_FUNCTIONS[name](argument.astype(float)))

    def _literal(self) -> Array:
        tokens = self._tokens
        if plain := tokens.plain_matrix():
            matrix, self._row_lines = plain
            return matrix
        tokens.expect("[")
        rows, lines = [], []
        while not tokens.accept("]"):
            line = tokens.line()
            items: list[Array] = []
            while tokens.token not in (";", "\n", "]"):
                if items and not tokens.accept(",") and not tokens.spaced:
                    raise tokens.unexpected()
                if tokens.token not in (";", "\n", "]"):
                    items.append(self._counted(self._expression(in_row=True)))
            if items := [item for item in items if item.size]:
                rows.append(np.hstack(items))
                lines += [line] * len(rows[-1])
                if (width := rows[-1].shape[1]) != rows[0].shape[1]:
                    raise tokens.refuse(f"this row has {width} numbers, but the first has {rows[0].shape[1]}")
            if tokens.token != "]":
                tokens.take()
        self._row_lines = lines
        return np.vstack(rows) if rows else np.zeros((0, 0))

    def _filled(self, shape: Any, value: float) -> Array:
        rows, columns = map(int, shape)
        self._charge(max(rows, 1) * max(columns, 1))
        return np.full((rows, columns), float(value))

    def _counted(self, matrix: Array) -> Array:
        self._charge(matrix.size)
        return matrix

    def _charge(self, count: int) -> None:
        self._computed += count
        if self._computed > MAX_COMPUTED_VALUES:
            raise self._tokens.refuse(
                f"the file computes more than the limit of {MAX_COMPUTED_VALUES:,} numbers"
            )


def _matrix(value: Any) -> Array:
    return np.array(value, dtype=float, ndmin=2)
