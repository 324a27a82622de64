"""Runs the members' steps, which are generators, and serves their requests for messages."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from dadmm_mpi.algorithms.messages import Exchange, Receive, Send, Step
from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import RunError
from dadmm_mpi.runtime.agents.member import Member, failure
from dadmm_mpi.runtime.stepping.carrier import Carrier
from dadmm_mpi.transport.mailbox import Mailbox

_MISMATCHES = ValueError, IndexError, AttributeError


class Driver:
    """Runs the steps of members that all make the same exchanges."""

    def __init__(self, members: Sequence[Member], mailbox: Mailbox, carrier: Carrier) -> None:
        self._members = members
        self._mailbox = mailbox
        self._carrier = carrier
        self._waiting: dict[tuple[int, int], int] = {}
        """The member that waits, per (receiver, sender)."""
        self._woken: dict[tuple[int, int], None] = {}
        self._has_sent = False

    def drive_alone(self, step: Step[Any]) -> Any:
        """`drive` for the only member, as with one agent per rank. Its exchanges need no bookkeeping."""
        reply = None
        exchange = self._carrier.exchange
        while True:
            try:
                request = step.send(reply)
            except StopIteration as end:
                return end.value
            except (Exception, SystemExit) as error:
                raise failure(self._members[0].agent, error) from error
            if type(request) is not Exchange:
                return self.drive([_resumed(step, request)])[0]
            try:
                (reply,) = exchange(request)  # an Exchange is a tuple of one message
            except _MISMATCHES as error:
                raise self._mismatch() from error

    def drive(self, steps: Sequence[Step[Any]]) -> list[Any]:
        """Run one generator per member to its end. The order of their turns changes nothing."""
        results: list[Any] = [None] * len(steps)
        offers = results.copy()
        offered = 0
        turns: Iterable[tuple[int, Any]] = enumerate(results)
        while True:
            for k, reply in turns:
                try:
                    request: Any = steps[k].send(reply)
                    if type(request) is not Exchange:
                        request = self._serve(k, steps[k], request)
                    if request is not None:
                        offers[k] = request.values
                        offered += 1
                except StopIteration as end:
                    results[k] = end.value
                except (Exception, SystemExit) as error:
                    raise failure(self._members[k].agent, error) from error
            if self._has_sent:
                self._mailbox.flush()
                self._has_sent = False
            if self._waiting:
                turns = self._wake()
                continue
            if not offered:
                return results
            try:
                if offered < len(steps):
                    raise ValueError("some steps have ended")
                turns = enumerate(self._carrier.exchange(offers))
                offered = 0
            except _MISMATCHES as error:
                raise self._mismatch() from error

    def _mismatch(self) -> RunError:
        return RunError(
            f"at iteration {self._members[0].agent.iteration}, the agents' exchanges do not match: all must "
            "yield the same number of Exchange, with a NumPy vector (or a row per link) of one size"
        )

    def _serve(self, k: int, step: Step[Any], request: Any) -> Exchange | None:
        """Serve a member's single messages until it must wait for one, or asks for an Exchange."""
        member = self._members[k]
        agent = self._members[k].agent
        while type(request) is not Exchange:
            if type(request) is not Send and type(request) is not Receive:
                raise RunError(f"a step must yield Exchange(values), not {type(request).__name__}")
            other = request[0]
            reply = None
            if other not in agent.neighbors:
                raise RunError(f"agent {other} is not its neighbour")
            if type(request) is Send:
                values = self._carrier.carry(agent.index, other, request.values)
                self._has_sent = True
                here = self._mailbox.put(agent.index, other, np.concatenate([values, [member.hops + 1]]))
                if here and (other, agent.index) in self._waiting:
                    self._woken[other, agent.index] = None
            elif (reply := self._take(k, other)) is None:
                self._waiting[agent.index, other] = k
                return None
            request = step.send(reply)
        return request

    def _wake(self) -> list[tuple[int, Any]]:
        """The members whose message has come, with it. Other ranks are awaited only if all here wait."""
        pairs = self._woken or self._mailbox.wait(self._waiting)
        self._woken = {}
        turns = []
        for receiver, sender in pairs:
            k = self._waiting.pop((receiver, sender))
            turns.append((k, self._take(k, sender)))
        return turns

    def _take(self, k: int, sender: int) -> Array | None:
        """Takes a message if it has come. Its last entry, a Lamport clock, goes into the member's `hops`."""
        member = self._members[k]
        message = self._mailbox.take(member.agent.index, sender)
        if message is None:
            return None
        member.hops = max(member.hops, int(message[-1]))
        return message[:-1]


def _resumed(step: Step[Any], request: Any) -> Step[Any]:
    """The rest of a step that has just made this request."""
    while True:
        reply = yield request
        try:
            request = step.send(reply)
        except StopIteration as end:
            return end.value
