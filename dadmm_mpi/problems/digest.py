"""A fingerprint of a problem's data, to tell whether two are the same without holding both.

Checkpoints and sweeps store it. So the words that are hashed are written out here, and stay as they are when
a class or a field is renamed. Only what is given counts, so a new field changes no earlier fingerprint.
"""

import hashlib
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems import links
from dadmm_mpi.problems.local import Coupling
from dadmm_mpi.program.program import Ball, BlockLoss, Cone, GroupNorm, Loss, Program, Smooth

_LENGTH = 24  # hexadecimal digits of a fingerprint; a clash is out of the question
_DIGITS = 9  # of a projection's answers that count; the last few may differ between machines
_DIGITS_OF_COST = 7


def digest(data: object) -> str:
    """The fingerprint of numbers, arrays, text, the records of a problem, and lists of these."""
    hashed = hashlib.sha256()
    for part in _parts(data):
        hashed.update(part)
    return hashed.hexdigest()[:_LENGTH]


class EachAgent(np.ndarray):
    """Marks an array whose first axis is the agents'."""


def digests(data: object, count: int) -> list[str]:
    """The `digest` of each of `count` agents' data, which differ in the arrays that are marked."""
    columns = [_row_per_agent(part, count) for part in _parts(data)]
    return [hashlib.sha256(row).hexdigest()[:_LENGTH] for row in np.ascontiguousarray(np.hstack(columns))]


def _row_per_agent(part: Any, count: int) -> Array:
    if isinstance(part, np.ndarray):
        return part
    row = np.frombuffer(bytes(part), np.uint8)
    return np.broadcast_to(row, (count, len(row)))


def _parts(data: object) -> Iterator[Any]:
    if isinstance(data, EachAgent):
        yield repr(data.shape[1:]).encode()
        yield np.ascontiguousarray(data, dtype=float).reshape(len(data), -1).view(np.uint8)
    elif isinstance(data, np.ndarray | np.number | int | float):
        yield repr(np.shape(data)).encode()
        yield np.ascontiguousarray(data, dtype=float).data
    elif isinstance(data, str | None):
        yield repr(data).encode()
    elif isinstance(data, bytes):
        yield data
    elif isinstance(data, tuple | list):
        for entry in data:
            yield from _parts(entry)
    elif hasattr(data, "tocoo"):
        entries = data.tocoo()
        yield from _parts([entries.shape, entries.row, entries.col, entries.data])
    else:
        word, record = _record(data)
        yield from _parts([word, [pair for pair in record.items() if not _is_absent(pair[1])]])


def _record(data: object) -> tuple[str, dict[str, object]]:
    match data:
        case Program():
            cost = {"P": data.P, "q": data.q, "constant": data.constant, "l1": data.l1}
            cost |= {"losses": data.losses, "groups": data.groups, "block_losses": data.block_losses}
            bounds = {"lower": data.lower, "upper": data.upper}
            rows = {"G": data.G, "h": data.h, "E": data.E, "e": data.e}
            curved = {"balls": data.balls, "cones": data.cones}
            return "Program", {"size": data.size, **cost, **bounds, **rows, **curved, "smooth": data.smooth}
        case Loss():
            terms = {"kind": data.kind, "matrix": data.matrix, "offset": data.offset}
            return "Loss", terms | {"weight": data.weight, "exponent": data.exponent}
        case BlockLoss():
            terms = {"kind": data.kind, "matrix": data.matrix, "offset": data.offset}
            return "BlockLoss", terms | {"weight": data.weight, "shape": data.shape}
        case Cone():
            terms = {"kind": data.kind, "matrix": data.matrix, "offset": data.offset}
            return "Cone", terms | {"exponent": data.exponent}
        case GroupNorm():
            return "GroupNorm", {"indices": data.indices, "weight": data.weight}
        case Smooth():
            return "Smooth", {"indices": data.indices, "function": _trial_values(data)}
        case Ball():
            return "Ball", {"indices": data.indices, "center": data.center, "radius": data.radius}
        case Coupling():
            return "Coupling", {"A": data.A, "b": data.b, "inequality": data.inequality}
        case links.Projection():
            return data.stored_as, {"project": _trial_projections(data)}
        case links.Link() if is_dataclass(data):
            names = [field.name for field in fields(data) if field.compare]
            return data.stored_as, {name: getattr(data, name) for name in names}
    raise TypeError(f"{type(data).__name__} has no stored form")


def _trial_projections(link: links.Projection) -> list[Array]:
    """The projections of fixed trial ends, as a function is known by what it does, not by its text."""
    answers = []
    for ends in links.trial_ends(link.width):
        answer = link.prox(1.0, ends)
        answers.append(np.round(answer / np.abs([ends, answer]).max(), _DIGITS) + 0.0)
    return answers


def _trial_values(term: Smooth) -> list[str]:
    """A cost function's values at its trial points. Those come from a solver, so few digits count."""
    values = np.array([term.function(x)[0] for x in term.points])
    return [f"{value:.{_DIGITS_OF_COST}e}" for value in (values[0], *(values[1:] - values[0]))]


def _is_absent(value: object) -> bool:
    return value is None or (isinstance(value, tuple) and not value)
