"""An earlier state's rows for the links, looked up by agent, neighbour and tie. What is new comes as NaN."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.network.draws import pair_keys
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.agents.member import Member
from dadmm_mpi.runtime.state.record import MemberState, RunState, neighbor_rows
from dadmm_mpi.runtime.state.regroup import entries_for

BY_LINK = ("shared", "blocks")
"""The layouts whose shared value has a row for each link."""


class LinkRows:
    """One array of every entry of a state, such as the subgradient, as a table with a row per link."""

    def __init__(self, state: RunState, rows_of: Callable[[MemberState], Array | None]) -> None:
        """`rows_of` gives an entry's rows, or None if it has none."""
        keys = [np.zeros(0, int)]
        blocks = []
        self._ties: list[Any] = []
        for entry in state["members"]:
            if (rows := rows_of(entry)) is None:
                continue
            links = _link_keys(entry["index"], entry["neighbors"], len(rows))
            keys.append(links.ravel())
            blocks.append(rows.reshape(links.size, rows.shape[-1]))
            ties = entry.get("ties")
            is_batch = isinstance(entry["index"], list)
            if ties:
                self._ties += _in_order_of_rows(ties if is_batch else [ties])
            else:
                self._ties += [None] * links.size
        self._rows = np.concatenate(blocks) if blocks else np.zeros((0, 0))
        self._keys = np.concatenate(keys)
        self._order = self._keys.argsort()

    def of(self, member: Member, shape: tuple[int, ...]) -> Array:
        """The member's rows, in this shape."""
        agent = member.agent
        wanted = _link_keys(agent.index, neighbor_rows(agent), shape[0]).ravel()
        rows = np.full((len(wanted), shape[-1]), np.nan)
        if not len(self._keys):
            return rows.reshape(shape)
        sources = self._order.take(self._keys.searchsorted(wanted, sorter=self._order), mode="clip")
        known = np.flatnonzero(self._keys[sources] == wanted)
        ties = _in_order_of_rows(member.ties_by_link)
        if ties and any(self._ties[source] is not None for source in sources[known]):
            for k in known:
                earlier = _spans(self._ties[sources[k]])
                for tie, span in _spans(ties[k]).items():
                    if tie in earlier:
                        rows[k, span] = self._rows[sources[k], earlier[tie]]
        elif self._rows.shape[1] == shape[-1]:
            rows[known] = self._rows[sources[known]]
        return rows.reshape(shape)


def penalty_shapes(state: RunState, group: AgentGroup) -> list[Array]:
    """For each member, the shape of the penalty that the same rule had."""
    if group.layout in BY_LINK and np.ndim(state["members"][0]["notes"]["shape"]):
        table = LinkRows(state, lambda entry: entry["notes"]["shape"])
        return [table.of(member, member.agent.shape) for member in group.members]
    shapes = ({"index": entry["index"], "shape": entry["notes"]["shape"]} for entry in state["members"])
    return [entry["shape"] for entry in entries_for(group.agents, shapes)]


def _link_keys(index: Any, neighbors: Array, rows: int) -> Array:
    """Returns a key for each row's link. A row beyond the neighbours is that of the agent's own block."""
    owners = np.array(index, int)
    return pair_keys(owners, np.concatenate([neighbors[..., 0], owners[None]])[:rows])


def _in_order_of_rows(by_agent: Sequence[Sequence[Any]]) -> list[Any]:
    """Orders the ties as a batch orders its rows, with all agents' first rows first."""
    return [ties for same_position in zip(*by_agent, strict=True) for ties in same_position]


def _spans(ties: Sequence[Sequence[Any]]) -> dict[tuple[Any, int], slice]:
    spans = {}
    start = 0
    for key, size in ties:
        spans[key, size] = slice(start, start + size)
        start += size
    return spans
