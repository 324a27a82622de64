"""What the rows of a table with one row per agent are called."""

from collections.abc import Sequence

from dadmm_mpi.readers.tables.table import Table


def name_rows(
    table: Table, candidates: Sequence[str | int], used: Sequence[str | int]
) -> tuple[list[str | int], list[str]]:
    """Names from the first candidate column, else an index or numbers; and a note on unused columns."""
    named = [table.find(column) for column in candidates if table.has(column)][:1]
    named = named or [0] * (table.index_columns == 1)
    texts = table.texts(named[0]) if named else [None] * len(table)
    read = {*named, *map(table.find, used)}
    unused = ", ".join(f"'{name}'" for j, name in enumerate(table.names) if j not in read)
    notes = [f"these columns of {table.path.name} are not used: {unused}"] if unused else []
    return [text or row for row, text in zip(table.row_numbers, texts, strict=True)], notes
