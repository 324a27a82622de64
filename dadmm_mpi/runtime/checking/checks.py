"""A component's checks: the one that rides on the iterations, and those for which the agents wait."""

import time

from dadmm_mpi.runtime.checking.check import Check, OwnNews
from dadmm_mpi.runtime.checkpoint.snapshots import Snapshots
from dadmm_mpi.runtime.history_columns import HistoryLog
from dadmm_mpi.runtime.job import Row
from dadmm_mpi.runtime.phase import Phase
from dadmm_mpi.runtime.state.finding import Finding
from dadmm_mpi.runtime.stopping.deadline import Deadline
from dadmm_mpi.runtime.stopping.schedule import most_unchecked


class Checks:
    """Makes the checks of one phase, and passes their news on to the history and the snapshots."""

    last: Check | None = None
    """The last check before which no agent had abandoned a step."""
    finding: Finding | None = None
    """That of the regular check, from when its sum is read until the agents act on it."""
    row: Row | None = None
    """The beginning of the regular check's row, until that is written."""
    seconds_per_check = 0.0
    was_interrupted = False
    _riding: Check | None = None

    def __init__(self, phase: Phase, log: HistoryLog, snapshots: Snapshots, deadline: Deadline) -> None:
        self._phase = phase
        self._log = log
        self._snapshots = snapshots
        self._deadline = deadline
        self.began_at = phase.clock.iteration
        self.next_pause: float = self.began_at + 1
        """The iteration by which the ranks must look at the time again."""
        self._timed = self.began_at, time.perf_counter()
        self._per_iteration = 0.0

    def begin_regular(self) -> None:
        """Queues the sums of a regular check."""
        phase = self._phase
        if not phase.job.history_every:
            self.row = self.begin_row()
        self._riding = self.begin()
        self._riding.measure(may_sum_twice=phase.cycle.common.is_awaited, may_tune=True)

    def begin_row(self) -> Row:
        """What a row of the history says of this moment."""
        phase = self._phase
        points = [agent.point for agent in phase.group.agents]
        return self._log.begin_row(phase.clock.iteration, points, phase.tuner.typical_penalty())

    def read_regular(self) -> None:
        """Reads the sum of the regular check, if one is under way. Its row waits if a verdict may join it."""
        if self._riding and self.read(self._riding):
            self.finding = self._riding.finding()
            if self.finding.iteration < self._phase.clock.iteration:
                self.write_row(self.finding)
        self._riding = None

    def write_row(self, finding: Finding) -> None:
        """Writes the regular check's row, unless that has been done."""
        if self.row:
            self._log.write(self.row, finding.points, finding.reading.residuals)
        self.row = None

    def now(self, is_measured: bool, may_tune: bool = False) -> Check | None:
        """Makes a check and waits for it. Returns None if an agent has abandoned a step."""
        self.read_regular()
        check = self.begin()
        if is_measured:
            check.measure(may_sum_twice=True, may_tune=may_tune)
        return check if self.read(check) else None

    def begin(self) -> Check:
        """Queues a check of the present points."""
        return Check(self._phase, self._own_news())

    def _own_news(self) -> OwnNews:
        now = self._phase.clock.iteration, time.perf_counter()
        if now[0] > self._timed[0]:
            self._per_iteration = (now[1] - self._timed[1]) / (now[0] - self._timed[0])
            self._timed = now
        times = self._deadline.seconds, self._per_iteration, self.seconds_per_check
        return OwnNews(self._deadline.is_interrupted, *times, self._snapshots.is_due())

    def read(self, check: Check) -> bool:
        """Takes in a check's news, and says whether its points are sound."""
        ranks, _, abandoned, chain, exchanges = check.news
        self._log.count(check.traffic, int(exchanges), int(chain))
        most = most_unchecked(ranks.seconds, ranks.per_iteration, ranks.per_check, self._phase.job)
        self.next_pause = check.iteration + (0 if ranks.interrupted or abandoned else max(most, 1))
        self.was_interrupted = bool(ranks.interrupted)
        if abandoned:
            return False
        self.last = check
        self._snapshots.confirm(check.iteration)
        if ranks.checkpoint_due:
            self._snapshots.write()
        return True
