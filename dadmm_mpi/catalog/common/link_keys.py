"""The config keys that say what holds on an edge."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import SerializerFunctionWrapHandler, create_model, model_serializer, model_validator

from dadmm_mpi.catalog.base import Section
from dadmm_mpi.catalog.common.keys import NonNegative, Number, by_shape
from dadmm_mpi.problems import links

_LINKS: dict[str, Any] = links.COSTS | links.SETS
_Value = Annotated[
    float | list[float], by_shape("a number or a list of numbers", number=Number, items=list[Number])
]


_FIRST_KEYS = "weight", "value"
_KEYS = {name: _Value | None for link in _LINKS.values() for name in link.keys} | {
    "weight": NonNegative | None
}
_FIELDS: dict[str, Any] = {"kind": (Literal[*_LINKS], ...)}
_FIELDS |= {name: (annotation, None) for name, annotation in _KEYS.items()}
_KindAndKeys: Any = create_model("KindAndKeys", __base__=Section, **_FIELDS)


class LinkCost(Section):
    """The cost on each edge of the network form."""

    kind: Literal[*links.COSTS] = "squared-difference"  # type: ignore[valid-type]
    weight: NonNegative = 1.0

    def build(self) -> links.Link:
        return _LINKS[self.kind](self.weight)


class AnyLink(_KindAndKeys):
    """A cost on an edge of the network form, or a set on one of the shared form."""

    @property
    def is_cost(self) -> bool:
        return self.kind in links.COSTS

    @property
    def has_two_ends(self) -> bool:
        """Whether it cannot hold on a block of more."""
        return issubclass(_LINKS[self.kind], links.OnDifference)

    @model_validator(mode="after")
    def _has_its_own_keys(self) -> Self:
        keys = _LINKS[self.kind].keys
        for name in _KEYS:
            if name not in keys and getattr(self, name) is not None:
                raise ValueError(f"a link of kind '{self.kind}' has no `{name}`")
        for name, key in keys.items():
            given = getattr(self, name)
            if given is None:
                raise ValueError(f"a link of kind '{self.kind}' needs a `{name}`")
            if not key.allows(given) or (isinstance(given, list) and not key.is_per_entry):
                raise ValueError(f"the `{name}` of a link of kind '{self.kind}' is {key.wording}")
        return self

    @model_serializer(mode="wrap")
    def _without_later_keys(self, serialize: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A run's folder has a hash of this, which the keys of a new kind must not change."""
        dumped = serialize(self)
        return {name: given for name, given in dumped.items() if given is not None or name in _FIRST_KEYS}

    def misfit(self, width: int) -> tuple[str, int] | None:
        """The name and the length of a list of numbers that is not for ends of this width, if it has one."""
        lists = {name: given for name, given in self._numbers().items() if isinstance(given, list)}
        return next(((name, len(given)) for name, given in lists.items() if len(given) != width), None)

    def build(self) -> links.Link:
        numbers = self._numbers().items()
        return _LINKS[self.kind](**{name: np.array(n) if isinstance(n, list) else n for name, n in numbers})

    def _numbers(self) -> dict[str, float | list[float]]:
        return {name: getattr(self, name) for name in _LINKS[self.kind].keys}
