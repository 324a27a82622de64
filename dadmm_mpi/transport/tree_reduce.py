"""Sums and maxima over a component, up its spanning tree and back down, with the same bits on any ranks.

Each agent adds its children's sums to its own in a fixed order. That goes in stages: an agent's stage is the
most changes of rank on a way up to it, so all that a rank sends a peer in one stage fits in one message.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.transport.mailbox import Mailbox
from dadmm_mpi.transport.world import PersistentExchange

Rows: TypeAlias = Sequence[Any] | Array
"""A vector per member."""


@dataclass
class _Stage:
    """First the additions, then one transfer. The table has a row per agent here, then those received."""

    additions: list[tuple[int, int]] = field(default_factory=list)
    leaving: dict[int, list[int]] = field(default_factory=lambda: defaultdict(list))
    arriving: dict[int, list[int]] = field(default_factory=lambda: defaultdict(list))
    edges: list[tuple[int, int]] = field(default_factory=list)
    """The (agent, neighbour) pairs that the transfer is for."""


class _Transfer(NamedTuple):
    outgoing: list[tuple[list[int], Array]]
    exchange: PersistentExchange


class TreeReduce:
    """Called with a row of `sums` and one of `maxima` per agent here, on every rank of the component."""

    def __init__(
        self, neighbors: Mapping[int, Sequence[int]], parents: dict[int, int], mailbox: Mailbox
    ) -> None:
        """`neighbors` is of the agents here. `parents` is the spanning tree, with parents first."""
        self._mailbox, self._own = mailbox, len(neighbors)
        self._rows = {i: row for row, i in enumerate(neighbors)}
        self._stages = self._way_up(neighbors, parents) + self._way_down(parents)
        self._layouts: dict[int, tuple[Array, list[_Transfer]]] = {}

    def __call__(self, sums: Rows, maxima: Rows, idle: Callable[[], None] | None) -> tuple[Array, Array]:
        count = len(sums[0]) if len(sums) else 0
        width = count + (len(maxima[0]) if len(maxima) else 0)
        table, transfers = self._layouts.get(width) or self._allocate(width)
        added, compared = table[:, :count], table[:, count:]
        compared[self._own :] = -np.inf
        for part, given in (added, sums), (compared, maxima):
            if len(given):
                part[: self._own] = given
        for stage, (outgoing, exchange) in zip(self._stages, transfers, strict=True):
            for parent, child in stage.additions if count else ():
                row = added[parent]
                row += added[child]
            for rows, buffer in outgoing:
                table.take(rows, 0, buffer, "clip")
                buffer[:, count:] = np.maximum.reduce(compared)
            if stage.edges:
                self._mailbox.transfer(exchange, stage.edges, idle)
        return added[self._root].copy(), np.maximum.reduce(compared) + 0.0  # −0 and 0 tie, so make them one

    def _way_up(self, neighbors: Mapping[int, Sequence[int]], parents: dict[int, int]) -> list[_Stage]:
        ranks, here, rows = self._mailbox.ranks, self._mailbox.world.rank, self._rows
        heights = dict.fromkeys(parents, 0)
        crossings = []
        for i, parent in reversed(parents.items()):
            if parent >= 0:
                heights[parent] = max(heights[parent], heights[i] + (ranks[i] != ranks[parent]))
                if (ranks[i] == here) != (ranks[parent] == here):
                    crossings.append((heights[i], ranks[i], i, parent))
        stages: dict[int, _Stage] = defaultdict(_Stage)
        for height, rank, i, parent in sorted(crossings):
            if rank == here:
                stages[height].leaving[ranks[parent]].append(rows[i])
            else:
                stages[height].arriving[rank].append(rows.setdefault(i, len(rows)))
            stages[height].edges.append((i, parent) if rank == here else (parent, i))
        for i in reversed(parents):
            if ranks[i] == here:
                stages[heights[i]].additions += [(rows[i], rows[j]) for j in neighbors[i] if parents[j] == i]
        return [stages[height] for height in sorted(stages)]

    def _way_down(self, parents: dict[int, int]) -> list[_Stage]:
        """A rank needs the result once. It gets it over the edge into its highest agent."""
        ranks, here = self._mailbox.ranks, self._mailbox.world.rank
        root = next(iter(parents))
        self._root = self._rows.setdefault(root, len(self._rows))
        hearing, telling = _Stage(), _Stage()
        for rank, i in {ranks[i]: i for i in reversed(parents)}.items():
            if i != root and rank == here:
                hearing.arriving[ranks[parents[i]]].append(self._root)
                hearing.edges.append((i, parents[i]))
            elif i != root and ranks[parents[i]] == here:
                telling.leaving[rank].append(self._root)
                telling.edges.append((parents[i], i))
        return [stage for stage in (hearing, telling) if stage.edges]

    def _allocate(self, width: int) -> tuple[Array, list[_Transfer]]:
        table, transfers = np.zeros((len(self._rows), width)), []
        for stage in self._stages:
            outgoing = {peer: np.zeros((len(rows), width)) for peer, rows in stage.leaving.items()}
            incoming = {peer: table[rows[0] : rows[-1] + 1] for peer, rows in stage.arriving.items()}
            packing = [(rows, outgoing[peer]) for peer, rows in stage.leaving.items()]
            transfers.append(_Transfer(packing, self._mailbox.world.persistent_exchange(outgoing, incoming)))
        self._layouts[width] = table, transfers
        return table, transfers
