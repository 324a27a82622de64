"""Sums and maxima over a component, up its spanning tree and back down, with the same bits on any ranks.

Each agent adds its children's sums to its own in the order of their numbers. That goes in stages: an agent's
stage is the most changes of rank on a way up to it, so all that a rank sends a peer in one stage fits in one
message.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.network.component import Component
from dadmm_mpi.transport.mailbox import Mailbox
from dadmm_mpi.transport.world import PersistentExchange

_MOST_NUMBERS = 2**22  # in the tables of all ranks; wider sums are taken some columns at a time
_FEW = 6  # additions, which are quicker one by one than by arrays of rows


@dataclass
class _Stage:
    """First the additions, then one transfer. The table has a row per agent here, then those received."""

    additions: list[tuple[Any, Any]] = field(default_factory=list)
    """Rows of parents, all different, and of one child each."""
    leaving: dict[int, list[int]] = field(default_factory=lambda: defaultdict(list))
    arriving: dict[int, list[int]] = field(default_factory=lambda: defaultdict(list))
    edges: list[tuple[int, int]] = field(default_factory=list)
    """The (agent, neighbour) pairs that the transfer is for."""


class _Transfer(NamedTuple):
    outgoing: list[tuple[Array, Array]]
    incoming: list[tuple[slice, Array]]
    exchange: PersistentExchange


class TreeReduce:
    """Called on every rank of the component."""

    def __init__(self, agents: Array, component: Component, mailbox: Mailbox) -> None:
        """`agents` are those here, in the order of their rows."""
        self._mailbox = mailbox
        self._own = len(agents)
        self._height = len(agents)
        self._ranks = mailbox.ranks[component.agents]
        self._rows = np.full(len(component.agents), -1)
        self._rows[component.agents.searchsorted(agents)] = np.arange(len(agents))
        self._stages = self._way_up(component) + self._way_down(component)
        self._widest = max(_MOST_NUMBERS // len(component.agents), 1)
        self._transfers: dict[int, list[_Transfer]] = {}

    def __call__(
        self, sums: Sequence[Array], peak: Array, idle: Callable[[], None] | None
    ) -> tuple[Array, Array]:
        """`sums` are blocks of columns, with a row per agent here. `peak` is this rank's largest numbers."""
        if sum(block.shape[1] for block in sums) <= self._widest:
            table, peak = self._sweep(sums, peak, idle)
            return table[self._root].copy(), peak
        parts = (part for block in sums for part in self._in_parts(block))
        added = [self._sweep([part], peak[:0], idle)[0][self._root].copy() for part in parts]
        return np.concatenate(added), self._sweep([], peak, idle)[1] if len(peak) else peak

    def subtree_sums(self, rows: Array) -> Array:
        """For each agent here, the sum of its row and of those of all agents below it in the tree."""
        tables = (self._sweep([part], np.empty(0), None)[0] for part in self._in_parts(rows))
        return np.hstack([table[: self._own] for table in tables])

    def _in_parts(self, block: Array) -> list[Array]:
        return [block[:, k : k + self._widest] for k in range(0, block.shape[1], self._widest)]

    def _sweep(
        self, sums: Sequence[Array], peak: Array, idle: Callable[[], None] | None
    ) -> tuple[Array, Array]:
        """Gives the table, whose row `_root` then holds the total, and the largest numbers of all ranks."""
        table = np.empty((self._height, count := sum(block.shape[1] for block in sums)))
        if count:
            np.concatenate(sums, axis=1, out=table[: self._own])
        transfers = self._transfers.get(count + len(peak)) or self._allocate(count + len(peak))
        for stage, (outgoing, incoming, exchange) in zip(self._stages, transfers, strict=True):
            for parents, children in stage.additions if count else ():
                table[parents] += table[children]
            for rows, buffer in outgoing:
                buffer[:, :count] = table.take(rows, 0)
                buffer[:, count:] = peak
            if stage.edges:
                self._mailbox.transfer(exchange, stage.edges, idle)
            for span, buffer in incoming:
                table[span] = buffer[:, :count]
                peak = np.maximum(peak, buffer[0, count:])
        return table, peak + 0.0  # −0 and 0 tie, so make them one

    def _way_up(self, tree: Component) -> list[_Stage]:
        ranks = self._ranks
        here = self._mailbox.world.rank
        parents = tree.parents
        children = np.flatnonzero(tree.is_heard & (parents >= 0))
        crosses = ranks[children] != ranks[parents[children]]
        heights = _heights(tree, children, crosses)
        stages: dict[int, _Stage] = defaultdict(_Stage)
        ours = children[crosses & ((ranks[children] == here) | (ranks[parents[children]] == here))]
        ours = ours[np.lexsort((ranks[ours], heights[ours]))]
        arriving = ours[ranks[ours] != here]
        self._rows[arriving], self._height = self._own + np.arange(len(arriving)), self._own + len(arriving)
        columns = heights[ours], ranks[ours], ranks[parents[ours]], self._rows[ours]
        for (height, rank, above, row), edge in zip(
            np.transpose(columns).tolist(),
            tree.agents[np.transpose([ours, parents[ours]])].tolist(),
            strict=True,
        ):
            stage = stages[height]
            rows = stage.leaving[above] if rank == here else stage.arriving[rank]
            if not rows:  # one edge per peer is enough to name it
                stage.edges.append((edge[0], edge[1]) if rank == here else (edge[1], edge[0]))
            rows.append(row)
        self._plan_additions(tree, children[ranks[parents[children]] == here], heights, stages)
        return [stages[height] for height in sorted(stages)]

    def _plan_additions(
        self, tree: Component, children: Array, heights: Array, stages: dict[int, _Stage]
    ) -> None:
        """From the deepest level up, all parents add their first child at once, then the next, and so on."""
        children = children[tree.parents[children].argsort(kind="stable")]
        parents = tree.parents[children]
        turns = np.array(
            [np.arange(len(parents)) - parents.searchsorted(parents), -tree.depths[parents], heights[parents]]
        )
        order = np.lexsort(turns)
        starts = np.flatnonzero(np.diff(turns[:, order], prepend=-1).any(axis=0)).tolist()
        into = self._rows[parents[order]]
        taken = self._rows[children[order]]
        height = heights[parents[order]]
        for start, stop in zip(starts, [*starts[1:], len(order)], strict=False):
            pair = into[start:stop], taken[start:stop]
            one_by_one = zip(*map(np.ndarray.tolist, pair), strict=True)
            stages[int(height[start])].additions += [pair] if stop - start > _FEW else one_by_one

    def _way_down(self, tree: Component) -> list[_Stage]:
        """A rank needs the result once. It gets it over the edge into its highest agent."""
        ranks = self._ranks
        here = self._mailbox.world.rank
        root = int(tree.depths.argmin())
        if self._rows[root] < 0:
            self._rows[root], self._height = self._height, self._height + 1
        self._root = int(self._rows[root])
        hearing = _Stage()
        telling = _Stage()
        lowest_first = np.lexsort((tree.depths, ~tree.is_heard))[::-1]
        for rank, i in dict(zip(ranks[lowest_first].tolist(), lowest_first.tolist(), strict=True)).items():
            agent, parent = tree.agents[[i, tree.parents[i]]].tolist()
            if i != root and rank == here:
                hearing.arriving[int(ranks[tree.parents[i]])].append(self._root)
                hearing.edges.append((agent, parent))
            elif i != root and ranks[tree.parents[i]] == here:
                telling.leaving[rank].append(self._root)
                telling.edges.append((parent, agent))
        return [stage for stage in (hearing, telling) if stage.edges]

    def _allocate(self, width: int) -> list[_Transfer]:
        transfers = self._transfers[width] = []
        for stage in self._stages:
            outgoing = {peer: np.zeros((len(rows), width)) for peer, rows in stage.leaving.items()}
            incoming = {peer: np.zeros((len(rows), width)) for peer, rows in stage.arriving.items()}
            packing = [(np.array(rows), outgoing[peer]) for peer, rows in stage.leaving.items()]
            spans = [(slice(rows[0], rows[-1] + 1), incoming[peer]) for peer, rows in stage.arriving.items()]
            transfers.append(
                _Transfer(packing, spans, self._mailbox.world.persistent_exchange(outgoing, incoming))
            )
        return transfers


def _heights(tree: Component, children: Array, crosses: Array) -> Array:
    """Each agent's stage."""
    heights = [0] * len(tree.agents)
    order = np.argsort(-tree.depths[children])
    columns = children[order].tolist(), tree.parents[children[order]].tolist(), crosses[order].tolist()
    for child, parent, step in zip(*columns, strict=True) if crosses.any() else ():
        heights[parent] = max(heights[parent], heights[child] + step)
    return np.array(heights)
