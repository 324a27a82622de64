"""Keeping those rows of a table that have given values in given columns: a config's `where`."""

from collections.abc import Mapping, Sequence

from dadmm_mpi.errors import suggest
from dadmm_mpi.readers.tables.cells import folded, number
from dadmm_mpi.readers.tables.table import Table


class RowFilter:
    """The values that are wanted in each column. It serves several tables, each with some of the columns."""

    def __init__(self, wanted: Mapping[str, Sequence[str]]) -> None:
        self._wanted = wanted
        self.unused = list(wanted)  # the columns that no table has had so far
        self.seen: list[str] = []  # the names of all those tables' columns

    def apply(self, table: Table, row_names: int | None = None) -> Table:
        """The rows that match in each of the columns that this table has.

        `row_names` is the column that names its rows. A market's zone and a vehicle may both be under `name`,
        so that column is passed over if an earlier table had it and no row matches here.
        """
        self.seen += table.names
        for column in filter(table.has, self._wanted):
            values = self._wanted[column]
            rows = _matching_rows(table.texts(column), values)
            position = table.find(column)
            if not rows and position == row_names and column not in self.unused:
                continue
            alternatives = " or ".join(f"'{value}'" for value in values)
            condition = f"{alternatives} in '{table.names[position]}'"
            if not rows:
                labels = table.labels([position])
                advice = suggest(values[0], labels) if labels else "that column is empty"
                raise table.refusal(f"`where` leaves no row, as none has {condition}; {advice}")
            for value in values:
                if not _matching_rows(table.texts(column), [value]):
                    advice = suggest(value, table.labels([position]))
                    table.note(f"`where` finds no row with '{value}' in '{table.names[position]}'; {advice}")
            table.note(f"`where` keeps the rows with {condition}: {len(rows):,} of {len(table):,}")
            table = table.subset(rows)
            self.unused = [other for other in self.unused if other != column]
        return table


def _matching_rows(cells: list[str | None], values: Sequence[str]) -> list[int]:
    wanted = set(map(_meaning, values))
    matches = {cell for cell in set(cells) if cell and _meaning(cell) in wanted}
    return [row for row, cell in enumerate(cells) if cell in matches]


def _meaning(text: str) -> float | str:
    """What the spellings of a number, or of a name, have in common."""
    if text.isdecimal():
        return int(text)  # a long id has more digits than a float
    value = number(text)
    return folded(text) if value is None else value
