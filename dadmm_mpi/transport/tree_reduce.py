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
    """Reduces over a component's spanning tree. Every rank of the component must call it."""

    def __init__(self, agents: Array, component: Component, mailbox: Mailbox) -> None:
        """`agents` are those on this rank, in the order of their rows."""
        self._mailbox = mailbox
        self._agent_count = len(agents)
        self._row_count = len(agents)
        self._ranks = mailbox.ranks[component.agents]
        self._rows = np.full(len(component.agents), -1)
        self._rows[component.agents.searchsorted(agents)] = np.arange(len(agents))
        self._stages = self._way_up(component) + self._way_down(component)
        self._widest = max(_MOST_NUMBERS // len(component.agents), 1)
        self._transfers: dict[int, list[_Transfer]] = {}

    def __call__(
        self, sums: Sequence[Array], peak: Array, idle: Callable[[], None] | None
    ) -> tuple[Array, Array]:
        """The component's totals of `sums` and maxima of `peak`.

        `sums` are blocks of columns, with a row per agent here. `peak` is this rank's largest numbers.
        """
        if sum(block.shape[1] for block in sums) <= self._widest:
            table, peak = self._sweep(sums, peak, idle)
            return table[self._root].copy(), peak
        parts = (part for block in sums for part in self._in_parts(block))
        added = [self._sweep([part], peak[:0], idle)[0][self._root].copy() for part in parts]
        if len(peak):
            _, peak = self._sweep([], peak, idle)
        return np.concatenate(added), peak

    def subtree_sums(self, rows: Array) -> Array:
        """For each agent here, the sum of its row and of those of all agents below it in the tree."""
        tables = (self._sweep([part], np.empty(0), None)[0] for part in self._in_parts(rows))
        return np.hstack([table[: self._agent_count] for table in tables])

    def _in_parts(self, block: Array) -> list[Array]:
        return [block[:, k : k + self._widest] for k in range(0, block.shape[1], self._widest)]

    def _sweep(
        self, sums: Sequence[Array], peak: Array, idle: Callable[[], None] | None
    ) -> tuple[Array, Array]:
        """Returns the table, whose row `_root` then holds the total, and the largest numbers of all ranks."""
        count = sum(block.shape[1] for block in sums)
        table = np.empty((self._row_count, count))
        if count:
            np.concatenate(sums, axis=1, out=table[: self._agent_count])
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
        stage_numbers = _stage_numbers(tree, children, crosses)
        stages: dict[int, _Stage] = defaultdict(_Stage)
        crossing = children[crosses & ((ranks[children] == here) | (ranks[parents[children]] == here))]
        crossing = crossing[np.lexsort((ranks[crossing], stage_numbers[crossing]))]
        arriving = crossing[ranks[crossing] != here]
        self._rows[arriving] = self._agent_count + np.arange(len(arriving))
        self._row_count = self._agent_count + len(arriving)
        columns = stage_numbers[crossing], ranks[crossing], ranks[parents[crossing]], self._rows[crossing]
        messages = np.transpose(columns).tolist()
        edges = tree.agents[np.transpose([crossing, parents[crossing]])].tolist()
        for (stage_number, rank, parent_rank, row), (child, parent) in zip(messages, edges, strict=True):
            stage = stages[stage_number]
            rows = stage.leaving[parent_rank] if rank == here else stage.arriving[rank]
            if not rows:  # one edge per peer is enough to name it
                stage.edges.append((child, parent) if rank == here else (parent, child))
            rows.append(row)
        self._plan_additions(tree, children[ranks[parents[children]] == here], stage_numbers, stages)
        return [stages[stage_number] for stage_number in sorted(stages)]

    def _plan_additions(
        self, tree: Component, children: Array, stage_numbers: Array, stages: dict[int, _Stage]
    ) -> None:
        """From the deepest level up, all parents add their first child at once, then the next, and so on."""
        children = children[tree.parents[children].argsort(kind="stable")]
        parents = tree.parents[children]
        sibling_number = np.arange(len(parents)) - parents.searchsorted(parents)
        turns = np.array([sibling_number, -tree.depths[parents], stage_numbers[parents]])
        order = np.lexsort(turns)
        starts = np.flatnonzero(np.diff(turns[:, order], prepend=-1).any(axis=0)).tolist()
        parent_rows = self._rows[parents[order]]
        child_rows = self._rows[children[order]]
        stage_number = stage_numbers[parents[order]]
        for start, stop in zip(starts, [*starts[1:], len(order)], strict=False):
            pair = parent_rows[start:stop], child_rows[start:stop]
            one_by_one = zip(*map(np.ndarray.tolist, pair), strict=True)
            stages[int(stage_number[start])].additions += [pair] if stop - start > _FEW else one_by_one

    def _way_down(self, tree: Component) -> list[_Stage]:
        """A rank needs the result once. It gets it over the edge into its highest agent."""
        ranks = self._ranks
        here = self._mailbox.world.rank
        root = int(tree.depths.argmin())
        if self._rows[root] < 0:
            self._rows[root] = self._row_count
            self._row_count += 1
        self._root = int(self._rows[root])
        receiving = _Stage()
        sending = _Stage()
        lowest_first = np.lexsort((tree.depths, ~tree.is_heard))[::-1]
        highest_by_rank = dict(zip(ranks[lowest_first].tolist(), lowest_first.tolist(), strict=True))
        for rank, i in highest_by_rank.items():
            agent, parent = tree.agents[[i, tree.parents[i]]].tolist()
            if i != root and rank == here:
                receiving.arriving[int(ranks[tree.parents[i]])].append(self._root)
                receiving.edges.append((agent, parent))
            elif i != root and ranks[tree.parents[i]] == here:
                sending.leaving[rank].append(self._root)
                sending.edges.append((parent, agent))
        return [stage for stage in (receiving, sending) if stage.edges]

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


def _stage_numbers(tree: Component, children: Array, crosses: Array) -> Array:
    """Each agent's stage: the most changes of rank on a way up to it."""
    stage_numbers = [0] * len(tree.agents)
    order = np.argsort(-tree.depths[children])
    columns = children[order].tolist(), tree.parents[children[order]].tolist(), crosses[order].tolist()
    if crosses.any():
        for child, parent, step in zip(*columns, strict=True):
            stage_numbers[parent] = max(stage_numbers[parent], stage_numbers[child] + step)
    return np.array(stage_numbers)
