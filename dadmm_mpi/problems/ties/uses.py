"""The names that each agent uses, and the check that their users mean the same by them."""

import difflib
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from dadmm_mpi.errors import InputError
from dadmm_mpi.problems.local import Form, LocalProblem
from dadmm_mpi.problems.ties.records import UNNAMED, Shape, TieKind

_MOST_NOTES = 5  # of names that one agent alone uses; a model may well have one such name per agent
_CANDIDATES = 20


class Use(NamedTuple):
    """What all users of a name must agree on."""

    kind: TieKind
    shape: Shape
    inequality: bytes = b""
    """Per entry of a coupling, whether it is `<=`."""


class Uses(NamedTuple):
    """What an agent tells the others of its names: shapes and senses, never data."""

    names: dict[str, Use]
    form: Form
    has_numbered_ties: bool
    variables: dict[str, Shape] | None
    maximize: bool | None


def uses_of(problem: LocalProblem) -> Uses:
    """What this agent tells the others."""
    names = {
        name: Use(end.kind, end.shape, end.inequality.tobytes() if end.kind == "coupling" else b"")
        for name, end in problem.ties.items()
        if isinstance(name, str)
    }
    slots = problem.variables
    variables = None if slots is None else {name: slot.shape for name, slot in slots.items()}
    return Uses(names, problem.form, bool(problem.shared), variables, problem.maximize)


def users_by_name(uses: Mapping[int, Uses]) -> dict[str, list[int]]:
    """The users of each name, both in order. Refuses a name whose users differ on what it is."""
    users = defaultdict(list)
    for i in sorted(uses):
        for name, use in uses[i].names.items():
            users[name].append(i)
            if use != (first := uses[users[name][0]].names[name]):
                raise InputError(_difference(name, i, use, users[name][0], first))
    return dict(sorted(users.items()))


def called(name: str, kind: str = "coupling") -> str:
    """A tie, as a message speaks of it."""
    if name == UNNAMED:
        return "the coupling that has no name"
    return f"the {'coupling' if kind == 'coupling' else 'shared value'} {name!r}"


def _difference(name: str, i: int, use: Use, j: int, other: Use) -> str:
    if use.kind != other.kind:
        return f"agent {i} has {name!r} in `{use.kind}`, but agent {j} in `{other.kind}`"
    tie = called(name, use.kind)
    if use.shape != other.shape:
        return f"{tie} has shape {use.shape} at agent {i}, but {other.shape} at agent {j}"
    if name == UNNAMED:
        return f"the coupling of agent {i} and that of agent {j} differ in which rows are == and which <="
    senses = ["an inequality" if any(one.inequality) else "an equality" for one in (use, other)]
    return f"{tie} is {senses[0]} at agent {i}, but {senses[1]} at agent {j}"


def is_maximized(uses: Mapping[int, Uses]) -> bool:
    """Whether the objective is to be maximized. An agent without a cost goes along with the others."""
    first = {own.maximize: i for i, own in sorted(uses.items(), reverse=True)}
    if True in first and False in first:
        raise InputError(
            f"agent {first[True]} maximizes, but agent {first[False]} minimizes; give cvxpy.Maximize for all "
            "agents, or for none"
        )
    return True in first


def require_same_variables(uses: Mapping[int, Uses]) -> None:
    """For the consensus and network forms, where the variables themselves are what is tied."""
    j = min(uses)
    for i, own in sorted(uses.items()):
        mine = own.variables
        theirs = uses[j].variables
        if mine == theirs or own.form != uses[j].form:
            continue
        need = f"the {own.form} form needs the same variables at all agents. To tie only some, use `shared`"
        if mine is None or theirs is None:
            named, plain = (j, i) if mine is None else (i, j)
            raise InputError(f"agent {named} gives a dict of variables, but agent {plain} does not; {need}")
        name = next(name for name in (*mine, *theirs) if mine.get(name) != theirs.get(name))
        if name in mine and name in theirs:
            shapes = f"{mine[name]} at agent {i}, but {theirs[name]} at agent {j}"
            raise InputError(f"the variable {name!r} has shape {shapes}; {need}")
        has, lacks = (i, j) if name in mine else (j, i)
        raise InputError(f"agent {has} has the variable {name!r}, but agent {lacks} does not; {need}")


def lone_name_notes(uses: Mapping[int, Uses], users: Mapping[str, Sequence[int]]) -> list[str]:
    """A name that one agent alone uses ties nothing, and may be mistyped. The likeliest slips come first."""
    lone = [name for name, agents in users.items() if len(agents) == 1 and len(uses) > 1]
    patterns = Counter(_pattern(name) for name in users)
    shown = sorted(lone, key=lambda name: patterns[_pattern(name)])[:_MOST_NOTES]
    notes = []
    for name in shown:
        (i,) = users[name]
        note = f"only agent {i} uses {called(name, uses[i].names[name].kind)}"
        others = [other for other in users if other not in (name, UNNAMED)]
        missed = [other for other in others if other not in uses[i].names]
        if nearest := name and _nearest(name, missed or others, users):
            note += f"; the nearest other name is {nearest!r}"
        notes.append(note)
    if len(lone) > len(shown):
        notes.append(f"names that only one agent uses, beyond those: {len(lone) - len(shown):,}")
    return notes


def _nearest(name: str, others: Sequence[str], users: Mapping[str, Sequence[int]]) -> str | None:
    """Among names that are as near, the one with the most users."""
    loosely = {_loose(other): other for other in others}
    near = [loosely[own] for own in difflib.get_close_matches(_loose(name), loosely, _CANDIDATES, 0.0)]

    def likeness(other: str) -> tuple[float, int]:
        return difflib.SequenceMatcher(None, _loose(other), _loose(name)).ratio(), len(users[other])

    return max(near, key=likeness, default=None)


def _pattern(name: str) -> str:
    """Names are mostly made from a few patterns and numbers, and a slip makes a rare pattern."""
    return re.sub(r"\d+", "", name)


def _loose(name: str) -> str:
    return name.casefold().replace("_", " ")
