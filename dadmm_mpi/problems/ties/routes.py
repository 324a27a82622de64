"""The links on which each name travels: those among its users, and among the agents that must relay it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.local import Form, Scale
from dadmm_mpi.problems.ties.records import Key
from dadmm_mpi.problems.ties.uses import (
    Use,
    Uses,
    called,
    is_maximized,
    lone_name_notes,
    require_same_variables,
    users_by_name,
)

Links: TypeAlias = Mapping[int, tuple[int, ...]]
"""For each agent that carries a name, its neighbours that do too."""


class Route(NamedTuple):
    """A name, as one of its carriers sees it."""

    use: Use
    neighbors: tuple[int, ...]


class Routes(NamedTuple):
    """All that one agent needs, beside its own problem, to lower it."""

    form: Form | None
    """The form to which the names are lowered. None if no agent ties by name."""
    names: Mapping[str, Route]
    """The names that the agent uses or relays, in order."""
    maximize: bool = False
    scales: Mapping[Key, Scale] | None = None
    """The scale of each tie on its links. Without them, the runtime guesses from the lowered problem."""
    terms: Mapping[str, Array] = {}
    """A guess at the size of one user's term in each entry of a coupling."""


class Routing(NamedTuple):
    """The routes of all agents."""

    agents: dict[int, Routes]
    users: dict[str, list[int]]
    links: dict[str, Links]
    notes: list[str]
    cut: str | None = None
    """A message that names two users of a name with no path between them. Each part is solved apart."""


def route(
    uses: Mapping[int, Uses],
    neighbors: Sequence[Sequence[int]],
    by_name: bool = True,
    form: Form | None = None,
) -> Routing:
    """Route the names over the agents in `uses`; others are absent. Refuses names that do not fit.

    Without `by_name`, the problem has a plain form already, and only its variables or its sense are new.
    By default the names are lowered to the simplest `form` that takes them.
    """
    maximize = is_maximized(uses)
    if not by_name:
        if uses[min(uses)].form in ("consensus", "network"):
            require_same_variables(uses)
        return Routing(dict.fromkeys(uses, Routes(None, {}, maximize)), {}, {}, [])
    users = users_by_name(uses)
    present = {i: tuple(j for j in neighbors[i] if j in uses) for i in uses}
    names: dict[int, dict[str, Route]] = {i: {} for i in uses}
    links: dict[str, Links] = {}
    by_users: dict[tuple[int, ...], Links] = {}
    cut = None
    for name, agents in users.items():
        use = uses[agents[0]].names[name]
        key = tuple(agents)
        if key not in by_users:
            by_users[key], apart = _links(agents, present)
            if apart is not None and cut is None:
                tie = called(name, use.kind)
                cut = f"agents {agents[0]} and {apart} use {tie}, but no path in the graph connects them"
        links[name] = by_users[key]
        for i, carrying in links[name].items():
            names[i][name] = Route(use, carrying)
    form = form or _form(uses, users)
    routes = {i: Routes(form, carried, maximize) for i, carried in names.items()}
    return Routing(routes, users, links, lone_name_notes(uses, users), cut)


def _form(uses: Mapping[int, Uses], users: Mapping[str, Sequence[int]]) -> Form:
    kinds = {use.kind for agent_uses in uses.values() for use in agent_uses.names.values()}
    is_everywhere = all(len(agents) == len(uses) for agents in users.values())
    has_numbered_ties = any(agent_uses.has_numbered_ties for agent_uses in uses.values())
    if len(kinds) != 1 or not is_everywhere or has_numbered_ties:
        return "shared"
    return "coupled" if kinds == {"coupling"} else "consensus"


def _links(users: Sequence[int], neighbors: Mapping[int, tuple[int, ...]]) -> tuple[Links, int | None]:
    carriers, apart = _carriers(users, neighbors)
    return {i: tuple(j for j in neighbors[i] if j in carriers) for i in sorted(carriers)}, apart


def _carriers(users: Sequence[int], neighbors: Mapping[int, tuple[int, ...]]) -> tuple[set[int], int | None]:
    """The users, joined by short paths. A front spreads from each, and two that meet join their groups.

    This is Mehlhorn's approximation of a Steiner tree. Also gives a user that the first cannot reach.
    """
    parent = dict.fromkeys(users, -1)
    group = {i: i for i in users}
    carriers = set(users)
    front = list(users)
    groups = len(users)

    def leader(i: int) -> int:
        while group[i] != i:
            group[i] = group[group[i]]
            i = group[i]
        return i

    def join(i: int, j: int) -> bool:
        leader_i = leader(i)
        leader_j = leader(j)
        if leader_i == leader_j:
            return False
        group[leader_i] = leader_j
        for k in (i, j):
            while k not in carriers:
                carriers.add(k)
                k = parent[k]
        return True

    while front and groups > 1:
        groups -= sum(join(i, j) for i in front for j in neighbors[i] if j in parent)  # the shorter paths
        behind = front if groups > 1 else []
        front = []
        for i in behind:
            for j in neighbors[i]:
                if j not in parent:
                    parent[j] = i
                    group[j] = i
                    front.append(j)
                else:
                    groups -= join(i, j)
    return carriers, next((i for i in users if leader(i) != leader(users[0])), None)
