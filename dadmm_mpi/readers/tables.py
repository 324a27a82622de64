"""Tables of data: delimited text, xlsx and LIBSVM."""

import io
import re
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import suggest
from dadmm_mpi.readers.cells import is_missing, is_number, marks_shown, name_key, readings, trim, without_unit
from dadmm_mpi.readers.layout import Layout, arrange
from dadmm_mpi.readers.libsvm import is_libsvm, read_libsvm
from dadmm_mpi.readers.rows import WHITESPACE, split_text, split_workbook
from dadmm_mpi.readers.text import decode, quoted, read_bytes, refusal

_HEAD_LINES = 400
_COULD_BE_THOUSANDS = re.compile(r"(?m)^\W*[1-9]\d{0,2}[.,]\d{3}\W*$")


class _Parsed(NamedTuple):
    values: Array  # NaN where the cell is missing or text
    strays: list[int]  # the rows that hold text


class Table:
    """Named columns of cells, read as numbers or as text on request.

    `lines` holds the file line of each row, and `notes` says in words what was left out.
    """

    def __init__(
        self, path: Path, layout: Layout, separator: str | None, decimal: str | None, is_sparse: bool = False
    ) -> None:
        self.path = Path(path)
        self.has_header = layout.names is not None
        self.names = layout.names or [str(j) for j in range(layout.cells.shape[1])]
        self.is_sparse = is_sparse  # LIBSVM: the label comes first, and a column that is not there is zero
        self.default_target = 0 if is_sparse else len(self.names) - 1
        self.lines = layout.lines
        self.notes = layout.notes
        self._cells = layout.cells
        self._separator = separator
        self._decimal = decimal
        self._parsed: dict[int, _Parsed] = {}

    def __len__(self) -> int:
        return len(self.lines)

    def has(self, column: str | int) -> bool:
        return bool(self._matches(column))

    def find(self, column: str | int) -> int:
        """The position of a column given by name, or by position from 0 (from the end if negative)."""
        matches = self._matches(column)
        if len(matches) == 1:
            return matches[0]
        if matches:
            cause = f"several columns are called '{column}'; give a position: {', '.join(map(str, matches))}"
        elif isinstance(column, str) and self.has_header:
            cause = f"there is no column '{column}'; {suggest(column, self.names)}"
        else:
            cause = f"there is no column {column!r}; give a position from 0 to {len(self.names) - 1}"
            cause += "" if self.has_header else " (the file has no header)"
        raise refusal(self.path, None, cause)

    def is_numeric(self, column: str | int) -> bool:
        """Whether at least half of the cells that are not missing are numbers."""
        values, strays = self._parse(self.find(column))
        return int(np.count_nonzero(~np.isnan(values))) >= len(strays)

    def numbers(self, column: str | int, missing_ok: bool = False, *, infinite_ok: bool = False) -> Array:
        position = self.find(column)
        values, strays = self._parse(position)
        if strays:
            may_be_header = strays[0] == 0 and not self.has_header
            fix = "set `header: true` if this row holds names" if may_be_header else "correct it"
            raise self._refusal(strays[0], position, f"is not a number; {fix}")
        if not missing_ok and np.isnan(values).any():
            row = int(np.isnan(values).argmax())
            raise self._refusal(row, position, "is a missing value; fill it in or remove the row")
        if not infinite_ok and np.isinf(values).any():
            raise self._refusal(int(np.isinf(values).argmax()), position, "is not a finite number")
        return values.copy()

    def texts(self, column: str | int) -> list[str | None]:
        """The trimmed cells, with None for those that are missing."""
        cells = self._column(self.find(column))
        # `None` is a common category, and a gap only among numbers.
        labels = () if "None" not in cells or self.is_numeric(column) else ("None",)
        meaning = {
            cell: None if is_missing(cell) and cell not in labels else trim(cell) for cell in set(cells)
        }
        return [meaning[cell] for cell in cells]

    def _column(self, position: int) -> list[str]:
        return self._cells[:, position].tolist()

    def _refusal(self, row: int, position: int, cause: str) -> Exception:
        cell = quoted(trim(self._column(position)[row]))
        return refusal(self.path, self.lines[row], f"{cell} in column '{self.names[position]}' {cause}")

    def _matches(self, column: str | int) -> list[int]:
        count = len(self.names)
        if not isinstance(column, str):
            return [int(column) % count] if -count <= column < count else []
        if exact := [j for j, name in enumerate(self.names) if name == column]:
            return exact
        key = name_key(column)
        close = [j for j, name in enumerate(self.names) if name_key(name) == key]
        return close or [j for j, name in enumerate(self.names) if name_key(without_unit(name)) == key]

    def _parse(self, position: int) -> _Parsed:
        if position not in self._parsed:
            cells = self._column(position)
            mark = self._decimal or self._decimal_mark(cells, position)
            plain = _plain_numbers(cells, mark)
            self._parsed[position] = self._parse_each(cells, mark) if plain is None else _Parsed(plain, [])
        return self._parsed[position]

    def _parse_each(self, cells: list[str], mark: str) -> _Parsed:
        meaning: dict[str, float | None] = {}
        for cell in set(cells):
            point, comma = readings(cell)
            first, second = (point, comma) if mark == "." else (comma, point)
            meaning[cell] = first if first is not None or self._decimal else second
        text = {cell for cell, value in meaning.items() if value is None and not is_missing(cell)}
        values = np.array([meaning[cell] for cell in cells], dtype=float)
        return _Parsed(values, [row for row, cell in enumerate(cells) if cell in text])

    def _decimal_mark(self, cells: list[str], position: int) -> str:
        """Settle cells such as 1.234 from their column, then from the whole table."""
        joined = "\n".join(cells)
        if "," not in joined and ("." not in joined or any("." in marks_shown(cell) for cell in cells[:100])):
            return "."
        doubtful = _COULD_BE_THOUSANDS.search(joined)
        if not doubtful or not is_number(doubtful[0]):
            return "," if "," in joined else "."  # each cell speaks for itself
        marks = _marks_in(cells) or self._marks
        if len(marks) == 1:
            return next(iter(marks))
        if "," not in joined and self._separator != ";":
            return "."
        row = next(row for row, cell in enumerate(cells) if _COULD_BE_THOUSANDS.match(cell))
        raise self._refusal(row, position, "may have decimals or thousands; set `decimal` to '.' or ','")

    @cached_property
    def _marks(self) -> set[str]:
        return _marks_in(self._cells[:: 1 + self._cells.size // 100_000].ravel().tolist())


class _PlainTable(Table):
    """A long table of plain numbers, parsed in one go. Its lines are split into cells only on request."""

    def __init__(self, path: Path, head: Layout, body: dict[int, str], separator: str) -> None:
        super().__init__(path, head._replace(lines=list(body)), separator, ".")
        self._body = list(body.values())
        self._delimiter = None if separator == WHITESPACE else separator
        values = np.loadtxt(self._body, delimiter=self._delimiter, comments=None, ndmin=2)
        if values.shape != (len(body), len(self.names)):
            raise ValueError("the table has columns that are left out")
        self._parsed = {j: _Parsed(column, []) for j, column in enumerate(values.T)}

    def _column(self, position: int) -> list[str]:
        return [line.split(self._delimiter)[position] for line in self._body]


def _read_plain(text: str, path: Path, separator: str | None, header: bool | None) -> Table | None:
    """The quick way through a long table; None if it is short or holds anything but plain numbers."""
    lines = text.split("\n")
    if len(lines) < 2 * _HEAD_LINES:
        return None
    try:
        rows, separator = split_text("\n".join(lines[:_HEAD_LINES]), path, separator, None)
        head = arrange(rows, path, separator, header)
        if separator == ";" and "." not in _marks_in(head.cells.ravel().tolist()):
            return None  # its points may group thousands
        first = head.lines[0]
        body = {number: line for number, line in enumerate(lines[first - 1 :], first) if line.strip()}
        return _PlainTable(path, head, body, separator)
    except ValueError:  # the careful way finds the cause
        return None


def _marks_in(cells: list[str]) -> set[str]:
    joined = "\n".join(cells)
    possible = 1 + ("." in joined and "," in joined)
    marks: set[str] = set()
    for cell in cells:
        marks |= marks_shown(cell)
        if len(marks) == possible:
            break
    return marks


def _plain_numbers(cells: list[str], mark: str) -> Array | None:
    """The quick way through a column of plain numbers and gaps; None if it holds anything else."""
    joined = "\n".join(cells)
    if "_" in joined or (mark == "," and "." in joined):
        return None
    spelled = joined.replace(",", ".").split("\n") if mark == "," else cells
    if len(spelled) != len(cells):
        return None
    try:
        return np.array(spelled, dtype=float)
    except ValueError:
        try:
            return np.array(["nan" if is_missing(cell) else cell for cell in spelled], dtype=float)
        except ValueError:
            return None


def read_table(
    path: Path,
    *,
    separator: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> Table:
    """Read a table. Each option is detected from the content when it is left out."""
    if decimal not in (None, ".", ","):
        raise refusal(path, None, f"`decimal` must be '.' or ',', not '{decimal}'")
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise refusal(path, None, "this is an old or encrypted Excel file; save it as xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        return Table(path, arrange(split_workbook(data, path, sheet), path, None, header), None, decimal)
    if sheet is not None:
        raise refusal(path, None, "`sheet` is given, but this is not an xlsx workbook")
    text = decode(data, path, encoding)
    if re.match(r"\s*(<[?!]|<html|\{\s*\"|\[\s*[\[{]|version https://git-lfs)", text, re.IGNORECASE):
        raise refusal(path, 1, "this is a web page, XML, JSON or a Git LFS pointer, not a table; export CSV")
    if separator is None and is_libsvm(text):
        return Table(path, read_libsvm(text, path), None, ".", is_sparse=True)
    if decimal != "," and (plain := _read_plain(text, path, separator, header)):
        return plain
    rows, separator = split_text(text, path, separator, decimal)
    return Table(path, arrange(rows, path, separator, header), separator, decimal)


def read_matrix(path: Path) -> Array:
    """A two-dimensional array of finite numbers, from a table or a .npy file."""
    data = read_bytes(path)
    if not data.startswith(b"\x93NUMPY"):
        table = read_table(path)
        labelled = table.has_header and table.texts(0) == table.names[1:]
        return np.column_stack([table.numbers(j) for j in range(labelled, len(table.names))])
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
    except Exception as error:  # a damaged header fails in many ways
        raise refusal(path, None, f"not a readable array of numbers ({error})") from None
    if array.dtype.kind not in "biuf" or array.ndim > 2 or not array.size or not np.isfinite(array).all():
        raise refusal(
            path, None, f"expected a matrix of finite numbers, not {array.dtype} of shape {array.shape}"
        )
    return array.astype(float).reshape(len(array) if array.ndim else 1, -1)
