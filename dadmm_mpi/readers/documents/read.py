"""Configs and other documents of plain data, in YAML 1.2 or JSON."""

import json
import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from dadmm_mpi.errors import InputError
from dadmm_mpi.readers.documents.yaml_tree import MAX_DEPTH, Tree, parse_yaml, plain_value
from dadmm_mpi.readers.text import decode, quoted, read_bytes, refusal, suffix_of

MAX_JSON_BYTES = 128 * 2**20
MAX_YAML_BYTES = 16 * 2**20
_MAX_JSON_FOR_LINES = 2**20  # characters

# A comment, or quoted text, which may hold a #.
_COMMENT = re.compile(rb"""("[^"\r\n]*"|'[^'\r\n]*')|(?<!\S)#[^\r\n]*""")


@dataclass(frozen=True)
class Document:
    """A file's plain `data`, which can tell the line of each key."""

    path: Path
    data: Any
    _tree: Callable[[], Tree] = field(repr=False, compare=False)  # JSON finds its lines only when asked

    def line(self, keys: tuple[str | int, ...]) -> int | None:
        """The line of the deepest key on this path that the file has."""
        line = None
        tree = self._tree()
        for key in keys:
            if key not in tree.children:
                break
            line, tree = tree.children[key]
        return line


def read_document(path: Path) -> Document:
    """Read JSON or YAML, known by the extension or the content."""
    is_json = suffix_of(path) == ".json"
    data = read_bytes(path, MAX_JSON_BYTES if is_json else MAX_YAML_BYTES)
    is_ascii_outside_comments = not data.isascii() and _COMMENT.sub(rb"\1", data).isascii()
    text = decode(data, path, fallback="cp1252" if is_ascii_outside_comments else None)
    if is_json or text.lstrip().startswith("{"):
        try:
            return Document(Path(path), _parse_json(text, path), cache(lambda: _json_lines(text, path)))
        except json.JSONDecodeError as error:
            if is_json:
                cause = f"not valid JSON: {error.msg} (JSON has no comments and no comma after a last item)"
                raise refusal(path, cause, error.lineno) from None
    tree = parse_yaml(text, path)
    if tree.value is None:
        raise refusal(path, "the file is empty apart from comments")
    return Document(Path(path), plain_data(tree.value), lambda: tree)


def parse_value(text: str) -> Any:
    """The value in `--set KEY=VALUE`."""
    if text.strip()[:1] not in ("[", "{", '"', "'", "!") and ": " not in text:
        return plain_value(text.strip())  # so that `<=`, `*.csv` and `#1` need no second pair of quotes
    return plain_data(parse_yaml(text, f"the value {quoted(text)}").value)


def dump_document(data: object) -> str:
    """YAML that reads back as `data`."""
    return "".join(line + "\n" for line in _block(plain_data(data)))


def plain_data(value: Any) -> Any:
    """A copy with lists for arrays, in which no part occurs twice: changing an alias changes no other."""
    if type(value) in (int, float, str):  # first, as a config may hold millions
        return value
    if hasattr(value, "tocoo"):
        coo = value.tocoo()
        value = {"row": coo.row, "col": coo.col, "data": coo.data, "shape": coo.shape}
    if isinstance(value, Mapping):
        return {key.item() if isinstance(key, np.generic) else key: plain_data(value[key]) for key in value}
    if isinstance(value, list | tuple):
        return [plain_data(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _parse_json(text: str, path: Path) -> Any:
    def distinct(pairs: list[tuple[str, object]]) -> dict[str, object]:
        mapping = dict(pairs)
        if len(mapping) < len(pairs):
            parse_yaml(text.replace("\t", " "), path)  # raises with the key and its line
            raise refusal(path, "a key is repeated")
        return mapping

    too_deep = refusal(path, f"nested deeper than the limit of {MAX_DEPTH} levels")
    try:
        data = json.loads(text, object_pairs_hook=distinct)
    except RecursionError:
        raise too_deep from None
    except (InputError, json.JSONDecodeError):
        raise
    except ValueError:
        raise refusal(path, "a whole number has thousands of digits") from None
    level = [data] if type(data) in (dict, list) else []
    for _ in range(MAX_DEPTH):
        groups = (item.values() if type(item) is dict else item for item in level)
        level = [item for group in groups for item in group if type(item) in (dict, list)]
    if level:
        raise too_deep
    return data


def _json_lines(text: str, path: Path) -> Tree:
    """The lines of a JSON file's keys, found by reading it as YAML. Empty if that is slow or fails."""
    try:
        return parse_yaml(text.replace("\t", " ") if len(text) < _MAX_JSON_FOR_LINES else "", path)
    except InputError:
        return Tree(None, {})


def _block(value: Any) -> Iterator[str]:
    """The lines of a value in YAML's block style."""
    if _fits_one_line(value):
        yield _flow(value)
    elif isinstance(value, dict):
        for key, item in value.items():
            if _fits_one_line(item):
                yield f"{_flow(key)}: {_flow(item)}"
            else:
                yield f"{_flow(key)}:"
                yield from ("  " + line for line in _block(item))
    else:
        for item in value:
            for row, line in enumerate(_block(item)):
                yield ("- " if row == 0 else "  ") + line


def _fits_one_line(value: object) -> bool:
    if isinstance(value, list):
        return not any(isinstance(item, list | dict) for item in value)
    return not (isinstance(value, dict) and value)


def _flow(value: object) -> str:
    """A value in YAML's one-line flow style."""
    if isinstance(value, list):
        return "[" + ", ".join(map(_flow, value)) + "]"
    if isinstance(value, float) and not math.isfinite(value):
        return str(value).replace("inf", ".inf").replace("nan", ".nan")
    if value is None or isinstance(value, int | float | dict):
        return json.dumps(value)
    text = str(value)
    if re.fullmatch(r"[A-Za-z/][\w./-]*", text) and plain_value(text) == text:
        return text
    escaped = text.replace("\\", "\\\\").replace('"', '\\"')
    return '"' + "".join(c if c.isprintable() else ascii(c)[1:-1] for c in escaped) + '"'
