"""Sums and maxima over a component, up its spanning tree and back down, with the same bits on any ranks.

Each agent adds its children's sums to its own in the order of their numbers. That goes in stages: an agent's
stage is the most changes of rank on a way up to it, so all that a rank sends a peer in one stage fits in one
message.
"""

from collections import defaultdict
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.network.component import Component
from dadmm_mpi.transport.mailbox import Mailbox
from dadmm_mpi.transport.world import PersistentExchange

_TOPIC = 4  # of its own, as the rule's messages overtake those of a sum
_MOST_NUMBERS = 2**22  # in the tables of all ranks; wider sums are taken some columns at a time
_WIDTH_STEP = 128  # numbers; sums of like lengths share their buffers and MPI requests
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


_Transfers: TypeAlias = Generator[tuple[PersistentExchange, list[tuple[int, int]]], None, tuple[Array, Array]]
"""Yields each exchange that must be done before it can go on, with its edges, and returns two results."""


class Sweep:
    """A reduction that is under way. It goes on whenever it is polled, so no rank need wait for it."""

    _result: tuple[Array, Array] | None = None

    def __init__(self, transfers: _Transfers, mailbox: Mailbox) -> None:
        self._transfers = transfers
        self._mailbox = mailbox
        self._begin_next()

    def poll(self) -> bool:
        """Goes as far as the messages that have come allow, and says whether that is the end."""
        while self._result is None and self._exchange.done():
            self._begin_next()
        return self._result is not None

    def finish(self, idle: Callable[[], None] | None = None) -> tuple[Array, Array]:
        """Waits for the rest, and returns the result."""
        self.poll()
        while self._result is None:
            self._mailbox.complete(self._exchange, self._edges, idle)
            self._begin_next()
            self.poll()
        return self._result

    def _begin_next(self) -> None:
        try:
            self._exchange, self._edges = next(self._transfers)
        except StopIteration as end:
            self._result = end.value
        else:
            self._exchange.start()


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

    def start(self, sums: Sequence[Array], peak: Array) -> Sweep:
        """Begins to find the component's totals of `sums` and maxima of `peak`, once the last sweep is over.

        `sums` are blocks of columns, with a row per agent here. `peak` is this rank's largest numbers.
        """
        return Sweep(self._totals(sums, peak), self._mailbox)

    def subtree_sums(self, rows: Array) -> Array:
        """For each agent here, the sum of its row and of those of all agents below it in the tree."""
        sweeps = (Sweep(self._sweep([part], np.empty(0)), self._mailbox) for part in self._in_parts(rows))
        return np.hstack([sweep.finish()[0][: self._agent_count] for sweep in sweeps])

    def _totals(self, sums: Sequence[Array], peak: Array) -> _Transfers:
        if sum(block.shape[1] for block in sums) <= self._widest:
            table, peak = yield from self._sweep(sums, peak)
            return table[self._root].copy(), peak
        added = []
        for part in (part for block in sums for part in self._in_parts(block)):
            table, _ = yield from self._sweep([part], peak[:0])
            added.append(table[self._root].copy())
        if len(peak):
            _, peak = yield from self._sweep([], peak)
        return np.concatenate(added), peak

    def _in_parts(self, block: Array) -> list[Array]:
        return [block[:, k : k + self._widest] for k in range(0, block.shape[1], self._widest)]

    def _sweep(self, sums: Sequence[Array], peak: Array) -> _Transfers:
        """Returns the table, whose row `_root` then holds the total, and the largest numbers of all ranks."""
        count = sum(block.shape[1] for block in sums)
        table = np.empty((self._row_count, count))
        if count:
            np.concatenate(sums, axis=1, out=table[: self._agent_count])
        end = count + len(peak)
        width = -(-end // _WIDTH_STEP) * _WIDTH_STEP
        transfers = self._transfers.get(width) or self._allocate(width)
        for stage, (outgoing, incoming, exchange) in zip(self._stages, transfers, strict=True):
            for parents, children in stage.additions if count else ():
                table[parents] += table[children]
            for rows, buffer in outgoing:
                buffer[:, :count] = table.take(rows, 0)
                buffer[:, count:end] = peak
            if stage.edges:
                yield exchange, stage.edges
            for span, buffer in incoming:
                table[span] = buffer[:, :count]
                peak = np.maximum(peak, buffer[0, count:end])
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
                _Transfer(packing, spans, self._mailbox.world.persistent_exchange(outgoing, incoming, _TOPIC))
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
