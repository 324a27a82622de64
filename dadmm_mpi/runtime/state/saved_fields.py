"""Records that a checkpoint keeps. Each field names its key in the file, so fields can be renamed freely."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import field, fields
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
        for declared in fields(record):
            value = getattr(record, declared.name)
            if value is not None:
                stored[declared.metadata["key"]] = value
    return stored


def load_saved(records: Iterable[Any], stored: Mapping[str, Any]) -> None:
    """Sets the records' fields. One that an earlier release did not store keeps its value."""
    for record in records:
        for declared in fields(record):
            value = stored.get(declared.metadata["key"])
            if value is not None:
                setattr(record, declared.name, value[()] if isinstance(value, np.ndarray) else value)
