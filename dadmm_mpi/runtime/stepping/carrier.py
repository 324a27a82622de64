"""The one path of a rule's messages: they are coded, transported, put through the faults, and decoded."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from dadmm_mpi.algorithms.messages import FullInbox, Inbox
from dadmm_mpi.arrays import Array
from dadmm_mpi.network.faults import Faults
from dadmm_mpi.network.simulation.channel import Channel
from dadmm_mpi.program.metric import Metric
from dadmm_mpi.runtime.agents.member import Member
from dadmm_mpi.runtime.stepping.compression import Differences, make_differences
from dadmm_mpi.transport.halo_exchange import HaloExchange, MemberRows


@dataclass(slots=True)
class Traffic:
    """A rule's messages into this rank's agents, since they were last collected."""

    messages: int = 0
    bytes: int = 0
    lost: int = 0
    exchanges: int = 0


class Transport(Protocol):
    """Moves messages of one width, a row per link. Each clock has its own kind."""

    sent: Array
    """Where the outgoing rows go."""
    row_bytes: Array
    messages: int
    bytes: int
    """The messages and the bytes of one transfer, over all rows that use any entry."""
    is_fresh: Array | None
    """Which of the rows received are new. None if all always are."""

    def transfer(self) -> Array:
        """Sends the rows, and gives those of the neighbours."""


OpenTransport: TypeAlias = Callable[[int, Array | None, type], Transport]
"""Opens a transport, given the width, the entries that travel (None for all), and their type."""


class _Lane(NamedTuple):
    """The transport and the buffers for messages of one width."""

    transport: Transport
    rows: Array
    slots: list[Array]
    """Each member's part of the `rows`, into which it puts its message."""
    is_plain: bool
    """Whether every message arrives, and as it was sent."""


