"""Headers whose names are numbers, as pandas gives them to columns that have none."""

from pathlib import Path

from dadmm_mpi.readers.tables.cells import is_number, trim
from dadmm_mpi.readers.tables.rows import Row
from dadmm_mpi.readers.text import refusal

_MAX_CHANCE_COUNT = 3  # cells, as in 0,1,2


def is_numbered_header(row: Row, columns: list[tuple[str, ...]]) -> bool:
    """Whether the row holds names that count up, such as `0,1,2,target`, `,0,1` or `id,2019,2020`."""
    pairs = list(zip(map(trim, row.cells), columns, strict=False))
    counts = [(cell, column) for cell, column in pairs if is_number(cell)]
    if len(pairs) == 2 and pairs[1][0] == "0" and not pairs[0][0][:1].isdecimal():  # a Series with its index
        return not pairs[0][0] or all(trim(cell)[:1].isdecimal() for cell in pairs[0][1])
    if [cell for cell, _ in counts] == ["0"] and not any(trim(cell).isdecimal() for cell in counts[0][1]):
        return any(cell[:1].isalpha() and all(map(is_number, column)) for cell, column in pairs)
    if len(counts) < 2 or not all(cell.isdecimal() and len(cell) < 9 for cell, _ in counts):
        return False
    if any(int(cell) != int(counts[0][0]) + step for step, (cell, _) in enumerate(counts)):
        return False
    if any(not is_number(cell) and all(map(is_number, column)) for cell, column in pairs):
        return True
    if counts[0][0] != "0":
        return False
    if not pairs[0][0] or any(not any(map(is_number, column)) for _, column in counts):
        return True  # above an index, or above words
    fractions = [not any(trim(cell).lstrip("-").isdecimal() for cell in column) for _, column in counts]
    return len(columns[0]) >= 3 and (all(fractions) or (len(counts) > 2 and any(fractions)))


def check_counting_row(row: Row, path: Path) -> list[str]:
    """Note or refuse a first row `0,1,2,…`, which may be pandas' header. A short one may be chance."""
    if len(row.cells) < 2 or list(map(trim, row.cells)) != list(map(str, range(len(row.cells)))):
        return []
    if len(row.cells) > _MAX_CHANCE_COUNT:
        cause = "this row may be data, or the header that pandas writes; set `header` to false or true"
        raise refusal(path, cause, row.line)
    return [f"line {row.line} is taken for data; if it is the header that pandas writes, set `header: true`"]
