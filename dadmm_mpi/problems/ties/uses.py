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
            first_user = users[name][0]
            first_use = uses[first_user].names[name]
            if use != first_use:
                raise InputError(_difference(name, i, use, first_user, first_use))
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
    senses = ["an inequality" if any(end.inequality) else "an equality" for end in (use, other)]
    return f"{tie} is {senses[0]} at agent {i}, but {senses[1]} at agent {j}"


def is_maximized(uses: Mapping[int, Uses]) -> bool:
    """Whether the objective is to be maximized. An agent without a cost goes along with the others."""
    first = {agent_uses.maximize: i for i, agent_uses in sorted(uses.items(), reverse=True)}
    if True in first and False in first:
        raise InputError(
            f"agent {first[True]} maximizes, but agent {first[False]} minimizes; give cvxpy.Maximize for all "
            "agents, or for none"
        )
    return True in first


def require_same_variables(uses: Mapping[int, Uses]) -> None:
    """Refuse agents whose variables differ, in the consensus and network forms, which tie them whole."""
    j = min(uses)
    for i, agent_uses in sorted(uses.items()):
        mine = agent_uses.variables
        theirs = uses[j].variables
        if mine == theirs or agent_uses.form != uses[j].form:
            continue
        form = agent_uses.form
        need = f"the {form} form needs the same variables at all agents. To tie only some, use `shared`"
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
    """Notes on names that one agent alone uses, which may be mistyped. The likeliest typos come first."""
    lone = [name for name, agents in users.items() if len(agents) == 1 and len(uses) > 1]
    patterns = Counter(_pattern(name) for name in users)
    shown = sorted(lone, key=lambda name: patterns[_pattern(name)])[:_MOST_NOTES]
    notes = []
    for name in shown:
        (i,) = users[name]
        note = f"only agent {i} uses {called(name, uses[i].names[name].kind)}"
        others = [other for other in users if other not in (name, UNNAMED)]
        missed = [other for other in others if other not in uses[i].names]
        nearest = _nearest(name, missed or others, users) if name != UNNAMED else None
        if nearest:
            note += f"; the nearest other name is {nearest!r}"
        notes.append(note)
    if len(lone) > len(shown):
        notes.append(f"names that only one agent uses, beyond those: {len(lone) - len(shown):,}")
    return notes


def _nearest(name: str, others: Sequence[str], users: Mapping[str, Sequence[int]]) -> str | None:
    """The other name that is most like this one; among equals, the one with the most users."""
    by_normalized = {_normalized(other): other for other in others}
    matches = difflib.get_close_matches(_normalized(name), by_normalized, _CANDIDATES, 0.0)
    near = [by_normalized[match] for match in matches]

    def likeness(other: str) -> tuple[float, int]:
        return difflib.SequenceMatcher(None, _normalized(other), _normalized(name)).ratio(), len(users[other])

    return max(near, key=likeness, default=None)


def _pattern(name: str) -> str:
    """The name without its digits. Names mostly follow a few patterns, and a typo makes a rare one."""
    return re.sub(r"\d+", "", name)


def _normalized(name: str) -> str:
    return name.casefold().replace("_", " ")
