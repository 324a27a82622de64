"""The sparse format of LIBSVM and SVMlight: `label index:value index:value ...`."""

import re
from pathlib import Path

import numpy as np

from dadmm_mpi.readers.tables.layout import Layout
from dadmm_mpi.readers.text import quoted, refusal

MAX_CELLS = 200_000_000
_HEAD = 2**20  # characters, within which the format shows itself

_ROW = re.compile(
    r"(?m)^[ \t]*[-+]?[\d.]+(?:[eE][-+]?\d+)?(?:[ \t]+qid:\d+)?(?:[ \t]+\d+:[-+.\deE]+)+[ \t]*(?:#.*)?$"
)


def is_libsvm(text: str) -> bool:
    """Whether the first line that holds more than a label has this form."""
    lines = (line for line in text[:_HEAD].split("\n") if len(line.partition("#")[0].split()) > 1)
    return bool(_ROW.match(next(lines, "")))


def read_libsvm(text: str, path: Path) -> Layout:
    """A dense table: the label, then a column for each index."""
    labels = []
    lines = []
    rows = []
    for number, line in enumerate(text.split("\n"), 1):
        if fields := line.partition("#")[0].split():
            labels.append(fields[0])
            lines.append(number)
            rows.append(_entries(fields[1:], path, number))
    first = 0 if any(0 in row for row in rows) else 1
    last = max(max(row, default=0) for row in rows)
    if last * len(rows) > MAX_CELLS:
        raise refusal(path, f"{len(rows):,} rows of {last:,} features pass the limit of {MAX_CELLS:,} cells")
    cells = np.full((len(rows), last - first + 2), "0", dtype=object)
    cells[:, 0] = labels
    for position, row in enumerate(rows):
        cells[position, [index - first + 1 for index in row]] = list(row.values())
    return Layout(["label", *map(str, range(first, last + 1))], cells, lines, [])


def _entries(fields: list[str], path: Path, line: int) -> dict[int, str]:
    entries = {}
    for field in fields:
        index, _, value = field.partition(":")
        if index == "qid":
            continue
        if not (index.isdecimal() and len(index) < 19 and value):
            raise refusal(path, f"{quoted(field)} is not of the LIBSVM form index:value", line)
        if int(index) in entries:
            raise refusal(path, f"feature {index} is given twice", line)
        entries[int(index)] = value
    return entries
