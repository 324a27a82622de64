"""The options of an update rule, and the values that each accepts."""

import math
from dataclasses import dataclass
from typing import Any

from dadmm_mpi.errors import SettingError, suggest

AUTO: Any = "auto"
"""The value of an option that is left to be chosen."""
_MOST_BITS = 32


@dataclass(frozen=True)
class Option:
    """An option's default, and the values that it accepts: a range, `choices`, or a section of `keys`."""

    default: Any
    above: float = -math.inf
    at_least: float = -math.inf
    below: float = math.inf
    choices: tuple[Any, ...] = ()
    keys: "dict[str, Option] | None" = None
    key: str | None = None
    """The config's name for it, where that is not the attribute's."""

    def accept(self, value: Any, place: tuple[str, ...]) -> Any:
        """The value as the rule will hold it."""
        if self.keys is not None:
            if not isinstance(value, dict):
                raise SettingError(place, f"must be a section with the keys {', '.join(self.keys)}")
            return {**self.default, **accept_all(self.keys, value, place)}
        if self.choices:
            if isinstance(value, bool) or value not in self.choices:
                raise SettingError(
                    place, f"must be one of {', '.join(map(str, self.choices))}, not {value!r}"
                )
            return self.choices[self.choices.index(value)]
        if self.default is AUTO and isinstance(value, str) and value == AUTO:
            return AUTO
        if self.default is AUTO or type(self.default) is float:
            return self._number(value, place)
        return value

    def _number(self, value: Any, place: tuple[str, ...]) -> float:
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        if is_number and self.above < value < self.below and value >= self.at_least:
            return float(value)
        bounds = {"above": self.above, "of at least": self.at_least, "below": self.below}
        wanted = " and".join(f" {word} {bound:g}" for word, bound in bounds.items() if math.isfinite(bound))
        automatic = ", or auto" if self.default is AUTO else ""
        raise SettingError(place, f"must be a finite number{wanted}{automatic}, not {value!r}")


def option(default: Any, **limits: Any) -> Any:
    """Declares an option whose values are checked; see `Option`."""
    return Option(default, **limits)


def accept_all(known: dict[str, Option], given: dict[str, Any], place: tuple[str, ...]) -> dict[str, Any]:
    """The values `given` under the config's keys, checked and under their attributes' names."""
    names = {declared.key or name: name for name, declared in known.items()}
    for key in given:
        if key not in names and (key, given[key]) != ("penalty", AUTO):  # any rule may be left untuned
            raise SettingError((*place, key), f"unknown key; {suggest(key, names)}")
    return {names[key]: known[names[key]].accept(given[key], (*place, key)) for key in given if key in names}


class Compression(Option):
    """`compress`: either the `bits` for each number, or the share of the entries to `keep`."""

    def accept(self, value: Any, place: tuple[str, ...]) -> Any:
        if value is None:
            return None
        keys = {"bits": Option(1.0), "keep": Option(1.0)}
        accepted = accept_all(keys, value, place) if isinstance(value, dict) else {}
        if len(accepted) != 1:
            raise SettingError(
                place, "must be either {bits: 4}, or a share of the entries such as {keep: 0.1}"
            )
        if accepted.get("bits", 1) not in range(1, _MOST_BITS + 1):
            raise SettingError(
                (*place, "bits"), f"must be a whole number from 1 to {_MOST_BITS}, not {value['bits']}"
            )
        if not 0 < accepted.get("keep", 1) <= 1:
            raise SettingError(
                (*place, "keep"), f"must be a share above 0 and at most 1, not {value['keep']}"
            )
        return {"bits": int(accepted["bits"])} if "bits" in accepted else accepted
