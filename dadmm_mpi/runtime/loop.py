"""The loop: iterate, check, stop, tune and save. Every rank of a component takes the same turns."""

import time
from collections.abc import Sequence
from typing import NamedTuple

from dadmm_mpi.problems.point import Point
from dadmm_mpi.runtime.acceleration.choice import make_accelerator
from dadmm_mpi.runtime.checkpoint import snapshot
from dadmm_mpi.runtime.checkpoint.keep_and_resume import Checkpoints
from dadmm_mpi.runtime.checkpoint.warm_start import WarmStart
from dadmm_mpi.runtime.history_columns import HistoryLog
from dadmm_mpi.runtime.job import Job, Status, Verdict
from dadmm_mpi.runtime.stepping.free_running import FreeRunning
from dadmm_mpi.runtime.stepping.rounds import Rounds
from dadmm_mpi.runtime.stopping import schedule, verdicts
from dadmm_mpi.runtime.stopping.conditions import CONDITIONS
from dadmm_mpi.runtime.stopping.deadline import Deadline
from dadmm_mpi.runtime.stopping.diagnosis import Diagnosis
from dadmm_mpi.runtime.stopping.local_failures import failure_code, failure_verdict
from dadmm_mpi.runtime.stopping.residuals import ResidualMeter, Residuals
from dadmm_mpi.runtime.tuning.accuracy import StepAccuracy
from dadmm_mpi.runtime.tuning.penalty import PenaltyTuner
from dadmm_mpi.runtime.tuning.units import guess_units


class _Check(NamedTuple):
    """What all ranks know after a check. From `interrupted` on, each is the largest over the agents."""

    is_regular: bool
    is_sound: bool
    """The points come from a state that the acceleration's safeguard has accepted."""
    interrupted: float
    seconds: float
    per_iteration: float
    per_check: float
    """The run's seconds so far, and those of its last iterations and its last check."""
    checkpoint_due: float
    failure: float
    abandoned: float
    chain: float