class Carrier:
    """Carries members' messages. There is one per rank in rounds, and one per member in real time."""

    sent_bytes: Array | None = None
    """If set, the bytes that are sent on each link are added to it."""

    def __init__(
        self,
        members: Sequence[Member],
        open_transport: OpenTransport,
        channel: Channel | None,
        faults: Faults,
        traffic: Traffic,
    ) -> None:
        self._members = members
        self._open_transport = open_transport
        self._channel = channel
        self._traffic = traffic
        self._rows = MemberRows([(member.agent.degree, *member.agent.batch) for member in members])
        self._all_arrived = self._rows.split(np.ones((self._rows.count, 1), bool))
        self._lanes: dict[int, _Lane] = {}
        self._serials: Counter[tuple[int, int]] = Counter()
        self._codings: list[Differences] = []
        """With `compress`, one for each exchange of a step."""
        if members and (rule := members[0].rule).compress:
            shape = self._rows.count, members[0].agent.shape[-1]
            used = self._used_widths()
            self._codings = [make_differences(rule, faults, shape, used) for _ in rule.message_weights()]
            self._set_norms()

    def begin(self, iteration: int) -> None:
        """Draws this iteration's faults. Without faults and without `compress`, it can be left out."""
        self._iteration = iteration
        self._next_codings = iter(self._codings)
        if self._channel:
            self._channel.begin(iteration)
            self._serials.clear()

    def exchange(self, messages: Sequence[Array]) -> list[Inbox]:
        """What each member receives when all send their `messages`."""
        width = messages[0].shape[-1]
        transport, rows, slots, is_plain = self._lanes.get(width) or self._open(width)
        for k, message in enumerate(messages):
            slots[k][...] = message
        traffic = self._traffic
        traffic.exchanges += 1
        if self.sent_bytes is not None:
            self.sent_bytes += transport.row_bytes
        if is_plain:
            traffic.messages += transport.messages
            traffic.bytes += transport.bytes
            return list(map(FullInbox, self._rows.split(transport.transfer()), self._all_arrived))
        coding = next(self._next_codings, None)
        if coding:
            transport.sent[...] = coding.send(rows, self._iteration)
        received, arrived = self._through_faults(transport, transport.transfer())
        if coding:
            payload = received.astype(np.uint8)
            arrived = coding.news(payload, arrived & (transport.row_bytes > 0))
            received = np.where(arrived[:, None], coding.receive(payload, arrived, self._iteration), rows)
        return list(map(Inbox, self._rows.split(received), self._rows.split(arrived[:, None])))

    def plain_exchanges(self, width: int, count: int) -> tuple[Array, Array, Callable[[], None]]:
        """Counts so many exchanges without faults. Returns the rows out and in, and what transfers them."""
        transport = self._lanes[width].transport
        assert isinstance(transport, HaloExchange)
        self._traffic.exchanges += count
        self._traffic.messages += count * transport.messages
        self._traffic.bytes += count * transport.bytes
        return transport.in_place()

    def carry(self, sender: int, receiver: int, values: Array) -> Array:
        """Counts a single message, and returns it as it will arrive."""
        self._traffic.messages += 1
        self._traffic.bytes += values.nbytes
        if self.sent_bytes is not None:
            self.sent_bytes[self._row_of[sender, receiver]] += values.nbytes
        if self._channel is None:
            return values
        self._serials[sender, receiver] += 1
        return self._channel.distort(values, sender, receiver, self._serials[sender, receiver])

    def retuned(self) -> None:
        """Drops the delayed messages, and codes further ones in the new penalty's norm."""
        if self._channel:
            self._channel.drop_in_flight()
        if self._codings:
            self._set_norms()

    def capture(self) -> list[list[Array]]:
        """Per member, what the codings remember of its links, and the messages that are delayed on them."""
        tables = [rows for coding in self._codings for rows in coding.arrays]
        tables += self._channel.in_flight if self._channel else []
        parts = [self._rows.split(rows.copy()) for rows in tables]
        captured = []
        for k, member in enumerate(self._members):
            arrays = [table[k] for table in parts]
            if member.agent.batch:
                arrays = [np.moveaxis(array, 1, -2) for array in arrays]
            captured.append(arrays)
        return captured

    def restore(self, stored: Sequence[Sequence[Array]]) -> None:
        """Go on from what `capture` gave."""
        tables = list(map(self._joined, zip(*stored, strict=True)))
        for coding in self._codings:
            coding.arrays = [tables.pop(0) for _ in coding.arrays]
        if self._channel:
            self._channel.in_flight = tables

    @cached_property
    def _row_of(self) -> dict[tuple[int, int], int]:
        """The row of each agent that may send single messages, and each of its neighbours."""
        return {
            (member.agent.index, neighbor): rows.start + k
            for member, rows in zip(self._members, self._rows.rows, strict=True)
            if not member.agent.batch
            for k, neighbor in enumerate(member.agent.neighbors)
        }

    def _open(self, width: int) -> _Lane:
        used = self._used_widths()
        if self._codings:
            lengths = self._codings[0].header + self._codings[0].codec.lengths
            is_used = np.arange(self._codings[0].longest) < np.where(used > 0, lengths, 0)[:, None]
            transport = self._open_transport(is_used.shape[1], is_used, np.uint8)
            rows = np.zeros((self._rows.count, width))
        else:
            member = self._members[0]
            is_padded = member.agent.layout == "shared" and member.rule.sends_shared_rows
            travels = np.arange(width) < used[:, None] if is_padded else None
            transport = self._open_transport(width, travels, float)
            rows = transport.sent
        is_plain = not (self._codings or self._channel) and transport.is_fresh is None
        self._lanes[width] = _Lane(transport, rows, self._rows.split(rows), is_plain)
        return self._lanes[width]

    def _through_faults(self, transport: Transport, received: Array) -> tuple[Array, Array]:
        """Counts the rows. Returns them as they arrive (the sent row, if lost), and which arrive."""
        is_sent = self._channel.up if self._channel else np.ones(len(received), bool)
        is_due = is_sent if transport.is_fresh is None else is_sent & transport.is_fresh
        if self._channel:
            received, arrived = self._channel.deliver(received, transport.sent, is_due)
        else:
            received, arrived = np.where(is_due[:, None], received, transport.sent), is_due
        is_used = transport.row_bytes > 0
        self._traffic.messages += int(np.count_nonzero(is_sent & is_used))
        self._traffic.bytes += int(transport.row_bytes @ is_sent)
        self._traffic.lost += int(np.count_nonzero(is_due & is_used) - np.count_nonzero(arrived & is_used))
        return received, arrived

    def _used_widths(self) -> Array:
        """For each row, how many entries of the shared value its link uses."""
        agents = [member.agent for member in self._members]
        if agents[0].layout != "shared":
            return np.full(self._rows.count, agents[0].shape[-1])
        return np.concatenate([np.repeat(agent.interface.widths, agent.size) for agent in agents])

    def _set_norms(self) -> None:
        by_exchange = zip(*(member.rule.message_weights() for member in self._members), strict=True)
        for coding, weights in zip(self._codings, by_exchange, strict=True):
            diagonals = [weight.values for weight in weights if isinstance(weight, Metric)]
            is_by_link = self._members[0].agent.layout == "shared" and diagonals
            coding.set_norm(Metric(self._joined(diagonals)) if is_by_link else weights[0])

    def _joined(self, parts: Sequence[Array]) -> Array:
        """A row per link, from each member's rows with the axes of a stored array."""
        pairs = zip(parts, self._members, strict=True)
        rows = [np.moveaxis(part, -2, 1) if member.agent.batch else part[:, None] for part, member in pairs]
        return np.concatenate([block.reshape(-1, *block.shape[2:]) for block in rows])
