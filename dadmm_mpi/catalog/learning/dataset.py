"""The columns of a data table that a model is fitted to."""

from collections import Counter
from collections.abc import Sequence, Set
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from dadmm_mpi.arrays import Array
from dadmm_mpi.catalog.common.keys import Column, TableKeys, refuse
from dadmm_mpi.catalog.learning.category import Category
from dadmm_mpi.readers.tables.read import read_table
from dadmm_mpi.readers.tables.table import Table
from dadmm_mpi.readers.text import quoted, refusal

_MANY_IDS = 20  # so many whole numbers are seldom all distinct by chance

LossName = Literal["squared", "logistic", "hinge", "absolute"]
Columns = Annotated[list[Column], BeforeValidator(lambda v: [v] if isinstance(v, str | int) else v)]


class DataKeys(TableKeys):
    """The keys that `regression` and `multitask` share."""

    target: Column | None = None
    features: Annotated[Columns, Field(min_length=1)] | None = None
    exclude: Columns = []
    missing: Literal["refuse", "drop"] = "refuse"
    loss: LossName = "squared"
    positive: Annotated[str, BeforeValidator(str)] | None = None
    intercept: bool = True
    standardize: bool = False

    @property
    def classifies(self) -> bool:
        return self.loss in ("logistic", "hinge")


@dataclass(frozen=True)
class Frame:
    """Columns by name: floats with NaN for gaps, or categories with None for gaps."""

    path: Path
    features: dict[str, Array]
    target: Array
    others: Sequence[Array] = ()  # columns that say whose a row is
    notes: Sequence[str] = ()
    is_sparse: bool = False  # whether a column that is not there holds zeros

    def __len__(self) -> int:
        return len(self.target)

    def take(self, rows: Array) -> "Frame":
        features = {name: column[rows] for name, column in self.features.items()}
        others = [column[rows] for column in self.others]
        return replace(self, features=features, target=self.target[rows], others=others)


def is_text(column: Array) -> bool:
    """Whether a frame's column holds categories."""
    return column.dtype == object


def read_frame(path: Path, keys: DataKeys, others: Sequence[str | int] = ()) -> Frame:
    """A table's features and target, and the `others` that say whose a row is."""
    table = read_table(path, keys.table_options)
    target = table.default_target if keys.target is None else table.find(keys.target)
    other_positions = [table.find(column) for column in others]
    rest = _other_columns(table, {target, *other_positions, *map(table.find, keys.exclude)}, keys)
    chosen = keys.features
    if chosen and table.is_sparse:  # such a file leaves out a column of zeros
        chosen = list(filter(table.has, chosen))
    features = _features(table, rest if chosen is None else chosen, keys, target)
    labels = _cells(table, target, keys, text_ok=keys.classifies)
    owners = [_cells(table, j, keys) for j in other_positions]
    notes = [*table.notes]
    if keys.target is None and not table.is_sparse:
        notes.append(f"the target is the last column, '{table.names[target]}'; set `target` for another")
    if chosen is None and 0 in rest and _looks_like_ids(features[table.names[0]]):
        notes.append(f"column '{table.names[0]}' is a feature but looks like ids; `exclude` leaves it out")
    return _without_gaps(Frame(path, features, labels, owners, notes, table.is_sparse))


