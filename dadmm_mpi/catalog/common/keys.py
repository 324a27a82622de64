"""Config keys that several problem kinds have in common."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, TypeAdapter, ValidationInfo

from dadmm_mpi.catalog.base import Section
from dadmm_mpi.errors import SettingError
from dadmm_mpi.readers.tables.options import TableOptions

Number = Annotated[float, Field(allow_inf_nan=False)]
NonNegative = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Count = Annotated[int, Field(ge=1)]


def _column(value: object) -> str | int:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError("expected a column's name, or its position from 0")
    return value


Column = Annotated[Any, PlainValidator(_column)]

_SHAPES: dict[str, tuple[type, ...]] = {
    "number": (int, float, np.number),
    "text": (str, Path),
    "items": (list, tuple, np.ndarray),
    "keys": (Mapping, Section),
}


def is_whole_number(value: object) -> bool:
    """Whether this is a count in quotes, which is no file's name."""
    return isinstance(value, str) and bool(re.fullmatch(r"\s*[-+]?\d{1,18}\s*", value))


def by_shape(expected: str, **types: Any) -> BeforeValidator:
    """Validate a union by the one member that has the value's shape, so that a fault gets one message."""

    def validate(value: Any, info: ValidationInfo) -> object:
        if is_whole_number(value) and "number" in types:
            value = int(value)
        for shape, member in types.items():
            if isinstance(value, _SHAPES[shape]):
                return TypeAdapter(member).validate_python(value, context=info.context)
        if isinstance(value, str) and "number" in types:  # a number in quotes, as any other key takes it
            return TypeAdapter(types["number"]).validate_python(value)
        raise ValueError(f"expected {expected}")

    return BeforeValidator(validate)


def refuse(*keys: str | int, cause: str) -> SettingError:
    """The error for a key under `problem`."""
    return SettingError(("problem", *keys), cause)


class TableKeys(Section):
    """How to read a table. Each option is detected from the file when it is left out."""

    separator: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    header: bool | None = None
    sheet: Column | None = None

    @property
    def table_options(self) -> TableOptions:
        return TableOptions(self.separator, self.decimal, self.encoding, self.header, self.sheet)
