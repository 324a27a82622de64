"""Carrying a rule's messages in numbered iterations, through any simulated faults."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from dadmm_mpi.algorithms.messages import FullInbox, Inbox
from dadmm_mpi.arrays import Array
from dadmm_mpi.network.channel import Channel
from dadmm_mpi.network.faults import Faults
from dadmm_mpi.program.metric import Metric
from dadmm_mpi.runtime.agents.driver import Carrier
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.stepping.clock import Traffic
from dadmm_mpi.runtime.stepping.compression import AcknowledgedDifferences, Differences, make_codec
from dadmm_mpi.transport.halo_exchange import HaloExchange


class PlainCarrier(Carrier):
    """For the members of a group that have neighbours. Messages travel as they are."""

    def __init__(self, group: AgentGroup, channel: Channel | None, traffic: Traffic) -> None:
        self._group = group
        self._channel = channel
        self._traffic = traffic
        self._linked = [k for k, agent in enumerate(group.agents) if agent.degree]
        self._all_arrived = self._split(np.ones((len(group.routes.pairs), 1), dtype=bool))
        self._halos: dict[int, tuple[HaloExchange, list[Array]]] = {}
        self._serials: Counter[tuple[int, int]] = Counter()

    def begin(self, iteration: int) -> None:
        """Draws this iteration's faults."""
        if self._channel:
            self._channel.begin(iteration)
            self._serials.clear()

    def exchange(self, messages: list[Array]) -> list[Inbox]:
        halo, slots = self._halos.get(width := messages[0].shape[-1]) or self._open(width)
        for k, message in enumerate(messages):
            slots[k][...] = message
        received = halo.transfer()
        traffic = self._traffic
        if self._channel is not None:
            return self._inboxes(*self._through_faults(halo, received))
        traffic.exchanges += 1
        traffic.messages += halo.messages
        traffic.bytes += halo.bytes
        return list(map(FullInbox, self._split(received), self._all_arrived))

    def exchange_alone(self, message: Array) -> Inbox:
        halo, _ = self._halos.get(message.shape[-1]) or self._open(message.shape[-1])
        halo.sent[...] = message
        traffic = self._traffic
        traffic.exchanges += 1
        traffic.messages += halo.messages
        traffic.bytes += halo.bytes
        return tuple.__new__(FullInbox, (halo.transfer(), self._all_arrived[0]))  # spares a call

    def carry(self, sender: int, receiver: int, values: Array) -> Array:
        self._traffic.messages += 1
        self._traffic.bytes += values.nbytes
        if self._channel is None:
            return values
        self._serials[sender, receiver] += 1
        return self._channel.distort(values, sender, receiver, self._serials[sender, receiver])

    def retuned(self) -> None:
        """See `Clock`."""
        if self._channel:
            self._channel.drop_in_flight()

    def capture(self) -> list[list[Array]]:
        """See `Clock`."""
        parts = [self._group.routes.split(rows.copy()) for rows in self._remembered()]
        return [
            [np.moveaxis(own[k], 1, -2) if agent.batch else own[k] for own in parts]
            for k, agent in enumerate(self._group.agents)
        ]

    def restore(self, stored: Sequence[Sequence[Array]]) -> None:
        """See `Clock`."""
        self._recall(list(map(self._joined, zip(*(stored[k] for k in self._linked), strict=True))))

    def _remembered(self) -> list[Array]:
        """Each has a row per link."""
        return self._channel.in_flight if self._channel else []

    def _recall(self, arrays: list[Array]) -> None:
        if self._channel:
            self._channel.in_flight = arrays

    def _open(self, width: int) -> tuple[HaloExchange, list[Array]]:
        group = self._group
        is_padded = group.layout == "shared" and group.members[self._linked[0]].rule.sends_shared_rows
        halo = HaloExchange(group.routes, group.mailbox, width, group.used_entries() if is_padded else None)
        self._halos[width] = halo, self._split(halo.sent)
        return self._halos[width]

    def _through_faults(self, halo: HaloExchange, received: Array) -> tuple[Array, Array]:
        """The rows as they arrive, and which do. It counts them too."""
        is_sent = arrived = np.ones(len(received), bool)
        if self._channel is not None:
            is_sent = self._channel.up
            received, arrived = self._channel.deliver(received, halo.sent)
        is_used = None if halo.messages == len(received) else halo.row_bytes > 0
        sent, heard = (
            np.count_nonzero(own if is_used is None else own & is_used) for own in (is_sent, arrived)
        )
        self._traffic.exchanges += 1
        self._traffic.messages += int(sent)
        self._traffic.bytes += int(halo.row_bytes @ is_sent)
        self._traffic.lost += int(sent - heard)
        return received, arrived

    def _inboxes(self, received: Array, arrived: Array) -> list[Inbox]:
        return list(map(Inbox, self._split(received), self._split(arrived[:, None])))

    def _split(self, rows: Array) -> list[Array]:
        parts = self._group.routes.split(rows)
        return parts if len(parts) == len(self._linked) else [parts[k] for k in self._linked]

    def _joined(self, parts: Sequence[Array]) -> Array:
        """A row per link, from each member's rows."""
        is_batch = (bool(self._group.agents[k].batch) for k in self._linked)
        rows = [
            np.moveaxis(own, -2, 1) if has else own[:, None] for own, has in zip(parts, is_batch, strict=True)
        ]
        return np.concatenate([own.reshape(-1, *own.shape[2:]) for own in rows])


