"""From delimited text to rows of cells, each with its line."""

import csv
import re
from collections import Counter
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from dadmm_mpi.readers.tables.cells import is_missing, is_number
from dadmm_mpi.readers.text import refusal

WHITESPACE = " "
COMMENT_MARKS = ("#", "%", "//")

_NAMED = {"tab": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}
_NAMED |= {"\\t": "\t", "whitespace": " "}
_SAMPLE_LINES = 100  # from which the separator is detected
_SAMPLE_WIDTH = 20_000  # characters of each
_SCORED_ROWS, _SCORED_CELLS = 20, 50  # of the sample's last rows, tried as numbers


class Row(NamedTuple):
    """The cells of one row, and the line of the file on which it starts."""

    line: int
    cells: tuple[str, ...]


class TableRows(NamedTuple):
    """A file's rows, before its titles, header and data are told apart."""

    rows: list[Row]
    separator: str | None  # None in a workbook


class _Fit(NamedTuple):
    """How well a separator explains some lines."""

    separator: str
    regular: int  # lines that have the usual number of cells
    numeric: float  # share of their cells that are numbers


def split_text(text: str, path: Path, separator: str | None, decimal: str | None) -> TableRows:
    """The rows that hold anything, and the separator that was used."""
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?[,; \t]*', lines[0], re.IGNORECASE):
        lines[0] = ""
        separator = separator or declared[1]
    separator = _NAMED.get(separator.lower(), separator) if separator else _detect_separator(lines, decimal)
    if len(separator) != 1 or separator in '"\n\r':
        raise refusal(path, f"the separator '{separator}' must be one character, `tab` or `whitespace`")
    try:
        rows = _split(lines, separator)
    except csv.Error as error:
        line = next((number for number, line in enumerate(lines, 1) if line.count('"') % 2), None)
        raise refusal(path, f"a quote is not closed, or a cell is too long ({error})", line) from None
    if text.count('"') % 2:
        for line, cells in rows:
            if any("\n" in cell and (separator in cell or cell.endswith("\n")) for cell in cells):
                raise refusal(path, "a quote opens here and is not closed", line)
    return TableRows(rows, separator)


def _split(lines: list[str], separator: str) -> list[Row]:
    if not any('"' in line for line in lines):
        mark = None if separator == WHITESPACE else separator
        blank = " \t\xa0" + separator
        return [Row(n, tuple(line.split(mark))) for n, line in enumerate(lines, 1) if line.strip(blank)]
    if separator == WHITESPACE:
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    rows = []
    start = 1
    for cells in reader:
        if "".join(cells).strip():
            rows.append(Row(start, tuple(cells)))
        start = reader.line_num + 1
    return rows


def _detect_separator(lines: list[str], decimal: str | None) -> str:
    filled = (line for line in lines if line.strip() and not line.lstrip().startswith(COMMENT_MARKS))
    sample = [line[:_SAMPLE_WIDTH] for line in islice(filled, _SAMPLE_LINES)]
    fits = list(filter(None, (_fit(sample, separator) for separator in "\t;|,")))
    best = max(fits, key=lambda fit: (round(fit.numeric, 2), fit.regular), default=None)
    if best and best.separator == "," and _is_one_column(sample, decimal):
        return ";"
    if best and best.separator == "," and fits[0].regular >= best.regular:
        best = fits[0]  # a comma has other uses; the rarer separators do not
    spaces = _fit(sample, WHITESPACE)
    if spaces and not best and not _is_one_column_of_phrases(sample):
        return WHITESPACE
    if spaces and best and spaces.regular >= best.regular:
        aligned_by_tabs = best.separator == "\t" and 2 * best.regular <= spaces.regular
        if aligned_by_tabs or spaces.numeric > max(best.numeric, 0.5):
            return WHITESPACE
    return best.separator if best else ";"  # one column, whose commas are decimal


def _fit(sample: list[str], separator: str) -> _Fit | None:
    try:
        rows = [row.cells for row in _split(sample, separator)]
    except csv.Error:
        return None
    widths = Counter(len(cells) for cells in reversed(rows) if len(cells) > 1)
    # Titles and footnotes may outnumber the rows of a short table.
    if not widths or (len(rows[-1]) == 1 and widths.total() < max(2, len(rows) / 3)):
        return None
    width, regular = widths.most_common(1)[0]
    scored = [row[:_SCORED_CELLS] for row in rows[-_SCORED_ROWS:] if len(row) == width]
    cells = [cell for row in scored for cell in row if not is_missing(cell)]
    return _Fit(separator, regular, sum(map(is_number, cells)) / max(len(cells), 1))


def _is_one_column(sample: list[str], decimal: str | None) -> bool:
    """Whether lines such as `1,5` are single numbers with a decimal comma, and not pairs."""
    titled = not is_number(sample[0])
    lines = sample[1:] if titled else sample
    body = [line.strip() for line in lines if not is_missing(line)]
    if decimal == "." or not all(is_number(line) and line.count(",") <= 1 for line in body):
        return False
    if titled:
        return "," not in sample[0] and not any("." in line.partition(",")[2] for line in body)
    return decimal == "," or any(re.fullmatch(r"[^,]*|.*,0\d+", line) for line in body)


def _is_one_column_of_phrases(sample: list[str]) -> bool:
    """Whether the lines are a header of several words over single values."""
    return len(sample) > 1 and all(len(line.split()) == 1 for line in sample[1:])
