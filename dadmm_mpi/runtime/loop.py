"""The loop: iterate, check, stop, tune and save. Every rank of a component takes the same turns."""

import math
import time
from collections.abc import Sequence
from typing import NamedTuple

from dadmm_mpi.problems.point import Point
from dadmm_mpi.runtime.acceleration.choice import make_accelerator
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.checkpoint import snapshot
from dadmm_mpi.runtime.checkpoint.handover import Handover
from dadmm_mpi.runtime.checkpoint.keep_and_resume import Checkpoints
from dadmm_mpi.runtime.checkpoint.snapshot import Snapshot
from dadmm_mpi.runtime.checkpoint.warm_start import WarmStart
from dadmm_mpi.runtime.history_columns import HistoryLog
from dadmm_mpi.runtime.job import Job, Status, Verdict
from dadmm_mpi.runtime.setup.build import Setup
from dadmm_mpi.runtime.setup.epochs import Epoch, Epochs
from dadmm_mpi.runtime.stepping.free_running import FreeRunning
from dadmm_mpi.runtime.stepping.rounds import Rounds
from dadmm_mpi.runtime.stopping import schedule, verdicts
from dadmm_mpi.runtime.stopping.conditions import CONDITIONS
from dadmm_mpi.runtime.stopping.convergence import Convergence
from dadmm_mpi.runtime.stopping.deadline import Deadline
from dadmm_mpi.runtime.stopping.diagnosis import Diagnosis
from dadmm_mpi.runtime.stopping.local_failures import failure_code
from dadmm_mpi.runtime.stopping.proofs.certificate import Certificate
from dadmm_mpi.runtime.stopping.residuals import ResidualMeter, Residuals
from dadmm_mpi.runtime.tuning.accuracy import StepAccuracy
from dadmm_mpi.runtime.tuning.penalty import PenaltyTuner
from dadmm_mpi.runtime.tuning.units import guess_units


class Check(NamedTuple):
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
    exchanges: float


