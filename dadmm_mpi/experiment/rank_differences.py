"""Finding out that the ranks of one call were given different things."""

import dis
import hashlib
import inspect
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from numbers import Real
from pathlib import PurePath
from types import CodeType, FunctionType
from typing import Any, NamedTuple

import numpy as np

from dadmm_mpi.catalog.base import Section
from dadmm_mpi.errors import InputError
from dadmm_mpi.experiment.config.settings import Settings
from dadmm_mpi.tracebacks import is_library
from dadmm_mpi.transport.roll_call import ALONE_OR_TOGETHER
from dadmm_mpi.transport.world import World

_DEEPEST = 8  # containers within containers; one may hold itself
_LONGEST_SHOWN = 60  # characters of a value in a message
_NOT_GIVEN = "not given"


class _Difference(NamedTuple):
    """The first value in which a rank differs from rank 0."""

    name: str
    rank: int
    at_zero: str
    at_rank: str

    def __str__(self) -> str:
        if "#" in (self.at_zero[:1], self.at_rank[:1]):
            return f"{self.name} differs between ranks 0 and {self.rank}"
        return f"{self.name} is {self.at_zero} on rank 0, but {self.at_rank} on rank {self.rank}"


def require_same_settings(world: World, settings: Settings, problem: object = None) -> None:
    """Raise InputError on every rank unless all have the same settings. Of the graph, rank 0's counts."""
    sections = {name: section for name, section in settings if name not in ("graph", "problem")}
    values: dict[str, object] = {}
    for name, section in (sections | {"problem": problem}).items():
        if isinstance(section, Mapping | Section):
            values |= {f"{name}.{key}": value for key, value in dict(section).items()}
        else:
            values[name] = section
    if difference := _first_difference(world, values):
        raise InputError(f"{difference}. {ALONE_OR_TOGETHER}")


def note_different_problems(world: World, model: object, graph: object) -> None:
    """Print a note if the ranks' models differ. It is no error: a rank may hold only its agents' data."""
    values = {"the model": model} | {f"the model's `{name}`": value for name, value in _used_by(model, set())}
    if graph is not None:
        values["the graph"] = graph
    difference = _first_difference(world, values, in_common=True)
    if difference and world.rank == 0:
        print(
            f"note: {difference}. The ranks solve one problem together: rank 0's graph, with each agent as "
            "its own rank builds it. If that is meant, pass comm=MPI.COMM_WORLD; for a problem per rank, "
            "comm=MPI.COMM_SELF",
            file=sys.stderr,
            flush=True,
        )


def _first_difference(
    world: World, values: Mapping[str, object], in_common: bool = False
) -> _Difference | None:
    """The first value that differs between ranks. With `in_common`, only names that both have count."""
    of_zero, *others = world.gather({name: _short_form(value) for name, value in values.items()})
    for rank, of_rank in enumerate(others, 1):
        for name in of_zero | of_rank:
            pair = of_zero.get(name, _NOT_GIVEN), of_rank.get(name, _NOT_GIVEN)
            if pair[0] != pair[1] and not (in_common and _NOT_GIVEN in pair):
                return _Difference(name, rank, *pair)
    return None


def _short_form(value: object) -> str:
    """A simple value as it is written, and otherwise # and a digest."""
    text = _text(value, _DEEPEST)
    is_simple = isinstance(value, Real | str | PurePath | None) and len(text) <= _LONGEST_SHOWN
    return text if is_simple else f"#{hashlib.sha256(text.encode(errors='replace')).hexdigest()}"


def _text(value: Any, depth: int) -> str:
    """A text that is equal for equal data on any rank. Objects that are no plain data count as equal."""
    if isinstance(value, Real):
        return str(value).removesuffix(".0")
    if isinstance(value, str | PurePath):
        return repr(str(value))
    if value is None:
        return "None"
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return f"{value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, type | FunctionType):
        return value.__qualname__
    if depth and isinstance(value, Mapping | Section):
        entries = ((_text(key, 0), _text(entry, depth - 1)) for key, entry in dict(value).items())
        return ",".join(sorted(f"{key}:{entry}" for key, entry in entries if entry))
    if depth and isinstance(value, list | tuple):
        return ",".join(filter(None, (_text(entry, depth - 1) for entry in value)))
    return ""


def _used_by(model: Any, seen: set[int]) -> Iterator[tuple[str, object]]:
    """The values that a function of the user's looks up by name, also through the functions that it calls."""
    if id(model) in seen:
        return
    seen.add(id(model))
    if isinstance(model, partial):
        yield from {"arguments": model.args, **model.keywords}.items()
        yield from _used_by(model.func, seen)
    elif inspect.ismethod(model):
        yield from getattr(model.__self__, "__dict__", {}).items()
        yield from _used_by(model.__func__, seen)
    elif isinstance(model, FunctionType):
        for name, value in _looked_up_by(model).items():
            yield name, value
            if isinstance(value, FunctionType | partial):
                yield from _used_by(value, seen)
    elif callable(model):
        yield from getattr(model, "__dict__", {}).items()


def _looked_up_by(function: FunctionType) -> dict[str, object]:
    """The globals, closure variables and default arguments that a user's function reads."""
    code = function.__code__
    if is_library(code.co_filename):
        return {}
    values = {
        name: function.__globals__[name] for name in _global_names(code) if name in function.__globals__
    }
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # it has no value yet
            values[name] = cell.cell_contents
    parameters = inspect.signature(function).parameters.values()
    return values | {
        parameter.name: parameter.default
        for parameter in parameters
        if parameter.default is not parameter.empty
    }


def _global_names(code: CodeType) -> Iterator[str]:
    yield from (step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL")
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _global_names(inner)
