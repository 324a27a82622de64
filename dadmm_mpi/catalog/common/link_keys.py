"""The config keys that say what holds on an edge."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import model_validator

from dadmm_mpi.catalog.base import Section
from dadmm_mpi.catalog.common.keys import NonNegative, Number, by_shape
from dadmm_mpi.problems import links

_LINKS: dict[str, Callable[[Any], links.Link]] = links.COSTS | links.SETS
_Value = Annotated[
    float | list[float], by_shape("a number or a list of numbers", number=Number, items=list[Number])
]


class LinkCost(Section):
    """The cost on each edge of the network form."""

    kind: Literal[*links.COSTS] = "squared-difference"  # type: ignore[valid-type]
    weight: NonNegative = 1.0

    def build(self) -> links.Link:
        return _LINKS[self.kind](self.weight)


class AnyLink(Section):
    """A cost on an edge of the network form, or a set on one of the shared form."""

    kind: Literal[*_LINKS]  # type: ignore[valid-type]
    weight: NonNegative | None = None
    value: _Value | None = None

    @property
    def is_cost(self) -> bool:
        return self.kind in links.COSTS

    @model_validator(mode="after")
    def _has_its_own_key(self) -> Self:
        needed: str | None = "weight" if self.is_cost else "value"
        if self.kind == "equal":
            needed = None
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
            return _LINKS[self.kind](self.weight)
        if self.value is None:
            return links.Equal()
        return _LINKS[self.kind](np.array(self.value) if isinstance(self.value, list) else self.value)