class CompressingCarrier(PlainCarrier):
    """Messages travel as coded differences. Each is as wide as the shared value."""

    def __init__(self, group: AgentGroup, channel: Channel | None, traffic: Traffic, faults: Faults) -> None:
        super().__init__(group, channel, traffic)
        rule = group.members[self._linked[0]].rule
        shape = count, width = len(group.routes.pairs), group.agents[0].shape[-1]
        used = group.used_entries().sum(axis=1) if group.layout == "shared" else np.full(count, width)
        codec = make_codec(rule.compress, width, used)
        is_silent = {"message_loss", "delay"} & {*faults.disruptions}
        self._links = [
            AcknowledgedDifferences(codec, shape, faults.delay) if is_silent else Differences(codec, shape)
            for _ in rule.message_weights()
        ]
        """One for each exchange of a step."""
        header = self._links[0].header
        is_used = np.arange(header + codec.longest) < ((header + codec.lengths) * (used > 0))[:, None]
        self._payloads = HaloExchange(group.routes, group.mailbox, is_used.shape[1], is_used, np.uint8)
        self._own = np.zeros(shape)
        self._slots = self._split(self._own)
        self._set_norms()

    def begin(self, iteration: int) -> None:
        super().begin(iteration)
        self._iteration = iteration
        self._turns = iter(self._links)

    def exchange(self, messages: list[Array]) -> list[Inbox]:
        differences = next(self._turns)
        halo = self._payloads
        for slot, message in zip(self._slots, messages, strict=True):
            slot[...] = message
        halo.sent[...] = differences.send(self._own, self._iteration)
        payload, arrived = self._through_faults(halo, halo.transfer())
        arrived = arrived & (halo.row_bytes > 0)
        received = differences.receive(payload.astype(np.uint8), arrived, self._iteration)
        return self._inboxes(np.where(arrived[:, None], received, self._own), arrived)

    def retuned(self) -> None:
        super().retuned()
        self._set_norms()

    def _remembered(self) -> list[Array]:
        return [*(rows for differences in self._links for rows in differences.arrays), *super()._remembered()]

    def _recall(self, arrays: list[Array]) -> None:
        for differences in self._links:
            differences.arrays, arrays = arrays[: len(differences.arrays)], arrays[len(differences.arrays) :]
        super()._recall(arrays)

    def _set_norms(self) -> None:
        weights = zip(*(self._group.members[k].rule.message_weights() for k in self._linked), strict=True)
        for differences, own in zip(self._links, weights, strict=True):
            is_by_link = self._group.layout == "shared" and isinstance(own[0], Metric)
            rows = (weight.values for weight in own if isinstance(weight, Metric))
            differences.set_norm(Metric(self._joined(list(rows))) if is_by_link else own[0])
