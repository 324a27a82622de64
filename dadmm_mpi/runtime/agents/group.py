"""The agents of one component that live on this rank, and what they find out together."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any, TypeAlias, TypeVar

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.network.component import Component
from dadmm_mpi.problems.point import Start
from dadmm_mpi.runtime.agents.control_traffic import ControlTraffic, Load
from dadmm_mpi.runtime.agents.member import Member, failure
from dadmm_mpi.transport.halo_exchange import Halo, HaloExchange
from dadmm_mpi.transport.mailbox import Mailbox
from dadmm_mpi.transport.tree_reduce import Sweep, TreeReduce

Rows: TypeAlias = Iterable[Any]
"""Per member a vector. For a batch that is a row per agent, or one vector that stands for each."""
_Result = TypeVar("_Result")
Deferred: TypeAlias = Callable[[], _Result]
"""A result for which sums have been queued. Calling it waits for them, unless they have come."""

_NO_NUMBERS = np.empty(0)


@dataclass
class Reduction:
    """Sums with a row per agent here, and this rank's maxima, that have been asked for."""

    sums: Array
    maxima: Array
    result: tuple[Array, Array] | None = None


class AgentGroup:
    """Gives its members `swap`, and sums over the tree. Agents that are absent take part in neither."""

    units: list[Array]
    """Per member and shared entry, a typical subgradient over a typical value."""
    has_started_warm = False
    idle: Callable[[], None] | None = None
    """Work to do while control messages are awaited."""

    def __init__(
        self, members: list[Member], component: Component, control: ControlTraffic, mailbox: Mailbox
    ) -> None:
        self.members = members
        self.component = component
        self.mailbox = mailbox
        self.agents = [member.agent for member in members]
        self.layout = self.agents[0].layout
        self.indices = np.hstack([agent.index for agent in self.agents])
        """The numbers of all agents here, member by member."""
        self.size = max(int(component.is_present.sum()), 1)
        """How many agents of the component are present, by which a sum divides."""
        self.leads = component.first in self.indices
        """Whether the component's first agent is here; its rank keeps the history."""
        self.halo = Halo([a.index for a in self.agents], [a.neighbors for a in self.agents], mailbox)
        self.control = control
        self._reduce = TreeReduce(self.indices, component, mailbox)
        starts = accumulate((agent.size for agent in self.agents), initial=0)
        self.spans = [slice(*ends) for ends in pairwise(starts)]
        """Each member's part of `indices`."""
        self._absent = [k for k, member in enumerate(members) if not member.is_present]
        self._queued: list[Reduction] = []
        self._sent: list[Reduction] = []
        self._sweep: Sweep | None = None
        self._swaps: dict[tuple[int, bool], HaloExchange] = {}
        self._link_shares = 1.0, 1.0

    def make_first_states(self) -> None:
        """Have each member's rule make its state before iteration 1."""
        for member in self.members:
            try:
                member.state = member.rule.init(member.agent)
            except (Exception, SystemExit) as error:
                raise failure(member.agent, error) from error

    def forget_start(self) -> None:
        """The members' next first states are those of a run from zero."""
        self.idle = None
        self.has_started_warm = False
        for member in self.members:
            member.state = None
            member.agent.start = Start(*np.zeros((2, *member.agent.shape)))
            if member.agent.solver is not None:
                member.agent.trouble = None

    def restart_solvers(self) -> None:
        """Drops the solvers' hidden state, so that a run resumed here has the same last bits as this one."""
        for agent in self.agents:
            for solver in agent.solvers().values():
                solver.restart(solver.memory())

    def share_lipschitz(self) -> None:
        """Tell each agent the largest Lipschitz constant of all their gradients."""
        largest = -self.least([-agent.lipschitz for agent in self.agents])
        for agent in self.agents:
            agent.largest_lipschitz = largest

    def least(self, numbers: Iterable[Any]) -> float:
        """Returns the least of all members' numbers in the component."""
        return -float(self.total(maxima=[[-np.min(number)] for number in numbers])[1][0])

    def total(self, sums: Rows | None = None, maxima: Rows | None = None) -> tuple[Array, Array]:
        """Component-wide sums and maxima of one vector per agent. The agents wait for them."""
        return self.await_total(self.queue_total(sums, maxima))

    def queue_total(self, sums: Rows | None = None, maxima: Rows | None = None) -> Reduction:
        """Queues a `total` to travel with the next one, which saves a pass through the tree."""
        table = np.empty((len(self.indices), 0))
        for span, rows in zip(self.spans, () if sums is None else sums, strict=False):
            if not span.start:
                width = len(rows) if isinstance(rows, list | tuple) else rows.shape[-1]
                table = np.empty((len(table), width))
            table[span] = rows
        for k in self._absent:
            table[self.spans[k]] = 0
        self._queued.append(Reduction(table, _NO_NUMBERS if maxima is None else self._largest(maxima)))
        return self._queued[-1]

    def send_totals(self) -> None:
        """Sends the queued totals on their way as one. It does not wait for them."""
        self.finish_totals()
        self._sent = self._queued
        self._queued = []
        peak = np.concatenate([request.maxima for request in self._sent])
        sums = [request.sums for request in self._sent]
        self.control.sweep(sum(table.shape[1] for table in sums) + len(peak))
        self._sweep = self._reduce.start(sums, peak)

    def pass_on_totals(self) -> bool:
        """Passes on the parts of the totals under way that have come, and says whether more are to come."""
        return self._sweep is not None and not self._sweep.poll()

    def finish_totals(self) -> None:
        """Waits for the totals that are under way."""
        if self._sweep is None:
            return
        added, largest = self._sweep.finish(self.idle)
        self._sweep = None
        for request in self._sent:
            sums = request.sums.shape[1]
            maxima = len(request.maxima)
            request.sums = _NO_NUMBERS
            request.result = (added[:sums], largest[:maxima])
            added = added[sums:]
            largest = largest[maxima:]

    def await_total(self, reduction: Reduction) -> tuple[Array, Array]:
        """The result of `queue_total`."""
        if reduction.result is None:
            self.finish_totals()
        if reduction.result is None:
            self.send_totals()
            self.finish_totals()
        assert reduction.result is not None
        return reduction.result

    def swap(self, messages: Sequence[Array], is_padded: bool = False) -> list[Array]:
        """Per member, the rows from its neighbours.

        A message that `is_padded` is one or more shared values side by side, whose unused entries stay home.
        """
        width = messages[0].shape[-1]
        is_padded = is_padded and self.layout == "shared"
        key = width, is_padded
        if key not in self._swaps:
            is_used = np.tile(self.used_entries(), width // self.agents[0].shape[-1]) if is_padded else None
            self._swaps[key] = HaloExchange(self.halo, self.mailbox, width, is_used)
        exchange = self._swaps[key]
        for slot, message in zip(exchange.own, messages, strict=True):
            slot[...] = message
        links, entries = self._link_shares if is_padded else (1.0, 1.0)
        self.control.swap(Load(links, entries * width))
        return self.halo.split(exchange.transfer(self.idle))

    def flows_over_tree(self, supplies: Sequence[Array]) -> list[Array]:
        """Per member, what must leave along each link to balance supplies that sum to zero."""
        table = np.vstack(supplies)
        for k in self._absent:
            table[self.spans[k]] = 0
        self.finish_totals()
        below = self._reduce.subtree_sums(table)
        self.control.sweep(table.shape[1])
        mine = [below[span].reshape(supply.shape) for span, supply in zip(self.spans, supplies, strict=True)]
        tree = self.component
        parents = np.where(tree.parents < 0, -1, tree.agents[tree.parents])
        owners, others = self.halo.pairs.T
        leads_up = self.halo.split((parents[tree.agents.searchsorted(owners)] == others)[:, None])
        leads_down = self.halo.split((parents[tree.agents.searchsorted(others)] == owners)[:, None])
        rows = zip(leads_up, leads_down, mine, self.swap(mine), strict=True)
        return [np.where(up, ours, np.where(down, -theirs, 0.0)) for up, down, ours, theirs in rows]

    def used_entries(self) -> Array:
        """In the shared layout, which entries of each row of `halo` its link uses."""
        widths = np.concatenate([np.repeat(agent.interface.widths, agent.size) for agent in self.agents])
        return np.arange(self.agents[0].shape[-1]) < widths[:, None]

    def measure_links(self) -> None:
        """In the shared layout, find out how much of a padded `swap` travels, to count its traffic."""
        widths = [agent.interface.widths for agent in self.agents]
        tallies = ([len(links), np.count_nonzero(links), sum(links)] for links in widths)
        with self.control.uncounted():
            arcs, used, entries = self.total(tallies)[0]
        self._link_shares = used / max(arcs, 1), entries / max(used, 1) / self.agents[0].shape[-1]

    def _largest(self, maxima: Rows) -> Array:
        peaks = np.array(
            [rows.max(axis=0) if type(rows) is np.ndarray and rows.ndim == 2 else rows for rows in maxima],
            float,
        )
        if self._absent:
            peaks[self._absent] = -np.inf
        return peaks[0] if len(peaks) == 1 else peaks.max(axis=0)