class Loop:
    """Takes this rank's agents of one component from their first iteration to a verdict."""

    iteration = 0
    points: Sequence[Point] = ()
    residuals = Residuals()
    """Both are of the last check."""
    verdict: Verdict | None = None

    def __init__(self, job: Job, checkpoints: Checkpoints, warm_start: WarmStart | None, method: str) -> None:
        self.job, self.checkpoints, self.group = job, checkpoints, checkpoints.group
        group, stored = self.group, checkpoints.resumed
        is_free = getattr(group.members[0].rule, "clock", None) == "free"
        self.clock = (FreeRunning if is_free else Rounds)(group, job)
        scale, conditions = guess_units(group) ** 0.5, CONDITIONS[group.agents[0].layout](group)
        self.meter, self.diagnosis = ResidualMeter(conditions, scale), Diagnosis(conditions, scale)
        self.tuner, self.accuracy = PenaltyTuner(group), StepAccuracy(group)
        self._parts = self.meter, self.diagnosis, self.tuner, self.accuracy
        if stored:
            snapshot.restore_parts(stored, self._parts)
        group.share_lipschitz()
        self.tuner.apply()
        group.make_first_states()
        if warm_start:
            warm_start.hand_to(self.tuner)
        self.accelerator, self.log = make_accelerator(method, group), HistoryLog(self.meter, job)
        if stored:
            self.iteration = snapshot.restore(stored, self.clock, self.accelerator, self.log)
        self.accuracy.apply()
        self._save(is_due=True)
        self._patience, self._check_seconds = 1.0, 0.0

    def proceed(self, deadline: Deadline) -> None:
        """One turn of the loop: the iterations up to the next check, and all that the check decides."""
        start, began, job = self.iteration, time.perf_counter(), self.job
        self.iteration = schedule.next_check(start, job, self._patience)
        with deadline.enforced():
            self._iterate(start)
        iterated = time.perf_counter()
        check = self._check(start, iterated - began, deadline)
        self.verdict = self._judge(check, deadline)
        if self.verdict is None:
            if schedule.falls_on(self.iteration, job.history_every) or (
                check.is_regular and not job.history_every
            ):
                self._write_row()
            if check.is_regular and check.is_sound:
                self._tune()
            self.accelerator.extrapolate()
            if check.is_regular or schedule.falls_on(self.iteration, job.checkpoint_every):
                self._save(bool(check.checkpoint_due))
            if status := verdicts.limit_reached(self.iteration, check.seconds, bool(check.interrupted), job):
                self.verdict = self._unfinished(status)
        if self.verdict:
            self._write_row()
            self.checkpoints.save(self._snapshot)
        self._check_seconds = time.perf_counter() - iterated
        self._patience = schedule.patience(check.seconds, check.per_iteration, check.per_check, job)

    def _iterate(self, start: int) -> None:
        if not self.accelerator.is_active:
            self.clock.advance(start, self.iteration)
            return
        for iteration in range(start + 1, self.iteration + 1):
            self.clock.advance(iteration - 1, iteration)
            self.accelerator.observe(iteration)
            if iteration < self.iteration:  # the last one's sum travels with the check's
                self.accelerator.review()
                self.accelerator.extrapolate()

    def _check(self, start: int, seconds: float, deadline: Deadline) -> _Check:
        """Measures the residuals, and passes on what single ranks know, so that all decide alike."""
        group, count, done = self.group, self.job.graph.size, self.iteration - start
        is_regular, points = done > 0 and schedule.is_regular(self.iteration), [a.point for a in group.agents]
        times = deadline.is_interrupted, deadline.seconds, seconds / max(done, 1), self._check_seconds
        is_due = self.checkpoints.is_due(self.iteration)
        own = [
            [*times, is_due, failure_code(m.agent, count), m.agent.abandoned, m.hops] for m in group.members
        ]
        is_sound = is_regular or self.accelerator.review()
        with group.uncounted(not is_regular):  # such a check only serves the history or the clock
            news = group.queue_total(self.clock.collect_traffic(), own)
            residuals = self.meter.read(points)
        if is_regular and (is_sound := self.accelerator.review()):
            self.meter.remember()
        traffic, largest = group.await_total(news)
        check = _Check(is_regular, is_sound, *largest.tolist())
        self.log.traffic, self.log.chain = self.log.traffic + traffic, int(check.chain)
        if check.abandoned:
            self.iteration = start
        if not (check.abandoned and self.points):
            self.points, self.residuals = points, residuals
        return check

    def _judge(self, check: _Check, deadline: Deadline) -> Verdict | None:
        """The verdicts that the points themselves give."""
        limits = self.job.limits
        if check.abandoned:
            return self._unfinished("interrupted" if check.interrupted else "time_limit")
        if check.failure:
            return (
                failure_verdict(check.failure, self.job.graph.size, self.group.agents)
                if check.is_sound
                else None
            )
        if not check.is_regular and self.iteration < limits.max_iterations:
            return None
        verdict = self.diagnosis.divergence(self.residuals) if check.is_sound else None
        verdict = verdict or verdicts.convergence(self.residuals, limits.tolerance)
        if verdict or not (check.is_regular and check.is_sound):
            return verdict
        with deadline.enforced():
            return self.diagnosis.look(self.iteration, self.points, self.residuals, limits.tolerance)

    def _tune(self) -> None:
        if self.tuner.adapt(self.iteration, self.points, self.residuals):
            self.clock.retuned()
            self.accelerator.restart()
        self.accuracy.tighten(self.iteration, max(self.residuals.primal, self.residuals.dual))

    def _save(self, is_due: bool) -> None:
        """A run can be resumed from here. The snapshot is kept in case it ends before the next one."""
        snapshot.restart_solvers(self.group)
        self._snapshot = None
        if self.checkpoints.wanted:
            self._snapshot = snapshot.capture(
                self.iteration, self._parts, self.clock, self.accelerator, self.log
            )
        if is_due:
            self.checkpoints.save(self._snapshot)

    def _write_row(self) -> None:
        self.log.write(self.iteration, self.points, self.residuals, self.tuner.typical_penalty())

    def _unfinished(self, status: Status) -> Verdict:
        return verdicts.unfinished(
            status, self.iteration, self.residuals, self.log.rows, self.job, self.tuner.rule
        )
