"""Config keys that several problem kinds have in common."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, TypeAdapter, ValidationInfo, model_validator

from dadmm_mpi.catalog.base import Section
from dadmm_mpi.errors import SettingError
from dadmm_mpi.problems import links

Number = Annotated[float, Field(allow_inf_nan=False)]
NonNegative = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Count = Annotated[int, Field(ge=1)]


def _column(value: Any) -> str | int:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError("expected a column's name, or its position from 0")
    return value


Column = Annotated[Any, PlainValidator(_column)]

_SHAPES: dict[str, Any] = {
    "number": (int, float, np.number),
    "text": (str, Path),
    "items": (list, tuple, np.ndarray),
    "keys": (Mapping, Section),
}


def by_shape(expected: str, **types: Any) -> BeforeValidator:
    """Validate a union by the one member that has the value's shape, so that a fault gets one message."""

    def validate(value: Any, info: ValidationInfo) -> Any:
        for shape, member in types.items():
            if isinstance(value, _SHAPES[shape]):
                return TypeAdapter(member).validate_python(value, context=info.context)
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
    def table_options(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in TableKeys.model_fields}


_LINK_COSTS: dict[str, Callable[[float], links.Link]] = {
    "squared-difference": links.SquaredDifference,
    "l1": links.L1Difference,
    "l2": links.L2Difference,
}


_LINK_SETS: dict[str, Callable[[Any], links.Link]] = {
    "sum": links.Sum,
    "sum-at-most": links.SumAtMost,
    "distance": links.Distance,
}


class LinkCost(Section):
    """The cost on each edge of the network form."""

    kind: Literal["squared-difference", "l1", "l2"] = "squared-difference"
    weight: NonNegative = 1.0

    def build(self) -> links.Link:
        return _LINK_COSTS[self.kind](self.weight)


class AnyLink(Section):
    """A cost on an edge of the network form, or a set on one of the shared form."""

    kind: Literal["squared-difference", "l1", "l2", "equal", "sum", "sum-at-most", "distance"]
    weight: NonNegative | None = None
    value: (
        Annotated[
            float | list[float], by_shape("a number or a list of numbers", number=Number, items=list[Number])
        ]
        | None
    ) = None

    @property
    def is_cost(self) -> bool:
        return self.kind in _LINK_COSTS

    @model_validator(mode="after")
    def _has_its_own_key(self) -> Self:
        needed = "weight" if self.is_cost else None if self.kind == "equal" else "value"
        for key in ("weight", "value"):
            if key != needed and getattr(self, key) is not None:
                raise ValueError(f"a link of kind '{self.kind}' has no `{key}`")
        if needed and getattr(self, needed) is None:
            raise ValueError(f"a link of kind '{self.kind}' needs a `{needed}`")
        if self.kind == "distance" and not (isinstance(self.value, float) and self.value >= 0):
            raise ValueError("the `value` of a distance is one number, at least 0")
        return self

    def build(self) -> links.Link:
        if self.weight is not None:
            return _LINK_COSTS[self.kind](self.weight)
        if self.value is None:
            return links.Equal()
        return _LINK_SETS[self.kind](np.array(self.value) if isinstance(self.value, list) else self.value)