def read_side_by_side(paths: Sequence[Path], keys: DataKeys) -> tuple[Frame, list[list[str]]]:
    """Files with different columns of the same rows, as one frame; and which features each file gave."""
    if keys.target is None:
        raise refuse("target", cause="name the target, since each file holds other columns")
    tables = [read_table(path, keys.table_options) for path in paths]
    for key in ("target", "features", "exclude"):
        columns = [keys.target] if key == "target" else getattr(keys, key)
        for column in columns or []:
            if not isinstance(column, str) or not any(table.has(column) for table in tables):
                raise refuse(key, cause=f"no file has a column called '{column}'")
    features: dict[str, Array] = {}
    names_by_file = []
    targets = []
    for table in tables:
        if len(table) != len(tables[0]):
            raise table.refusal(f"has {len(table)} rows, but {paths[0].name} has {len(tables[0])}")
        target = table.find(keys.target) if table.has(keys.target) else None
        if target is not None:
            targets.append(_cells(table, target, keys, text_ok=keys.classifies))
            if not np.array_equal(targets[-1], targets[0], equal_nan=not is_text(targets[-1])):
                raise table.refusal("its target differs from an earlier file's; order the rows alike")
        rest = _other_columns(table, {target, *map(table.find, filter(table.has, keys.exclude))}, keys)
        chosen = list(filter(table.has, keys.features)) if keys.features else rest
        file_features = _features(table, chosen, keys, target)
        if repeated := file_features.keys() & features.keys():
            raise table.refusal(f"an earlier file has a column '{min(repeated)}' too; rename or `exclude` it")
        features |= file_features
        names_by_file.append(list(file_features))
    notes = [note for table in tables for note in table.notes]
    return _without_gaps(Frame(paths[0], features, targets[0], notes=notes)), names_by_file


def _other_columns(table: Table, left_out: Set[int | None], keys: DataKeys) -> list[int]:
    """The features by default: not these columns, nor an index as pandas and R write it."""
    if not keys.features and not left_out >= set(range(table.index_columns)):
        table.note("unnamed first columns label the rows, and are no features unless `features` lists them")
    return [j for j in table.columns[table.index_columns :] if j not in left_out]


def _features(
    table: Table, columns: Sequence[str | int], keys: DataKeys, target: int | None
) -> dict[str, Array]:
    features = {}
    for position in map(table.find, columns):
        name = table.names[position]
        if position == target:
            raise refuse("features", cause=f"'{name}' is the target, and cannot also be a feature")
        if name in features:
            raise table.refusal(f"two features are called '{name}'; rename or leave out one")
        features[name] = _cells(table, position, keys)
    return features


def _cells(table: Table, position: int, keys: DataKeys, text_ok: bool = True) -> Array:
    name = table.names[position]
    if table.is_numeric(position):
        cells = table.numbers(position, missing_ok=True)
    elif text_ok:
        cells = _categories(table, position)
    else:
        raise refuse("loss", cause=f"the target '{name}' holds text, which needs the logistic or hinge loss")
    if keys.missing == "refuse" and (gaps := _gaps(cells)).any():
        fix = "fill it in, or set `missing: drop` to skip such rows"
        raise table.refusal(f"the cell in column '{name}' is missing; {fix}", int(gaps.argmax()))
    return cells


def _categories(table: Table, position: int) -> Array:
    """A column of text as categories, each in its commonest spelling."""
    texts = table.texts(position)
    usual: dict[Category, Category] = {}
    meaning: dict[str | None, Category] = {}
    for text, _ in Counter(filter(None, texts)).most_common():
        meaning[text] = usual.setdefault(Category(text), Category(text))
        if text != str(meaning[text]):
            note = f"in column '{table.names[position]}', {quoted(text)} counts as {quoted(meaning[text])}"
            table.notes.append(note)
    return np.fromiter(map(meaning.get, texts), dtype=object)


def _gaps(column: Array) -> Array:
    return np.array([cell is None for cell in column]) if is_text(column) else np.isnan(column)


def _without_gaps(frame: Frame) -> Frame:
    columns = (frame.target, *frame.others, *frame.features.values())
    gaps = np.any([_gaps(column) for column in columns], axis=0)
    if gaps.all():
        raise refusal(frame.path, "every row has a missing cell; `exclude` the columns that are empty")
    if not gaps.any():
        return frame
    note = f"{gaps.sum()} of the {len(frame)} rows of {frame.path.name} have a missing cell and are left out"
    return replace(frame.take(~gaps), notes=[*frame.notes, note])


def _looks_like_ids(column: Array) -> bool:
    return not is_text(column) and _MANY_IDS <= len(column) == len(set(column)) and not (column % 1).any()
