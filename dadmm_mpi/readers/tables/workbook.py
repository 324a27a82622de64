"""From an xlsx workbook to rows of cells, each with its line."""

import io
import warnings
from pathlib import Path
from typing import Any

from dadmm_mpi.errors import suggest
from dadmm_mpi.readers.tables.cells import cell_of, is_number, name_key
from dadmm_mpi.readers.tables.rows import Row
from dadmm_mpi.readers.text import refusal

MAX_WORKBOOK_BYTES = 2**30
_SAMPLE_ROWS = 50  # which tell a sheet of data from one of remarks


def split_workbook(data: bytes, path: Path, sheet: str | int | None) -> list[Row]:
    """The rows of the given sheet, or of the only one that holds data."""
    import zipfile

    import openpyxl

    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MAX_WORKBOOK_BYTES:
            raise ValueError("it unpacks to more than 1 GB")
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            shown = [page for page in book.worksheets if sheet is not None or page.sheet_state == "visible"]
            sheets = {page.title: _sheet_rows(page) for page in shown}
    except Exception as error:  # a damaged archive fails in many ways
        raise refusal(path, f"not a readable xlsx workbook ({error}); save it as xlsx or CSV") from None
    return sheets[_choose_sheet(sheets, path, sheet)]


def _choose_sheet(sheets: dict[str, list[Row]], path: Path, sheet: str | int | None) -> str:
    if sheet is None:
        filled = [name for name, rows in sheets.items() if rows]
        tables = [name for name in filled if _has_numbers(sheets[name])]
        choices = tables or filled
        if len(choices) == 1:
            return choices[0]
        cause = f"several sheets hold data; set `sheet` to one of {', '.join(choices)}"
        raise refusal(path, cause if choices else "the workbook is empty")
    for name in sheets:
        if name_key(name) == name_key(str(sheet)):
            return name
    if isinstance(sheet, int) and -len(sheets) <= sheet < len(sheets):
        return list(sheets)[sheet]
    raise refusal(path, f"there is no sheet '{sheet}'; {suggest(sheet, sheets)}")


def _has_numbers(rows: list[Row]) -> bool:
    return any(is_number(cell) for row in rows[1:_SAMPLE_ROWS] for cell in row.cells)


def _sheet_rows(page: Any) -> list[Row]:
    page.reset_dimensions()  # some writers state a wrong size
    rows = [(n, [cell_of(value) for value in values]) for n, values in enumerate(page.values, 1)]
    rows = [(n, cells) for n, cells in rows if "".join(cells).strip()]
    width = max((len(cells) for _, cells in rows), default=0)
    return [Row(n, (*cells, *[""] * (width - len(cells)))) for n, cells in rows]
