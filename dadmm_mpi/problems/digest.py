"""A fingerprint of a problem's data, to tell whether two are the same without holding both."""

import dataclasses
import hashlib
from collections.abc import Iterator
from types import FunctionType
from typing import Any

import numpy as np


def digest(data: Any) -> str:
    hashed = hashlib.sha256()
    for part in _parts(data):
        hashed.update(part)
    return hashed.hexdigest()[:24]


def _parts(data: Any) -> Iterator[Any]:
    if isinstance(data, np.ndarray | np.number | int | float):
        yield repr(np.shape(data)).encode()
        yield np.ascontiguousarray(data, dtype=float)
    elif isinstance(data, str | None):
        yield repr(data).encode()
    elif isinstance(data, tuple | list):
        for entry in data:
            yield from _parts(entry)
    elif dataclasses.is_dataclass(data):
        # Only what is given counts, so that a later release can add fields without refusing old checkpoints.
        given = [
            (field.name, getattr(data, field.name)) for field in dataclasses.fields(data) if field.compare
        ]
        yield from _parts([type(data).__name__, [pair for pair in given if not _is_absent(pair[1])]])
    elif hasattr(data, "tocoo"):
        entries = data.tocoo()
        yield from _parts([entries.shape, entries.row, entries.col, entries.data])
    elif isinstance(data, FunctionType):
        held = [*data.__code__.co_consts, *(cell.cell_contents for cell in data.__closure__ or ())]
        yield data.__code__.co_code
        yield from _parts([value for value in held if isinstance(value, np.ndarray | int | float)])


def _is_absent(value: Any) -> bool:
    return value is None or (isinstance(value, tuple) and not value)
