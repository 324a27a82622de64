"""What the kinds have in common that take `columns`, a table's own names for the columns that they need."""

from collections.abc import Mapping, Sequence
from itertools import combinations

from dadmm_mpi.catalog.common.keys import refuse
from dadmm_mpi.errors import InputError
from dadmm_mpi.readers.tables.table import Table
from dadmm_mpi.readers.text import listed, quoted

_MAX_NAMED = 30  # columns in a message


def missing_columns(table: Table, keys: Sequence[str], alternative: str = "") -> InputError:
    """The error for a table in which no column was found for these keys."""
    example = ", ".join(f"{key}: ..." for key in keys)
    cause = f"no column is called {' or '.join(keys)}; say which they are with `columns: {{{example}}}`"
    names = listed(list(map(quoted, table.names)), _MAX_NAMED)
    return table.refusal(f"{cause}{alternative}. The table has {names}")


def check_distinct(table: Table, columns: Mapping[str, int]) -> None:
    """Refuse a column that stands for two keys."""
    for (key, column), (other, same) in combinations(columns.items(), 2):
        if column == same:
            raise refuse("columns", cause=f"'{table.names[column]}' cannot be both {key} and {other}")
