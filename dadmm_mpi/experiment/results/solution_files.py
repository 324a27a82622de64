"""A solution in the user's names: as a result has it, and as the run folder keeps it."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias
from urllib.parse import quote, unquote

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.catalog.base import Solution, SolutionRow, entry_rows
from dadmm_mpi.errors import InputError
from dadmm_mpi.problems.ties.answers import Multipliers
from dadmm_mpi.problems.ties.records import UNNAMED, Slot, by_name

Variables: TypeAlias = Any
"""One agent's: an array, or a dict of arrays by name."""

_UNSAFE = re.compile(r"[%/\\\x00-\x1f\ud800-\udfff]")  # in the name of a file within an archive
_NAMED, _WHOLE = -1, -2  # in place of a neighbour's number


def with_names(arrays: Sequence[Array], slots: Sequence[Mapping[str, Slot] | None]) -> list[Variables]:
    """Each agent's array, taken apart where its model named its variables."""
    return [x if at is None else _as_declared(x, at) for x, at in zip(arrays, slots, strict=False)]


def _as_declared(entries: Array, slots: Mapping[str, Slot]) -> Variables:
    def joined(parts: Array, slot: Slot) -> Array:
        return np.asarray(parts[..., 0] + 1j * parts[..., 1]) if slot.is_complex else parts

    found = by_name(entries, slots)
    if UNNAMED in slots:
        return joined(found, slots[UNNAMED])
    return {name: joined(parts, slots[name]) for name, parts in found.items()}


def in_parts(value: Array) -> Array:
    """A complex array gets a last axis with its real and its imaginary part."""
    return np.stack([value.real, value.imag], axis=-1) if np.iscomplexobj(value) else value


def without_names(variables: Variables, rows: int | None = None, is_sorted: bool = True) -> Array:
    """An agent's variables one after the other, by name if `is_sorted`. Iterates have that many `rows`."""
    if not isinstance(variables, Mapping):
        return in_parts(variables)
    lead = () if rows is None else (rows,)
    names = sorted(variables) if is_sorted else list(variables)
    parts = [np.reshape(in_parts(variables[name]), (*lead, -1)) for name in names]
    return np.concatenate([np.zeros((*lead, 0)), *parts], axis=-1)


def variable_arrays(x: Sequence[Variables]) -> dict[str, Array]:
    """Under the keys `x_0`, or `x_0.name`."""
    arrays: dict[str, Array] = {}
    for i, variables in enumerate(x):
        key = f"x_{i}"
        arrays |= named_arrays(key, variables) if isinstance(variables, Mapping) else {key: variables}
    return arrays


def named_arrays(prefix: str, arrays: Mapping[str, Array]) -> dict[str, Array]:
    """Under the keys `prefix.name`. An empty dict leaves `prefix.` behind."""

    def escaped(name: str) -> str:
        return _UNSAFE.sub(lambda found: quote(found[0], safe="", errors="surrogatepass"), name)

    named = {f"{prefix}.{escaped(name)}": array for name, array in arrays.items()}
    return named or {f"{prefix}.": np.zeros(0)}


def by_prefix(arrays: Mapping[str, Array]) -> dict[str, Variables]:
    """Undoes `named_arrays`. An array without a name stays as it is."""
    found: dict[str, Variables] = {}
    for key, array in arrays.items():
        prefix, dot, name = key.partition(".")
        if not dot:
            found[key] = array
        elif isinstance(named := found.setdefault(prefix, {}), dict) and name:
            named[unquote(name, errors="surrogatepass")] = array
    return found


def multiplier_arrays(multipliers: Sequence[Multipliers]) -> dict[str, Array]:
    """A few long arrays with an entry per tie, as a network may have millions of ties. Empty without any."""
    ties = list(_ties(multipliers))
    if not ties:
        return {}
    return {
        "agent": np.array([i for i, _, _ in ties]),
        "neighbor": np.array(
            [_WHOLE if k is None else _NAMED if isinstance(k, str) else k for _, k, _ in ties]
        ),
        "name": np.array([key if isinstance(key, str) else "" for _, key, _ in ties]),
        "shape": np.array([" ".join(map(str, array.shape)) for _, _, array in ties]),
        "values": np.concatenate([array.ravel() for _, _, array in ties]),
    }


def read_multipliers(arrays: Mapping[str, Array], agents: int, path: Path) -> list[Any]:
    """Undoes `multiplier_arrays`."""
    found: list[Any] = [{} for _ in range(agents)]
    try:
        columns = [arrays[key].tolist() for key in ("agent", "neighbor", "name", "shape")] if arrays else []
        start = 0
        for i, j, name, sides in zip(*columns, strict=True):
            shape = tuple(map(int, sides.split()))
            stop = start + math.prod(shape)
            array = arrays["values"][start:stop].reshape(shape)
            start = stop
            if j == _WHOLE:
                found[i] = array
            else:
                found[i][name if j == _NAMED else j] = array
    except (LookupError, ValueError, TypeError, AttributeError):
        raise InputError(f"{path} is damaged: its arrays do not fit together") from None
    return found


def tie_tables(solution: Solution) -> dict[str, list[SolutionRow]]:
    """The rows of prices.csv and multipliers.csv, which only problems with names have."""
    prices = [{"name": name} | row for name, price in solution.prices.items() for row in entry_rows(price)]
    ties = list(_ties(solution.multipliers))
    ties = ties if any(isinstance(key, str) for _, key, _ in ties) else []
    multipliers = [{"agent": i, "name": key} | row for i, key, array in ties for row in entry_rows(array)]
    return {name: rows for name, rows in (("prices.csv", prices), ("multipliers.csv", multipliers)) if rows}


def _ties(multipliers: Sequence[Multipliers]) -> Iterator[tuple[int, int | str | None, Array]]:
    for i, of_agent in enumerate(multipliers):
        if isinstance(of_agent, Mapping):
            yield from ((i, key, array) for key, array in of_agent.items())
        else:
            yield i, None, of_agent
