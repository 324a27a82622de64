"""Errors about the key `columns`, which tells a problem kind what a table calls the columns that it needs."""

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
    for (first_key, first), (second_key, second) in combinations(columns.items(), 2):
        if first == second:
            raise refuse(
                "columns", cause=f"'{table.names[first]}' cannot be both {first_key} and {second_key}"
            )
