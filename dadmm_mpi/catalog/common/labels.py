"""What the rows of a table with one row per agent are called."""

from collections.abc import Sequence

from dadmm_mpi.readers.tables.table import Table


def name_rows(
    table: Table, candidates: Sequence[str | int], used: Sequence[str | int]
) -> tuple[list[str | int], list[str]]:
    """A name for each row, and a note on the columns that are not used.

    Names come from the first candidate column that exists, else from the index, else from the row numbers.
    """
    name_columns = [table.find(column) for column in candidates if table.has(column)][:1]
    if not name_columns and table.index_columns == 1:
        name_columns = [0]
    texts = table.texts(name_columns[0]) if name_columns else [None] * len(table)
    read = {*name_columns, *map(table.find, used)}
    unused = ", ".join(f"'{name}'" for j, name in enumerate(table.names) if j not in read)
    notes = [f"these columns of {table.path.name} are not used: {unused}"] if unused else []
    return [text or row for row, text in zip(table.row_numbers, texts, strict=True)], notes
