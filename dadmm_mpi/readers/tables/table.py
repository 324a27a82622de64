"""A table's columns, as numbers or as text."""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import InputError, suggest
from dadmm_mpi.readers.tables.cells import columns_called, is_missing, is_number, marks_in, readings, trim
from dadmm_mpi.readers.tables.layout import Layout
from dadmm_mpi.readers.text import quoted, refusal

_COULD_BE_THOUSANDS = re.compile(r"(?m)^[^\w\n]*[1-9]\d{0,2}[.,]\d{3}[^\w\n]*$")
_SET_HEADER = "set `header: true` if this row holds names"
_FIRST_CELLS = 100  # of a column, which mostly prove its decimal point
_SAMPLE_CELLS = 100_000  # of a table, searched for its decimal mark


class _Parsed(NamedTuple):
    """A column as numbers."""

    values: Array  # NaN where the cell is missing or text
    text_rows: list[int]  # the rows that hold text


class Table:
    """Named columns of cells, read as numbers or as text on request.

    `lines` holds the file line of each row, `row_numbers` its place among the file's rows of data, and
    `notes` says in words what was left out.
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
        self.row_numbers: Sequence[int] = range(len(layout.lines))
        self.captions = layout.captions
        self.index_columns = layout.index_columns
        self.notes = [f"{self.path.name}: {note}" for note in layout.notes]
        self._shares_lines = layout.shares_lines
        self._cells = layout.cells
        self._separator = separator
        self.decimal = decimal
        self._parsed: dict[int, _Parsed] = {}

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def columns(self) -> range:
        return range(len(self.names))

    def refusal(self, cause: str, row: int | None = None) -> InputError:
        """The error for a fault in this table, at a row's line if one is given."""
        if row is not None and self._shares_lines:
            cause = f"in record {self.row_numbers[row] + 1}, {cause}"
        return refusal(self.path, cause, None if row is None else self.lines[row])

    def note(self, text: str) -> None:
        """Tell the user how something in this file was read."""
        self.notes.append(f"{self.path.name}: {text}")

    def has(self, column: str | int) -> bool:
        return bool(columns_called(column, self.names))

    def find(self, column: str | int) -> int:
        """The position of a column given by name, or by position from 0 (from the end if negative)."""
        matches = columns_called(column, self.names)
        if len(matches) == 1:
            return matches[0]
        if matches:
            cause = f"several columns are called '{column}'; give a position: {', '.join(map(str, matches))}"
        elif isinstance(column, str) and self.has_header:
            cause = f"there is no column '{column}'; {suggest(column, self.names)}"
        else:
            cause = f"there is no column {column!r}; give a position from 0 to {len(self.names) - 1}"
            if not self.has_header:
                cause += " (the file has no header)"
        raise self.refusal(cause)

    def is_numeric(self, column: str | int) -> bool:
        """Whether at least half of the cells that are not missing are numbers."""
        values, text_rows = self._parse(self.find(column))
        return int(np.count_nonzero(~np.isnan(values))) >= len(text_rows)

    def numbers(self, column: str | int, missing_ok: bool = False, *, infinite_ok: bool = False) -> Array:
        """A column's values. Text is refused, and so are gaps and infinities unless they are allowed."""
        position = self.find(column)
        values, text_rows = self._parse(position)
        if text_rows:
            header = "remove the row if it is a second header" if self.has_header else _SET_HEADER
            is_data = self.has_header and any(trim(cell)[:1].isdecimal() for cell in self._cells[0])
            fix = f"correct it, or {header}" if text_rows[0] == 0 and not is_data else "correct it"
            raise self._cell_refusal(text_rows[0], position, f"is not a number; {fix}")
        if not missing_ok and np.isnan(values).any():
            row = int(np.isnan(values).argmax())
            raise self._cell_refusal(row, position, "is a missing value; fill it in or remove the row")
        if not infinite_ok and np.isinf(values).any():
            raise self._cell_refusal(int(np.isinf(values).argmax()), position, "is not a finite number")
        return values.copy()

    def texts(self, column: str | int) -> list[str | None]:
        """The trimmed cells, with None for those that are missing."""
        cells = self._column(self.find(column))
        # `None` is a common category, and a gap only among numbers.
        labels = () if "None" not in cells or self.is_numeric(column) else ("None",)
        meaning = {cell: trim(cell) for cell in set(cells) if cell in labels or not is_missing(cell)}
        return list(map(meaning.get, cells))

    def join(self, date: str | int, time: str | int) -> int:
        """Add a column of dates with their times, and give its position."""
        first = self.find(date)
        second = self.find(time)
        if len(self._cells) < len(self):
            raise self.refusal("this table holds only numbers, and no dates and times to join")
        # A workbook gives each date the time of midnight.
        days = [trim(cell).removesuffix(" 00:00:00") for cell in self._column(first)]
        joined = [f"{day} {trim(cell)}" for day, cell in zip(days, self._column(second), strict=True)]
        self._cells = np.column_stack([self._cells, np.array(joined, dtype=object)])
        self.names = [*self.names, f"{self.names[first]} {self.names[second]}"]
        return len(self.names) - 1

    def subset(self, rows: Sequence[int]) -> "Table":
        """A table of these rows only. Bad cells in the other rows are then no error."""
        cells = np.column_stack([np.array(self._column(j), dtype=object)[list(rows)] for j in self.columns])
        part = self.with_cells(self.names if self.has_header else None, cells, [self.lines[k] for k in rows])
        part.row_numbers = [self.row_numbers[row] for row in rows]
        part.index_columns = self.index_columns
        part._shares_lines = self._shares_lines
        return part

    def with_cells(self, names: list[str] | None, cells: Array, lines: list[int]) -> "Table":
        """Another table from the same file, with this one's notes, captions and spelling of numbers."""
        other = Table(
            self.path, Layout(names, cells, lines, [], self.captions), self._separator, self.decimal
        )
        other.notes = [*self.notes]
        other._marks = self._marks  # the cells left out may be those that prove the decimal mark
        return other

    def columns_like(self, names: re.Pattern[str]) -> list[int]:
        """The positions of the columns whose names match the pattern."""
        return [j for j, name in enumerate(self.names) if names.search(name)]

    def labels(self, columns: list[int]) -> list[str]:
        """The distinct texts in these columns."""
        return sorted({text for j in columns for text in self.texts(j) if text})

    def _column(self, position: int) -> list[str]:
        return self._cells[:, position].tolist()

    def _cell_refusal(self, row: int, position: int, cause: str) -> InputError:
        cell = quoted(trim(self._column(position)[row]))
        return self.refusal(f"{cell} in column '{self.names[position]}' {cause}", row)

    def _parse(self, position: int) -> _Parsed:
        if position not in self._parsed:
            cells = self._column(position)
            mark = self.decimal or self._decimal_mark(cells, position)
            plain = _plain_numbers(cells, mark)
            self._parsed[position] = self._parse_each(cells, mark) if plain is None else _Parsed(plain, [])
        return self._parsed[position]

    def _parse_each(self, cells: list[str], mark: str) -> _Parsed:
        meaning: dict[str, float | None] = {}
        for cell in set(cells):
            point, comma = readings(cell)
            first, second = (point, comma) if mark == "." else (comma, point)
            meaning[cell] = first if first is not None or self.decimal else second
        text = {cell for cell, value in meaning.items() if value is None and not is_missing(cell)}
        values = np.array([meaning[cell] for cell in cells], dtype=float)
        return _Parsed(values, [row for row, cell in enumerate(cells) if cell in text])

    def _decimal_mark(self, cells: list[str], position: int) -> str:
        """Settle cells such as 1.234 from their column, then from the whole table."""
        joined = "\n".join(cells)
        if "," not in joined and (
            "." not in joined or any("." in marks_in([cell]) for cell in cells[:_FIRST_CELLS])
        ):
            return "."
        ambiguous = _COULD_BE_THOUSANDS.search(joined)
        if not ambiguous or not is_number(ambiguous[0]):
            return "," if "," in joined else "."  # each cell speaks for itself
        marks = marks_in(cells) or self._marks
        if len(marks) == 1:
            return next(iter(marks))
        if "," not in joined and self._separator != ";":
            return "."
        row = next(row for row, cell in enumerate(cells) if _COULD_BE_THOUSANDS.match(cell))
        raise self._cell_refusal(row, position, "may have decimals or thousands; set `decimal` to '.' or ','")

    @cached_property
    def _marks(self) -> set[str]:
        return marks_in(self._cells[:: 1 + self._cells.size // _SAMPLE_CELLS].ravel().tolist())


class NumberTable(Table):
    """A table whose numbers are already in hand."""

    def __init__(self, path: Path, head: Layout, values: Array) -> None:
        super().__init__(path, head, None, ".")
        if values.shape != (len(self), len(self.names)):
            raise ValueError("the numbers do not fill the table")
        self._parsed = {j: _Parsed(column, []) for j, column in enumerate(values.T)}

    def _column(self, position: int) -> list[str]:
        return [repr(value).removesuffix(".0") for value in self._parsed[position].values.tolist()]


def _plain_numbers(cells: list[str], mark: str) -> Array | None:
    """The quick way through a column of plain numbers and gaps; None if it holds anything else."""
    joined = "\n".join(cells)
    if "_" in joined or (mark == "," and "." in joined):
        return None
    spelled = joined.replace(",", ".").split("\n") if mark == "," else cells
    if len(spelled) != len(cells):
        return None
    with suppress(ValueError):
        return np.array(spelled, dtype=float)
    with suppress(ValueError):
        return np.array(["nan" if is_missing(cell) else cell for cell in spelled], dtype=float)
    return None
