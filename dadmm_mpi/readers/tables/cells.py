"""What one cell of a table means: a number in some country's spelling, a gap, or text."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from dadmm_mpi.readers.unit_names import without_suffix, without_unit

_GAP_SIGNS = {"", "?", "-", "--", "---", "–", "—", "−", ".", "..", "...", "…", "\\n"}
_GAP_WORDS = {"na", "n/a", "n.a.", "n/e", "nan", "-nan", "null", "none", "missing"}
_MISSING = _GAP_SIGNS | _GAP_WORDS | {"<na>", "#n/a", "#na", "#nv"}

_SIGNS = str.maketrans(dict.fromkeys("−–‐‑", "-") | dict.fromkeys("\xa0\u202f\u2009", " ") | {"’": "'"})
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_CURRENCY = re.compile(r"(?:^|(?<=^[-+(]))[$€£¥] ?| ?[$€£¥]$")


def _spelling(decimal: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    mantissa = rf"(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[-+]?(?:(?:{mantissa})(?:[eEdD][-+]\d+|[eE]\d+)?|(?i:inf|infinity))")


_POINT = _spelling(".", ",")
_COMMA = _spelling(",", ".")


def trim(cell: str) -> str:
    """The cell without spaces and invisible marks at either end."""
    return cell.strip().strip("\u200b\u200e\u200f")


def is_missing(cell: str) -> bool:
    """Whether the cell is empty, or marks a gap as `NA` does."""
    return trim(cell).lower() in _MISSING


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    return readings(cell) != (None, None)


def number(cell: str) -> float | None:
    """The cell's value, with a decimal point where it could have either mark."""
    point, comma = readings(cell)
    return comma if point is None else point


@lru_cache(maxsize=2**14)
def readings(cell: str) -> tuple[float | None, float | None]:
    """The cell's value if the decimal mark is a point, and if it is a comma; None where it has none."""
    text = _CURRENCY.sub("", trim(cell).translate(_SIGNS).translate(_FULL_WIDTH).removeprefix("'"))
    if text.startswith('="') and text.endswith('"'):  # how exports stop Excel from reformatting
        text = text[2:-1]
    if text.startswith("(") and text.endswith(")") and "," not in text:  # an accountant's minus
        text = "-" + text[1:-1]
    scale = 100 if text.endswith("%") else 1
    text = text.removesuffix("%").rstrip()
    bare = text.replace(" ", "").replace("'", "").lower().replace("d", "e")
    return (
        float(bare.replace(",", "")) / scale if _POINT.fullmatch(text) else None,
        float(bare.replace(".", "").replace(",", ".")) / scale if _COMMA.fullmatch(text) else None,
    )


def marks_in(cells: list[str]) -> set[str]:
    """The decimal marks that these cells prove: 1.5 and 1,234.5 prove a point, 1.234 proves nothing."""
    joined = "\n".join(cells)
    possible = 2 if "." in joined and "," in joined else 1
    marks: set[str] = set()
    for point, comma in map(readings, cells):
        if (point is None) != (comma is None):
            marks.add("." if comma is None else ",")
        if len(marks) == possible:
            break
    return marks


def name_key(name: str) -> str:
    """A column's name without case, spaces and punctuation between words."""
    return re.sub(r"[\s_\-\u200b]+", "", unicodedata.normalize("NFKC", name).casefold())


def bare_key(name: str) -> str:
    """`name_key` of a name without its unit."""
    return name_key(without_unit(name))


def columns_called(column: str | int, names: Sequence[str]) -> list[int]:
    """The positions that a user may mean by a name, or by a position from 0 (from the end if negative)."""
    if not isinstance(column, str):
        return [int(column) % len(names)] if -len(names) <= column < len(names) else []
    if exact := [j for j, name in enumerate(names) if name == column]:
        return exact
    key = name_key(column)
    for shorten in (str, without_unit, lambda name: without_suffix(without_unit(name).strip())):
        if close := [j for j, name in enumerate(names) if name_key(shorten(name)) == key]:
            return close
    return []


def cell_of(value: object) -> str:
    """A value from a file that has types, such as a workbook, as the text of a cell."""
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return text + "0" if re.fullmatch(r"-?\d+\.\d{3}", text) else text  # 1.234 could pass for thousands
    return "" if value is None else str(value)


@lru_cache(maxsize=2**12)
def folded(text: str) -> str:
    """What the spellings of a name have in common. Single letters keep their case, which may well matter."""
    plain = " ".join(unicodedata.normalize("NFKC", text).split()).removesuffix(".")
    return plain.casefold() if len(plain) > 1 else plain
