"""The tokens of a MATLAB script."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.readers.text import quoted, refusal

_STRING = r"""'(?<![\w)\]}.']')(?:[^'\n]|'')*'|"[^"\n]*\""""
_NOT_CODE = re.compile(rf"{_STRING}|%.*|#.*|\.\.\..*\n?")
_NUMBER = r"(?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?"
_TOKEN = re.compile(rf"(?s)([ \t\r\xa0]*)({_STRING}|{_NUMBER}|\w+|\.[*/^']|[=~<>]=|&&|\|\||.|\Z)")
_CELL_PART = re.compile(rf"{_STRING}|\{{|\}}")


class Tokens:
    """A cursor over a script. `token` comes next (empty at the end), and is `spaced` if space leads it."""

    def __init__(self, text: str, path: Path) -> None:
        self.path = path
        self.code = _NOT_CODE.sub(_blank, _without_block_comments(text.replace("\u2212", "-")))
        self._counted = (0, 1)
        self.seek(0)

    def seek(self, position: int) -> None:
        match = _TOKEN.match(self.code, position)
        assert match
        self.spaced = bool(match[1])
        self.token = match[2]
        self.start, self.end = match.span(2)

    def take(self) -> str:
        token = self.token
        self.seek(self.end)
        return token

    def accept(self, token: str) -> bool:
        return self.token == token and bool(self.take())

    def expect(self, token: str) -> None:
        if not self.accept(token):
            raise self.unexpected()

    def line(self) -> int:
        since, line = self._counted if self._counted[0] <= self.start else (0, 1)
        line += self.code.count("\n", since, self.start) + self.code.count("\r", since, self.start)
        self._counted = (self.start, line)
        return line

    def refuse(self, cause: str) -> Exception:
        return refusal(self.path, cause, self.line())

    def unexpected(self, what: str = "") -> Exception:
        if not self.token and not what:
            return self.refuse("the file ends in the middle of a statement; is it cut short?")
        what = what or ("the end of this line" if self.token == "\n" else quoted(self.token))
        fix = "correct it, or save plain numbers with MATPOWER's savecase"
        return self.refuse(f"cannot evaluate {what}; {fix}")

    def plain_matrix(self) -> tuple[Array, list[int]] | None:
        """The quick way through `[ ... ]` when it holds numbers only: the matrix and its rows' lines."""
        close = self.code.find("]", self.end)
        body = self.code[self.end : max(close, 0)]
        rows = []
        lines = []
        line = self.line()
        for text in body.replace(",", " ").split("\n"):
            for row in text.split(";"):
                if row.strip():
                    rows.append(row.replace("\r", " "))
                    lines.append(line)
            line += 1 + text.count("\r")
        if rows:
            with suppress(ValueError):
                matrix = np.loadtxt(rows, ndmin=2, comments=None)
                self.seek(close + 1)
                return matrix, lines
        return None

    def skip_cell_array(self) -> None:
        depth = 0
        for match in _CELL_PART.finditer(self.code, self.start):
            depth += {"{": 1, "}": -1}.get(match[0], 0)
            if depth == 0:
                return self.seek(match.end())
        raise self.refuse("this '{' is never closed; is the file cut short?")


def _blank(match: re.Match[str]) -> str:
    """Keep a string and drop a comment. A continuation becomes a carriage return, which counts as a line."""
    first = match[0][0]
    if first in "'\"":
        return match[0]
    return "\r" if first == "." else ""


def _without_block_comments(text: str) -> str:
    if "%{" not in text:
        return text
    lines = []
    depth = 0
    for line in text.split("\n"):
        if line.strip() == "%{":
            depth += 1
        lines.append("" if depth else line)
        if depth and line.strip() == "%}":
            depth -= 1
    return "\n".join(lines)
