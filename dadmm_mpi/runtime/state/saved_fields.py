"""Records that a checkpoint keeps. Each field names its key in the file, so fields can be renamed freely."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import field, fields
from functools import cache
from typing import Any, Protocol, TypeAlias

import numpy as np

Saved: TypeAlias = dict[str, Any]


class Stateful(Protocol):
    """A part of the loop that remembers something between checks. Arrays in it are never changed in place."""

    @property
    def common(self) -> Any:
        """A record of `saved` fields that is the same at every agent."""

    @property
    def by_member(self) -> Sequence[Any]:
        """Such a record per member, or none at all."""


def saved(key: str, default: Any = None) -> Any:
    """Declares a dataclass's field that is stored under `key`."""
    return field(default=default, metadata={"key": key})


def to_saved(records: Iterable[Any]) -> Saved:
    """The records' fields, but those that are None."""
    stored = {}
    for record in records:
        for name, key in _keys(record.__class__):
            if (value := getattr(record, name)) is not None:
                stored[key] = value
    return stored


def load_saved(records: Iterable[Any], stored: Mapping[str, Any]) -> None:
    """Sets the records' fields. One that an earlier release did not store keeps its value."""
    for record in records:
        for name, key in _keys(record.__class__):
            if (value := stored.get(key)) is not None:
                setattr(record, name, value[()] if isinstance(value, np.ndarray) else value)


@cache
def _keys(record_type: Any) -> list[tuple[str, str]]:
    return [(declared.name, declared.metadata["key"]) for declared in fields(record_type)]
