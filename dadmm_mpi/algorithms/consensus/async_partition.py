"""A user's proper partition for `async-admm`: sets of constraints that each tick on one Poisson clock.

A set lists edges `[i, j]`, single entries of edges `[i, j, entry]`, or the agents that own blocks. Edges and
blocks are whole, and only equal ends come apart by entries, so every such partition is proper in the sense of
Wei and Ozdaglar, "On the O(1/k) Convergence of Asynchronous Distributed ADMM", Section III-B.
"""

import math
from collections import defaultdict
from typing import Any, TypeAlias

import numpy as np

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.algorithms.rule import Traits
from dadmm_mpi.errors import SettingError

Rows: TypeAlias = dict[int, list[int] | None]
"""The rows of an agent's state that are active together, each with its active entries; None is all."""
_Member: TypeAlias = tuple[int, ...]
_KEY = ("algorithm", "partition")


class ProperPartition:
    """The checked sets, filed under the agents that they activate."""

    def __init__(self, sets: Any, rates: Any, traits: Traits) -> None:
        owners = _owners(sets, traits)
        self._of_blocks = len(next(iter(owners))) == 1
        _check_cover(owners, self._of_blocks, traits)
        self._rates = np.array(_rates(rates, len(sets)))
        self._rates /= self._rates.max()
        self._rows: dict[int, dict[int, Rows]] = defaultdict(dict)
        neighbors = traits.graph.neighbors
        for (i, *rest), number in owners.items():
            pairs = [(j, i) for j in (*neighbors[i], i)] if self._of_blocks else [(i, rest[0]), (rest[0], i)]
            for agent, other in pairs:
                row = len(neighbors[agent]) if agent == other else neighbors[agent].index(other)
                rows = self._rows[agent].setdefault(number, {})
                rows[row] = [*(rows.get(row) or ()), rest[1]] if len(rest) == 2 else None
        self.splits_edges = any(len(member) == 3 for member in owners)

    def check(self, agent: Agent, has_blocks: bool) -> None:
        """Refuse what only the agent's own problem can show to be wrong."""
        if has_blocks != self._of_blocks:
            wanted = "the agents that own blocks" if has_blocks else "edges [i, j], unless blocks is nodes"
            raise SettingError(_KEY, f"for this problem its sets must list {wanted}")
        listed: dict[int, list[int]] = defaultdict(list)
        for rows in self._rows[agent.index].values():
            for row, entries in rows.items():
                listed[row] += entries or []
        for row, entries in listed.items():
            width = agent.shape[-1] if agent.layout == "consensus" else agent.interface.widths[row]
            if entries and sorted(entries) != list(range(width)):
                edge = [agent.index, agent.neighbors[row]]
                raise SettingError(_KEY, f"must list each of the entries 0 to {width - 1} of the edge {edge}")

    def ticks(self, agent: Agent) -> list[Rows]:
        """This iteration's sets that the agent is in, in time order. The most frequent set has rate 1."""
        rows_by_set = self._rows[agent.index]
        numbers = sorted(rows_by_set)
        ticks = agent.clocks("set clock", np.array(numbers)).ticks(agent.iteration, self._rates[numbers])
        return [rows_by_set[numbers[place]] for _, place in ticks]


def _owners(sets: Any, traits: Traits) -> dict[_Member, int]:
    """The number of the set that each edge, entry or block is in."""
    if not (isinstance(sets, list | tuple) and sets and all(isinstance(s, list | tuple) and s for s in sets)):
        raise SettingError(
            _KEY, "must be a list of sets that are not empty, such as [[[0, 1], [1, 2]], [[2, 3]]]"
        )
    owners: dict[_Member, int] = {}
    for number, members in enumerate(sets):
        for given in members:
            member = _member(given, number, traits)
            if owners and (len(member) == 1) != (len(next(iter(owners))) == 1):
                raise SettingError(_KEY, f"set {number} has {given}; list either edges or agents, not both")
            if member in owners:
                raise SettingError(_KEY, f"{given} is in set {owners[member]} and again in set {number}")
            owners[member] = number
    return owners


def _member(given: Any, number: int, traits: Traits) -> _Member:
    is_edge = isinstance(given, list | tuple)
    graph = traits.graph
    parts = list(given) if is_edge else [given]
    are_whole = all(isinstance(part, int | np.integer) and not isinstance(part, bool) for part in parts)
    if not are_whole or (is_edge and len(parts) not in (2, 3)):
        cause = "is no edge [i, j], no entry [i, j, entry] and no agent's number"
    elif min(parts) < 0 or max(parts[:2]) >= graph.size:
        cause = f"is out of range; the agents are 0 to {graph.size - 1}"
    elif is_edge and parts[1] not in graph.neighbors[parts[0]]:
        cause = "is not an edge of the graph"
    elif len(parts) == 3 and (traits.form == "network" or "equal ends" in traits.lacks):
        cause = (
            "is one entry of a link that may tie its entries together, which is not proper; list whole edges"
        )
    else:
        return tuple(map(int, sorted(parts[:2]) + parts[2:]))
    raise SettingError(_KEY, f"{given!r} in set {number} {cause}")


def _check_cover(owners: dict[_Member, int], of_blocks: bool, traits: Traits) -> None:
    graph = traits.graph
    needed = [(i,) for i in range(graph.size) if graph.neighbors[i]] if of_blocks else graph.edges
    listed = {member[:2] for member in owners}
    if missing := [member for member in needed if member not in listed]:
        name = f"agent {missing[0][0]}" if of_blocks else f"the edge {list(missing[0])}"
        raise SettingError(_KEY, f"{name} is in no set, so it would never be active")
    if twice := [member for member in owners if len(member) == 3 and member[:2] in owners]:
        raise SettingError(_KEY, f"the edge {list(twice[0][:2])} is listed both whole and by entries")


def _rates(rates: Any, count: int) -> list[float]:
    rates = [1.0] * count if rates is None else rates
    is_list = isinstance(rates, list | tuple) and len(rates) == count
    if not (is_list and all(isinstance(rate, int | float) and 0 < rate < math.inf for rate in rates)):
        raise SettingError(("algorithm", "rates"), f"must be {count} positive numbers, one for each set")
    return list(map(float, rates))
