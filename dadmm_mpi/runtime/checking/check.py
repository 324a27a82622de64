"""A check: the residuals of the agents' points at one iteration, and what single ranks know."""

from functools import cached_property
from typing import NamedTuple

from dadmm_mpi.arrays import Array
from dadmm_mpi.runtime.phase import Phase
from dadmm_mpi.runtime.state.finding import Finding
from dadmm_mpi.runtime.stopping.local_failures import failure_code
from dadmm_mpi.runtime.stopping.residuals import Reading


class OwnNews(NamedTuple):
    """What only this rank knows."""

    interrupted: float
    seconds: float
    per_iteration: float
    per_check: float
    """The run's seconds so far, and those of its last iterations and its last check."""
    checkpoint_due: float


class News(NamedTuple):
    """What all ranks know after a check. Each number is the largest over the agents."""

    ranks: OwnNews
    failure: float
    abandoned: float
    chain: float
    exchanges: float


class Check:
    """Queues its sums when it is made. Reading a result waits for them, unless they have come."""

    is_measured = False

    def __init__(self, phase: Phase, own_news: OwnNews) -> None:
        group = phase.group
        self._phase = phase
        self.iteration = phase.clock.iteration
        self.age = phase.cycle.common.age
        self.points = [agent.point for agent in group.agents]
        traffic = phase.clock.uncollected_traffic()
        exchanges = phase.clock.traffic.exchanges
        phase.clock.set_traffic()
        count = phase.job.graph.size
        maxima = [
            [*own_news, failure_code(member.agent, count), member.agent.abandoned, member.hops, exchanges]
            for member in group.members
        ]
        self._news = group.queue_total([rows[..., :-1] for rows in traffic], maxima)

    def measure(self, may_sum_twice: bool = False, may_tune: bool = False) -> None:
        """Adds the residuals to the check, and what the tuner needs if it `may_tune`."""
        self.is_measured = True
        self._movements = self._phase.tuner.measure(self.age, self.points) if may_tune else None
        self._reading = self._phase.meter.begin(self.points, may_sum_twice)

    @cached_property
    def news(self) -> News:
        """What the ranks knew when the check began."""
        largest = self._phase.group.await_total(self._news)[1].tolist()
        count = len(OwnNews._fields)
        return News(OwnNews(*largest[:count]), *largest[count:])

    @property
    def traffic(self) -> Array:
        """The rule's messages, bytes and lost messages since the last check."""
        return self._phase.group.await_total(self._news)[0]

    @cached_property
    def reading(self) -> Reading:
        """The residuals, after `measure`."""
        return self._reading()

    def finding(self) -> Finding:
        """All that it has found, after `measure`."""
        movements = self._movements() if self._movements else None
        return Finding(self.iteration, self.age, self.news.failure, self.points, self.reading, movements)
