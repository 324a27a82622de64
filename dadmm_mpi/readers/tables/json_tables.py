"""Tables in JSON, as web services and pandas write them: a record per row, or a list per column."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from dadmm_mpi.readers.documents.read import MAX_JSON_BYTES
from dadmm_mpi.readers.tables.cells import cell_of
from dadmm_mpi.readers.tables.layout import Layout
from dadmm_mpi.readers.text import listed, refusal

_STRING_OR_BRACE = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*"|[{}\n]')
_SPACE = re.compile(r"\s*")
_ROW_NUMBER = re.compile(r"\d{1,8}")  # a longer index is Unix time
_METADATA = re.compile(r"(?i)_?(meta(data)?|links|schema|pagination|warnings)")
_INDEX = "0"  # the name of a column of keys, which has none in the file
_MAX_NAMED = 10


class _Record(dict[str, Any]):
    """A JSON object, with the line on which it opens."""

    line = 1


def is_json(text: str) -> bool:
    """Whether the text opens as JSON does. A header such as `[kW],[kWh]` does not."""
    return bool(re.match(r'\s*(//.*\s+)?(\{\s*"|\[\s*[\[{\]]|\[[-+\d.eE,\s]+\]\s*$)', text))


def read_json_table(text: str, path: Path) -> Layout:
    """The one table in a JSON document, or the records of JSON Lines. Nested fields are named `a.b`."""
    if len(text) > MAX_JSON_BYTES:
        raise refusal(path, f"the file is larger than the limit of {MAX_JSON_BYTES // 2**20} MB for JSON")
    try:
        data = _parse(text)
        tables = dict(_tables(data, ""))
        if len(tables) != 1:
            content = f"several tables ({listed(list(tables), _MAX_NAMED)})" if tables else "no table"
            raise refusal(path, f"this JSON holds {content}; save one list of records, or export CSV")
        ((place, records),) = tables.items()
        rows = [dict(_fields(record)) for record in records]
    except json.JSONDecodeError as error:
        raise refusal(path, f"not valid JSON: {error.msg}", error.lineno) from None
    except RecursionError:
        raise refusal(path, "this JSON is nested too deeply") from None
    names = list(dict.fromkeys(name for row in rows for name in row))
    if not names:
        raise refusal(path, "the records hold no values")
    cells = np.array([[row.get(name, "") for name in names] for row in rows], dtype=object)
    lines = [getattr(record, "line", 1) for record in records]
    notes = [f"the rows are those under '{place}'"] if place else []
    captions = [f"{key}: {value}" for key, value in _items(data) if isinstance(value, str)]
    has_names = names != list(map(str, range(len(names))))
    has_index = has_names and names[0] == _INDEX
    shares_lines = len(set(lines)) < len(lines)
    return Layout(names if has_names else None, cells, lines, notes, captions, int(has_index), shares_lines)


def _parse(text: str) -> Any:
    """One document, or a list of those that follow each other."""
    opening_lines = _opening_lines(text)

    def record(pairs: list[tuple[str, Any]]) -> _Record:
        made = _Record(pairs)
        made.line = next(opening_lines)
        return made

    decoder = json.JSONDecoder(object_pairs_hook=record, parse_int=_whole_number)
    documents = []
    position = 0
    while (space := _SPACE.match(text, position)) and space.end() < len(text):
        document, position = decoder.raw_decode(text, space.end())
        documents.append(document)
    return documents[0] if len(documents) == 1 else documents


def _whole_number(digits: str) -> int | float:
    try:
        return int(digits)
    except ValueError:  # Python refuses thousands of digits
        return float(digits)


def _opening_lines(text: str) -> Iterator[int]:
    """The line on which each object opens, in the order in which they close and the parser makes them."""
    line = 1
    unclosed = []
    for token in _STRING_OR_BRACE.finditer(text):
        if token[0] == "\n":
            line += 1
        elif token[0] == "{":
            unclosed.append(line)
        elif token[0] == "}":
            yield unclosed.pop()


def _items(data: Any) -> list[tuple[str, Any]]:
    return list(data.items()) if isinstance(data, dict) else []


def _is_plain(value: Any) -> bool:
    return not isinstance(value, list | dict)


def _tables(data: Any, place: str) -> Iterator[tuple[str, list[dict[str, Any]]]]:
    """Each table's records, with the dotted keys under which it stands."""
    records = _listed_records(data) if isinstance(data, list) else _records_of_object(data)
    if records:
        yield place, records
        return
    for key, value in _items(data):
        is_remark = isinstance(value, list) and all(map(_is_plain, value))
        if not is_remark and not _METADATA.fullmatch(key):
            yield from _tables(value, f"{place}.{key}".lstrip("."))


def _listed_records(items: list[Any]) -> list[dict[str, Any]]:
    if all(isinstance(item, dict) for item in items):
        return items
    rows = [[item] if _is_plain(item) else item for item in items]
    if not all(isinstance(row, list) and len(row) == len(rows[0]) for row in rows):
        return []
    return [{str(j): value for j, value in enumerate(row)} for row in rows]


def _records_of_object(data: Any) -> list[dict[str, Any]]:
    """The records in an object of equally long lists, or in pandas' orients `split`, `index`, `columns`."""
    if not _items(data):
        return []
    names = data.get("columns")
    rows = data.get("data")
    if isinstance(names, list) and isinstance(rows, list):
        if not all(isinstance(row, list) and len(row) == len(names) for row in rows):
            return []
        records = [dict(zip(map(str, names), row, strict=True)) for row in rows]
        index = data.get("index")
        return _indexed(index, records) if isinstance(index, list) and len(index) == len(rows) else records
    if _is_index(data):
        return _indexed(list(data), [row if isinstance(row, dict) else {"1": row} for row in data.values()])
    first = next(iter(data.values()))
    if _is_index(first) and all(
        _is_index(column) and column.keys() == first.keys() for column in data.values()
    ):
        return _indexed(list(first), [{name: column[key] for name, column in data.items()} for key in first])
    lists = {name: value for name, value in data.items() if isinstance(value, list) and value}
    if len(set(map(len, lists.values()))) != 1 or not all(_is_plain(column[0]) for column in lists.values()):
        return []
    return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]


def _is_index(data: Any) -> bool:
    """Whether this object's keys are row numbers or times."""
    return bool(_items(data)) and all(key[:1].isdecimal() for key in data)


def _indexed(keys: list[Any], records: list[dict[str, Any]]) -> list[dict[str, Any]]:
    if all(_ROW_NUMBER.fullmatch(str(key)) for key in keys):
        return records
    # pandas calls a column without a name `0` too.
    renamed = [{"1" if name == _INDEX else name: value for name, value in row.items()} for row in records]
    return [{_INDEX: key} | record for key, record in zip(keys, renamed, strict=True)]


def _fields(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """A record's cells by name. A list within it fits no cell, and is left out."""
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _fields(value, f"{prefix}{key}.")
        elif _is_plain(value):
            yield prefix + key, cell_of(value)