class Loop:
    """Takes this rank's agents of one component from their first iteration to a verdict."""

    iteration = 0
    points: Sequence[Point] = ()
    residuals = Residuals()
    """Both are of the last check."""
    first_residual = math.nan
    """After one iteration."""
    verdict: Verdict | None = None
    restarts_solvers = True
    _regular = 0  # the iteration of the next regular check

    def __init__(
        self, job: Job, checkpoints: Checkpoints, warm_start: WarmStart | None, setup: Setup
    ) -> None:
        self.job = job
        self.checkpoints = checkpoints
        self._setup = setup
        self.epoch = Epoch()
        group = checkpoints.group
        stored = checkpoints.resumed
        if setup.epochs and not warm_start:
            self.epoch, group = setup.epochs.at(stored["iteration"] if stored else 0, group)
        self._take_up(group, warm_start, stored)
        self.log = HistoryLog(self.meter, self.tuner.rule, job)
        if stored:
            self.iteration = snapshot.restore(stored, self.clock, self.accelerator, self.log)
        if setup.epochs and warm_start:  # which is for all agents
            self._pass_event(setup.epochs)
        self._save(is_due=True)
        self._patience = 1.0
        self._check_seconds = 0.0

    @property
    def age(self) -> int:
        """The iterations of this epoch. Checks, tuning and acceleration start afresh with each."""
        return self.iteration - self.epoch.start

    @property
    def residual(self) -> float:
        """The larger one, at the last check."""
        return max(self.residuals.primal, self.residuals.dual)

    def proceed(self, deadline: Deadline) -> None:
        """One turn of the loop: the iterations up to the next check, and all that the check decides."""
        if self._setup.epochs and self.iteration == self.epoch.stop < self.job.limits.max_iterations:
            self._pass_event(self._setup.epochs)
        if self.group.component.is_present.any():
            self._turn(deadline)
        else:
            self._pass_empty_epoch()

    def _turn(self, deadline: Deadline) -> None:
        start = self.iteration
        began = time.perf_counter()
        job = self.job
        if start >= self._regular:
            self._regular = self.epoch.start + self._next_regular()
        most = min(self._patience, self.epoch.stop - start)
        self.iteration = schedule.next_check(start, self._regular, job, most)
        with deadline.enforced():
            self._iterate(start)
        iterated = time.perf_counter()
        check = self._check(start, iterated - began, deadline)
        self.verdict = self._judge(check, deadline)
        if self.verdict is None:
            is_due = (
                schedule.falls_on(self.iteration, job.history_every)
                if job.history_every
                else check.is_regular
            )
            if is_due or self.iteration == self.epoch.stop:
                self._write_row()
            if check.is_regular and check.is_sound:
                self._tune()
            self.accelerator.extrapolate()
            if check.is_regular or schedule.falls_on(self.iteration, job.checkpoint_every):
                self._save(bool(check.checkpoint_due))
            if status := verdicts.limit_reached(self.iteration, check.seconds, bool(check.interrupted), job):
                self.verdict = self._unfinished(status)
        if self.verdict:
            self.verdict = self.epoch.explained(self.verdict)
            self._write_row()
            self.checkpoints.save(self._snapshot)
        self._check_seconds = time.perf_counter() - iterated
        self._patience = schedule.patience(check.seconds, check.per_iteration, check.per_check, job)

    def _take_up(
        self, group: AgentGroup, start: WarmStart | Handover | None, stored: Snapshot | None
    ) -> None:
        """Makes the parts of the loop for a group, and its members' first states."""
        self.group = group
        rule = self._setup.rule_of(group)
        self._regular = 0
        if group.layout == "shared":
            group.measure_links()
        self.scale, self.unit = self._guess_units(group)
        conditions = CONDITIONS[group.layout](group)
        self.meter = ResidualMeter(conditions, self.scale)
        self.diagnosis = Diagnosis(conditions)
        self.convergence = Convergence(conditions)
        self.tuner = PenaltyTuner(group, rule)
        self.accuracy = StepAccuracy(group, rule)
        self._parts = self.meter, self.convergence, self.diagnosis, self.tuner, self.accuracy
        if stored:
            snapshot.restore_parts(stored, self._parts)
        if rule.needs == "gradient":
            group.share_lipschitz()
        self.tuner.apply()
        self.accuracy.apply()
        group.make_first_states()
        if start:
            start.hand_to(self.tuner)
        self.clock = (FreeRunning if getattr(rule, "clock", None) == "free" else Rounds)(group, self.job)
        self.accelerator = make_accelerator(self._setup.acceleration, group)

    def _guess_units(self, group: AgentGroup) -> tuple[float, float]:
        """Sets them. Gives the root of a typical entry's cost, and the logarithm of a typical unit."""
        cost, unit = guess_units(group)
        return cost**0.5, math.log(unit)

    def _next_regular(self) -> int:
        """The age at the next regular check."""
        return schedule.next_regular(self.age)

    def _pass_event(self, epochs: Epochs) -> None:
        self.accelerator.withdraw()
        self.epoch, group = epochs.at(self.iteration + 1, self.group)
        self._take_up(
            group, Handover(self.tuner, group, is_cold=bool(self.diagnosis.common.has_run_away)), None
        )
        self.log.turn_to(self.meter)
        self.points = ()

    def _pass_empty_epoch(self) -> None:
        """With nobody there, nothing is left to solve."""
        stop = self.iteration + 1 if self.epoch.is_last else self.epoch.stop
        limits = self.job.limits
        self.iteration, self.points = (
            int(min(stop, limits.max_iterations)),
            [a.point for a in self.group.agents],
        )
        self.residuals = Residuals(*[0.0] * len(Residuals._fields))
        self._write_row()
        if self.epoch.is_last:
            nothing = verdicts.converged(Certificate(0.0, 0.0, 0.0))
            self.verdict = nothing if limits.tolerance else self._unfinished("completed")
        elif status := verdicts.limit_reached(self.iteration, 0.0, False, self.job):
            self.verdict = self._unfinished(status)

    def _iterate(self, start: int) -> None:
        if not self.accelerator.is_active:
            self.clock.advance(start, self.iteration)
            return
        for iteration in range(start + 1, self.iteration + 1):
            self.clock.advance(iteration - 1, iteration)
            self.accelerator.observe(iteration - self.epoch.start)
            if iteration < self.iteration:  # the last one's sum travels with the check's
                self.accelerator.review()
                self.accelerator.extrapolate()

    def _check(self, start: int, seconds: float, deadline: Deadline) -> Check:
        """Measures the residuals, and passes on what single ranks know, so that all decide alike."""
        group = self.group
        count = self.job.graph.size
        done = self.iteration - start
        is_regular = done > 0 and self.iteration == self._regular
        points = [a.point for a in group.agents]
        times = deadline.is_interrupted, deadline.seconds, seconds / max(done, 1), self._check_seconds
        is_due = self.checkpoints.is_due(self.iteration)
        traffic, exchanges = self.clock.collect_traffic()
        own = [
            [*times, is_due, failure_code(m.agent, count), m.agent.abandoned, m.hops, exchanges]
            for m in group.members
        ]
        is_sound = is_regular or self.accelerator.review()
        with group.uncounted(not is_regular):  # such a check only serves the history or the clock
            news = group.queue_total(traffic, own)
            residuals = self.meter.read(points)
        if is_regular and (is_sound := self.accelerator.review()):
            self.meter.remember()
        sent, largest = group.await_total(news)
        check = Check(is_regular, is_sound, *largest.tolist())
        self.log.traffic = self.log.traffic + sent
        self.log.chain = int(check.chain)
        group.rounds += check.exchanges
        if check.abandoned:
            self.iteration = start
        if not (check.abandoned and self.points):
            self.points = points
            self.residuals = residuals
        if self.age == 1:
            self.first_residual = self.residual
        return check

    def _judge(self, check: Check, deadline: Deadline) -> Verdict | None:
        """The verdicts that the points themselves give."""
        limits = self.job.limits
        if check.abandoned:
            return self._unfinished("interrupted" if check.interrupted else "time_limit")
        if check.is_regular:
            self.diagnosis.watch(self.points, self.residuals)
        if not self.epoch.is_last:  # whatever is amiss, the next event may mend it
            return None
        if self.epoch.cut:
            return Verdict("disconnected", self.epoch.cut)
        if check.failure:
            return (
                self.diagnosis.local_failure(check.failure, self.job.graph.size) if check.is_sound else None
            )
        is_last = self.iteration >= limits.max_iterations
        if not (check.is_regular or is_last):
            return None
        if check.is_sound and (verdict := self.diagnosis.divergence(self.residuals)):
            return verdict
        with deadline.enforced():
            verdict = self.convergence.judge(self.age, self.points, self.residuals, limits.tolerance, is_last)
            if is_last and not verdict:
                verdict = self.diagnosis.parting_look(self.points, self.residuals, limits.tolerance)
            if verdict or not (check.is_regular and check.is_sound):
                return verdict
            was_refused = self.convergence.common.refused_at > 0
            return self.diagnosis.look(self.age, self.points, self.residuals, limits.tolerance, was_refused)

    def _tune(self) -> None:
        if self.tuner.adapt(self.age, self.points, self.residuals):
            self.clock.retuned()
            self.accelerator.restart()
        self.accuracy.tighten(self.age, self.residual)

    def _save(self, is_due: bool) -> None:
        """A run can be resumed from here. The snapshot is kept in case it ends before the next one."""
        if self.restarts_solvers:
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
        rows = [] if self.job.faults.has_events else self.log.rows  # no rate lasts beyond an event
        return verdicts.unfinished(
            status, self.iteration, self.residuals, self.convergence.refusal, rows, self.job, self.tuner.rule
        )
