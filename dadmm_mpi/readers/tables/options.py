"""What a user may state about a table's file."""

from typing import Literal, NamedTuple


class TableOptions(NamedTuple):
    """Each option is detected from the content when it is left out."""

    separator: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    header: bool | None = None
    sheet: str | int | None = None


DETECTED = TableOptions()
