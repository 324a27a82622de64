"""A small evaluator for the MATLAB in case files: assignments, indexing, arithmetic and `if`.

It has no loops and calls nothing outside its own table of functions. All else is refused with its line.
"""

from pathlib import Path
from typing import Any

import numpy as np

from dadmm_mpi.errors import InputError
from dadmm_mpi.readers.matpower.matlab_arithmetic import Arithmetic, as_matrix
from dadmm_mpi.readers.matpower.matlab_expressions import Expressions
from dadmm_mpi.readers.matpower.matlab_tokens import Tokens

Constants = dict[str, dict[str, int]]  # for each function such as idx_bus, what it returns, in order

_ENDS = (";", ",", "\n", "")


class Script:
    """The variables that a script leaves behind, under dotted names such as `mpc.bus`."""

    def __init__(self, text: str, path: Path, constants: Constants) -> None:
        self.values: dict[str, Any] = {}
        self.lines: dict[str, list[int]] = {}  # of each row, for matrices that are written out
        self.outputs: list[str] = []
        tokens = Tokens(text, path)
        self._tokens = tokens
        self._constants = constants
        self._arithmetic = Arithmetic(tokens.refuse)
        self._read = Expressions(tokens, self.values, self._arithmetic)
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
            self._open_ifs = max(self._open_ifs - 1, 0)
        elif tokens.accept("define_constants"):
            for table in self._constants.values():
                self.values |= {name: as_matrix(value) for name, value in table.items()}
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
        self.values |= {name: as_matrix(number) for name, number in zip(names, numbers, strict=False)}
        if self._tokens.accept("("):
            self._tokens.expect(")")

    def _branch(self) -> None:
        word = self._tokens.take()
        while word in ("if", "elseif"):
            condition = self._read.expression()
            if condition.size and condition.all():
                break
            word = self._skip_to(("elseif", "else", "end", "endif"))
        if not word.startswith("end"):
            self._open_ifs += 1

    def _skip_to(self, words: tuple[str, ...]) -> str:
        """Skip to the next of these words outside brackets and inner blocks, and return it."""
        blocks = 0
        brackets = 0
        while token := self._tokens.take():
            if token in "([{":
                brackets += 1
            elif token in ")]}":
                brackets -= 1
            if brackets:
                continue
            if not blocks and token in words:
                return token
            if token in ("if", "for", "while", "switch", "try"):
                blocks += 1
            elif token in ("end", "endif"):
                blocks -= 1
        raise self._tokens.unexpected()

    def _assignment(self) -> None:
        tokens = self._tokens
        name = self._read.name()
        index = self._read.index(self.values[name]) if tokens.token == "(" and name in self.values else None
        if not tokens.accept("="):
            raise tokens.unexpected(f"'{name}'")
        value = self._read.expression()
        if tokens.token not in _ENDS:
            raise tokens.unexpected()
        if index is None:
            self.values[name] = value
            self.lines[name] = self._read.row_lines
        else:
            self.values[name] = self._arithmetic.replaced(self.values[name], index, value)
