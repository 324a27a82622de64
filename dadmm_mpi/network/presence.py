"""`faults.leave` and `faults.join`: which agents are there at an iteration."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.network.faults import Faults

_MOST_NAMED = 4  # events in a message


class Event(NamedTuple):
    """From this iteration on, the agent is absent, or present."""

    iteration: int
    agent: int
    joins: bool

    def __str__(self) -> str:
        return f"agent {self.agent} {'joined' if self.joins else 'left'} at iteration {self.iteration:,}"


def events_of(faults: Faults) -> list[Event]:
    """All events of leaving and joining, in the order of time."""
    both = (faults.leave, False), (faults.join, True)
    return sorted(Event(max(when, 1), agent, joins) for given, joins in both for agent, when in given.items())


def present_at(faults: Faults, iteration: int, size: int) -> Array:
    """Which agents are present at this iteration. One whose first event is to join starts absent."""
    is_present = np.ones(size, bool)
    events = events_of(faults)
    for event in reversed(events):
        is_present[event.agent] = not event.joins
    for event in events:
        if event.iteration <= max(iteration, 1):
            is_present[event.agent] = event.joins
    return is_present


def told(events: Collection[Event]) -> str:
    """The last few events, as a clause for a message."""
    named = list(map(str, events))[-_MOST_NAMED:]
    text = " and ".join(filter(None, [", ".join(named[:-1]), named[-1]]))
    if len(events) > len(named):
        text += f" (and {len(events) - len(named)} earlier events)"
    return text
