"""Validating a section of the config, with pydantic's findings put in plain words."""

import typing
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from dadmm_mpi.errors import SettingError, suggest

Keys: TypeAlias = tuple[str | int, ...]
Model = TypeVar("Model", bound=BaseModel)

_WORDING = {
    "Input should be": "must be",
    "a valid dictionary": "a map of keys to values",
    "a valid tuple": "a list",
    "a valid integer": "a whole number",
    "a valid boolean": "true or false",
    "a valid string": "text",
    "a valid ": "a ",
    "greater than or equal to": "at least",
    "less than or equal to": "at most",
    " after validation": "",
    "Tuple should": "must",
    "List should": "must",
    "Value error, ": "",
    "Assertion failed, ": "",
}


def validate(model: type[Model], data: object, keys: Keys, folder: Path) -> Model:
    """Validate `data` as a `model`. It stands under `keys`, in a config whose paths start at `folder`."""
    try:
        section = model.model_validate(data, context={"folder": folder})
    except ValidationError as error:
        raise _explain(model, data, keys, error.errors(include_url=False)) from None
    _refuse_booleans(data, section, keys)
    return section


def _explain(model: type[BaseModel], data: object, keys: Keys, findings: list[ErrorDetails]) -> SettingError:
    # A misspelt key also leaves one missing; and of a union's members, the one that got furthest was meant.
    def relevance(finding: ErrorDetails) -> tuple[bool, int, bool]:
        is_wrong_type = finding["type"].endswith(("_type", "_parsing", "literal_error"))
        return finding["type"] == "extra_forbidden", len(_place(data, finding)), not is_wrong_type

    finding = max(findings, key=relevance)
    place = _place(data, finding)
    cause = finding.get("ctx", {}).get("error")
    if isinstance(cause, SettingError):
        return cause
    if finding["type"] in ("extra_forbidden", "invalid_key"):
        return SettingError(keys + place, f"unknown key; {_advice(model, place)}")
    if finding["type"] == "missing" and isinstance(place[-1], str):
        return SettingError(keys + place, "this key is required")
    if finding["type"] == "value_error":
        return SettingError(keys + place, _reworded(finding))
    alternatives = [other for other in findings if relevance(other) == relevance(finding)]
    demands = dict.fromkeys(_reworded(other) for other in alternatives if _place(data, other) == place)
    demand = " or ".join(demands).replace(" or must be ", " or ")
    if finding["type"] in ("missing", "too_long", "too_short"):
        return SettingError(keys + place, demand)
    return SettingError(keys + place, f"{demand}, not {shown(finding['input'])}")


def shown(value: object) -> str:
    """A value as its author wrote it, cut short."""
    if value is None:
        return "empty"
    if isinstance(value, list | dict) and len(value) > 8:
        return "a list" if isinstance(value, list) else "a map"
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def _reworded(finding: ErrorDetails) -> str:
    if finding["type"] in ("model_type", "model_attributes_type"):
        return "must be a map of keys to values"
    if finding["type"] == "path_type":
        return "must be a path"
    if finding["type"] == "missing":
        return "a value is missing here"
    text = finding["msg"].partition(", unable to")[0].partition(", got a number")[0]
    for old, new in _WORDING.items():
        text = text.replace(old, new)
    return text


def _place(data: Any, finding: ErrorDetails) -> Keys:
    """The finding's location, without the names that pydantic inserts for the members of a union."""
    place = []
    for key in finding["loc"]:
        in_list = isinstance(data, list | tuple) and isinstance(key, int) and key < len(data)
        if in_list or (isinstance(data, Mapping) and key in data):
            place.append(key)
            data = data[key]
    return (*place, finding["loc"][-1]) if finding["type"] == "missing" else tuple(place)


def _advice(model: type[BaseModel], place: Keys) -> str:
    """The nearest valid key, or the neighbouring section where this very key belongs."""
    models = [model]
    for key in place[:-1]:
        fields = [section.model_fields[key] for section in models if key in section.model_fields]
        models = [inner for field in fields for inner in _models_in(field.annotation)] or models
    known = {field.alias or name: field for section in models for name, field in section.model_fields.items()}
    unknown = str(place[-1])
    if ":" in unknown or "=" in unknown:
        return "write `key: value`, with a space after the colon"
    for name, field in known.items():
        if any(unknown in inner.model_fields for inner in _models_in(field.annotation)):
            return f"it belongs under '{name}'"
    return suggest(unknown.lower(), known) if known else "this section takes none"


def _models_in(annotation: object) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _models_in(argument)


def _refuse_booleans(given: object, taken: object, keys: Keys) -> None:
    """Refuse `true` or `false` in place of a number, which pydantic would take for 1 or 0."""
    if isinstance(given, bool) and type(taken) in (int, float):
        raise SettingError(keys, f"must be a number, not {shown(given)}")
    if isinstance(taken, BaseModel):
        taken = dict(taken)
    if given is taken:
        return
    if isinstance(given, dict) and isinstance(taken, dict):
        for key in given:
            if isinstance(key, bool):
                raise SettingError(keys, f"{shown(key)} cannot be a key")
            _refuse_booleans(given[key], taken.get(key), (*keys, key))
    elif isinstance(given, list | tuple) and isinstance(taken, list | tuple):
        for index, pair in enumerate(zip(given, taken, strict=False)):
            _refuse_booleans(*pair, (*keys, index))
