"""Tables of data: delimited text, xlsx, JSON, LIBSVM and files of arrays."""

import re
from pathlib import Path

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.readers.other_formats import naming_other_formats
from dadmm_mpi.readers.tables.arrays import is_array_file, read_array_table
from dadmm_mpi.readers.tables.cells import marks_in
from dadmm_mpi.readers.tables.json_tables import is_json, read_json_table
from dadmm_mpi.readers.tables.layout import Layout, find_layout
from dadmm_mpi.readers.tables.libsvm import is_libsvm, read_libsvm
from dadmm_mpi.readers.tables.options import DETECTED, TableOptions
from dadmm_mpi.readers.tables.rows import WHITESPACE, TableRows, split_text
from dadmm_mpi.readers.tables.table import NumberTable, Table
from dadmm_mpi.readers.tables.workbook import split_workbook
from dadmm_mpi.readers.text import decode, quoted, read_bytes, refusal

_ZIP = b"PK\x03\x04"
_HEAD_LINES = 400
_ARFF_HEAD = 100_000  # characters, for the comments above `@relation`
_PAIR_OR_FRACTION = re.compile(r"[-+]?\d+,(0|[1-9]\d*)")


class _PlainTable(NumberTable):
    """A long table of plain numbers, parsed in one go. Its lines are split into cells only on request."""

    def __init__(self, path: Path, head: Layout, body: dict[int, str], separator: str | None) -> None:
        self._body = list(body.values())
        self._delimiter = None if separator == WHITESPACE else separator
        values = np.loadtxt(self._body, delimiter=self._delimiter, comments=None, ndmin=2)
        super().__init__(path, head._replace(lines=list(body)), values)

    def _column(self, position: int) -> list[str]:
        return [line.split(self._delimiter)[position] for line in self._body]


def _read_plain(text: str, path: Path, separator: str | None, header: bool | None) -> Table | None:
    """The quick way through a long table; None if it is short or holds anything but plain numbers."""
    lines = text.split("\n")
    if len(lines) < 2 * _HEAD_LINES:
        return None
    try:
        rows, separator = split_text("\n".join(lines[:_HEAD_LINES]), path, separator, None)
        head = find_layout(rows, path, separator, header)
        if separator == ";" and "." not in marks_in(head.cells.ravel().tolist()):
            return None  # its points may group thousands
        first = head.lines[0]
        body = {number: line for number, line in enumerate(lines[first - 1 :], first) if line.strip()}
        return _PlainTable(path, head, body, separator)
    except ValueError:  # the careful way finds the cause
        return None


def _refuse_bare_commas(text: str, path: Path) -> None:
    """Refuse lines such as `1,5`, which may hold one number or two. A `1,05` or a lone `2` would tell."""
    lines = (line[0].strip() for line in re.finditer(r"(?m)^[ \t]*[^#%\s].*", text))
    first = next(lines, "")
    if _PAIR_OR_FRACTION.fullmatch(first) and all(map(_PAIR_OR_FRACTION.fullmatch, lines)):
        cause = f"lines such as {quoted(first)} may hold one number or two; set `decimal` to ',' or '.'"
        raise refusal(path, f"{cause}, or add a header")


def read_table(path: Path, options: TableOptions = DETECTED, wide: bool = False) -> Table:
    """Read a table in any format, known by its content.

    `wide` says that one column would be of no use, so that a line such as `1,5` is two cells.
    """
    with naming_other_formats(path):
        return _read(path, options, wide)


def _read(path: Path, options: TableOptions, wide: bool) -> Table:
    separator, decimal, encoding, header, sheet = options
    data = read_bytes(path)
    if is_array_file(data, path):
        return read_array_table(data, path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise refusal(path, "this is an old or encrypted Excel file; save it as xlsx or CSV")
    if data.startswith(_ZIP):
        return table_of(TableRows(split_workbook(data, path, sheet), None), path, options)
    if sheet is not None:
        raise refusal(path, "`sheet` is given, but this is not an xlsx workbook")
    text = decode(data, path, encoding)
    if is_json(text):
        return Table(path, read_json_table(text, path), None, decimal)
    if re.match(r"\s*(<[?!]|<html|version https://git-lfs)", text, re.IGNORECASE):
        raise refusal(path, "this is a web page, XML or a Git LFS pointer, not a table; export CSV", 1)
    if re.search(r"(?im)^@relation\s", text[:_ARFF_HEAD]):
        raise refusal(path, "ARFF is not read; export CSV")
    if separator is None and is_libsvm(text):
        return Table(path, read_libsvm(text, path), None, ".", is_sparse=True)
    if not (wide or separator or decimal or header):
        _refuse_bare_commas(text, path)
    plain = None if decimal == "," else _read_plain(text, path, separator, header)
    if plain:
        return plain
    return table_of(split_text(text, path, separator, decimal), path, options)


def read_rows(path: Path, options: TableOptions) -> TableRows | None:
    """All rows of delimited text or of a workbook, titles included. None for a file of arrays, or JSON."""
    data = read_bytes(path)
    if is_array_file(data, path):
        return None
    if data.startswith(_ZIP):
        return TableRows(split_workbook(data, path, options.sheet), None)
    text = decode(data, path, options.encoding)
    return None if is_json(text) else split_text(text, path, options.separator, options.decimal)


def table_of(split: TableRows, path: Path, options: TableOptions) -> Table:
    """The table among these rows."""
    layout = find_layout(split.rows, path, split.separator, options.header)
    return Table(path, layout, split.separator, options.decimal)


def read_matrix(path: Path) -> Array:
    """A two-dimensional array of finite numbers, from a table or a .npy file."""
    table = read_table(path, wide=True)
    labelled = table.has_header and table.texts(0) == table.names[1:]
    first = 1 if labelled else 0
    return np.column_stack([table.numbers(j) for j in range(first, len(table.names))])
