"""The loop: iterate, check, stop, tune and save. Every rank of a component takes the same turns."""

import math
import time
from collections.abc import Sequence
from typing import NamedTuple

from dadmm_mpi.problems.point import Point
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.checkpoint.keep_and_resume import Checkpoints
from dadmm_mpi.runtime.history_columns import HistoryLog
from dadmm_mpi.runtime.job import Job, Status, Verdict
from dadmm_mpi.runtime.phase import Phase
from dadmm_mpi.runtime.setup.build import Setup
from dadmm_mpi.runtime.setup.epochs import Epoch, Epochs
from dadmm_mpi.runtime.state.carry import Change, carry, carry_counts, fitted
from dadmm_mpi.runtime.state.record import RunState, capture, counts_for_other_links, snapshot
from dadmm_mpi.runtime.state.regroup import entries_for
from dadmm_mpi.runtime.stepping.clock import Clock
from dadmm_mpi.runtime.stopping import schedule, verdicts
from dadmm_mpi.runtime.stopping.deadline import Deadline
from dadmm_mpi.runtime.stopping.local_failures import failure_code
from dadmm_mpi.runtime.stopping.proofs.certificate import Certificate
from dadmm_mpi.runtime.stopping.residuals import Residuals
from dadmm_mpi.runtime.warm_start import Ending, LastCall, WarmStart, last_call


class Check(NamedTuple):
    """What all ranks know after a check. From `interrupted` on, each is the largest over the agents."""

    is_regular: bool
    is_accepted: bool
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
    """The points and the residuals are those of the last check."""
    first_residual = math.nan
    """The larger residual after one iteration."""
    verdict: Verdict | None = None
    phase: Phase
    _warm: WarmStart | None = None
    _is_misled = False
    _regular = 0  # the iteration of the next regular check

    def __init__(
        self, job: Job, setup: Setup, checkpoints: Checkpoints, earlier: RunState | LastCall | None
    ) -> None:
        """It goes on from the checkpoint if there is one, and else from the `earlier` run."""
        self.job = job
        self.checkpoints = checkpoints
        self._setup = setup
        self._last_call = earlier if isinstance(earlier, LastCall) else None
        stored = checkpoints.resumed
        self.iteration = stored["iteration"] if stored else 0
        self.epoch = Epoch()
        group = checkpoints.group
        if setup.epochs:
            self.epoch, group = setup.epochs.at(self.iteration, group)
        if stored:
            self._begin(group, *fitted(stored, group, setup.rule, Change.PAUSE))
        elif isinstance(earlier, LastCall):
            self._begin(group, *fitted(earlier.state, group, setup.rule_of(group), earlier.change))
        elif earlier:
            self._begin(group, *fitted(earlier, group, setup.rule_of(group), Change.DATA))
        else:
            self._begin_at_zero(group)
        self.log = HistoryLog(self.phase.meter, self.phase.rule, job)
        if stored:
            self.log.restore(stored["log"])
        if job.on_notice and group.leads and (note := self.phase.accelerator.note):
            job.on_notice(f"note: {note}")
        self._save(is_due=True)
        self._most_unchecked = 1.0
        self._check_seconds = 0.0

    @property
    def group(self) -> AgentGroup:
        """The agents of the present epoch."""
        return self.phase.group

    @property
    def age(self) -> int:
        """The iterations of this phase. Checks, tuning and acceleration start afresh with each."""
        return self.iteration - self.epoch.start

    def proceed(self, deadline: Deadline) -> None:
        """Takes the iterations up to the next check, and does all that the check decides."""
        if self._setup.epochs and self.iteration == self.epoch.stop < self.job.limits.max_iterations:
            self._pass_event(self._setup.epochs)
        elif self._is_misled:
            self.epoch = self.epoch._replace(start=self.iteration)
            self._start_over()
        self.log.turn_to(self.phase.meter)
        if self.group.component.is_present.any():
            self._turn(deadline)
        else:
            self._pass_empty_epoch()

    def for_next_call(self) -> LastCall:
        """Returns what the next call of a `Problem` starts from, once the run has ended."""
        has_converged = self.verdict is not None and self.verdict.status == "converged"
        ending = Ending(self.phase, self.points, self.age, self.first_residual, self.residuals, has_converged)
        return last_call(ending, self._warm)

    def _turn(self, deadline: Deadline) -> None:
        start = self.iteration
        began = time.perf_counter()
        job = self.job
        if start >= self._regular:
            self._regular = self.epoch.start + self._next_regular()
        most_iterations = min(self._most_unchecked, self.epoch.stop - start)
        self.iteration = schedule.next_check(start, self._regular, job, most_iterations)
        with deadline.enforced():
            self._iterate(start)
        iterated = time.perf_counter()
        check = self._check(start, iterated - began, deadline)
        self.verdict = self._judge(check, deadline)
        if self._warm and not check.abandoned and self._warm.misleads(self.verdict, self.age, self.residuals):
            self.verdict = None
            self._is_misled = check.is_regular and check.is_accepted
        if self.verdict is None:
            if job.history_every:
                is_due = schedule.falls_on(self.iteration, job.history_every)
            else:
                is_due = check.is_regular
            if is_due or self.iteration == self.epoch.stop:
                self._write_row()
            if check.is_regular and check.is_accepted:
                self._tune()
            self.phase.accelerator.extrapolate()
            if check.is_regular or schedule.falls_on(self.iteration, job.checkpoint_every):
                self._save(bool(check.checkpoint_due))
            if status := verdicts.limit_reached(self.iteration, check.seconds, bool(check.interrupted), job):
                self.verdict = self._unfinished(status)
        if self.verdict:
            self.verdict = self.epoch.explained(self.verdict)
            self._write_row()
            self.checkpoints.save(self._snapshot)
        self._check_seconds = time.perf_counter() - iterated
        self._most_unchecked = schedule.most_unchecked(
            check.seconds, check.per_iteration, check.per_check, job
        )

    def _begin(self, group: AgentGroup, state: RunState, change: Change) -> None:
        self.phase = carry(state, change, group, self.job, self._setup)
        self._regular = 0
        self._warm = None
        self._is_misled = False
        if self._last_call and Change.PAUSE < change <= Change.DATA:
            self._warm = WarmStart(self.phase, self._last_call._replace(state=state))
            if self._warm.is_of_other_scale:
                self._start_over()

    def _begin_at_zero(self, group: AgentGroup, clock: Clock | None = None) -> None:
        self.phase = Phase(group, self.job, self._setup)
        self.phase.make_first_states()
        self.phase.start_stepping(clock)
        self._regular = 0
        self._warm = None
        self._is_misled = False

    def _start_over(self) -> None:
        """Begins again from zero, keeping only the solvers and the clock."""
        self.group.forget_start()
        self._begin_at_zero(self.group, self.phase.clock)
        self.phase.clock.retuned()

    def _pass_event(self, epochs: Epochs) -> None:
        """Begins the next epoch, from the last call's state if that ended with these very agents."""
        before = self.phase
        before.accelerator.withdraw()
        self.epoch, group = epochs.at(self.iteration + 1, before.group)
        group.control = before.group.control
        group.rounds = before.group.rounds
        last_state, change = None, Change.RULE
        last = self._last_call
        if last and self.epoch.is_last:
            last_state, change = fitted(last.state, group, self._setup.rule_of(group), last.change)
        if last_state is not None and change <= Change.DATA:
            self._begin(group, last_state, change)
        elif before.diagnosis.common.has_run_away:
            self._begin_at_zero(group)
        else:
            points = [agent.point for agent in before.group.agents]
            self._begin(group, capture(before, points), Change.NETWORK)
        counts = [counts_for_other_links(member, self.job.ergodic) for member in before.group.members]
        carry_counts(entries_for(group.agents, counts), group)
        self.points = ()

    def _pass_empty_epoch(self) -> None:
        """Skips an epoch in which no agent is present, as there is nothing to solve."""
        stop = self.iteration + 1 if self.epoch.is_last else self.epoch.stop
        limits = self.job.limits
        self.iteration = int(min(stop, limits.max_iterations))
        self.points = [agent.point for agent in self.group.agents]
        self.residuals = Residuals(*[0.0] * len(Residuals._fields))
        self._write_row()
        if self.epoch.is_last:
            solved = verdicts.converged(Certificate(0.0, 0.0, 0.0))
            self.verdict = solved if limits.tolerance else self._unfinished("completed")
        elif status := verdicts.limit_reached(self.iteration, 0.0, False, self.job):
            self.verdict = self._unfinished(status)

    def _iterate(self, start: int) -> None:
        if not self.phase.accelerator.is_active:
            self.phase.clock.advance(start, self.iteration)
            return
        for iteration in range(start + 1, self.iteration + 1):
            self.phase.clock.advance(iteration - 1, iteration)
            self.phase.accelerator.observe(iteration - self.epoch.start)
            if iteration < self.iteration:  # the last one's sum travels with the check's
                self.phase.accelerator.review()
                self.phase.accelerator.extrapolate()

    def _check(self, start: int, seconds: float, deadline: Deadline) -> Check:
        """Measures the residuals, and passes on what single ranks know, so that all decide alike."""
        group = self.group
        count = self.job.graph.size
        done = self.iteration - start
        is_regular = done > 0 and self.iteration == self._regular
        points = [agent.point for agent in group.agents]
        times = deadline.is_interrupted, deadline.seconds, seconds / max(done, 1), self._check_seconds
        is_due = self.checkpoints.is_due(self.iteration)
        traffic, exchanges = self.phase.clock.collect_traffic()
        maxima = [
            [*times, is_due, failure_code(m.agent, count), m.agent.abandoned, m.hops, exchanges]
            for m in group.members
        ]
        is_accepted = is_regular or self.phase.accelerator.review()
        with group.uncounted(not is_regular):  # such a check only serves the history or the clock
            reduction = group.queue_total(traffic, maxima)
            residuals = self.phase.meter.read(points)
        if is_regular:
            is_accepted = self.phase.accelerator.review()
            if is_accepted:
                self.phase.meter.remember()
        sent, largest = group.await_total(reduction)
        check = Check(is_regular, is_accepted, *largest.tolist())
        self.log.traffic = self.log.traffic + sent
        self.log.chain = int(check.chain)
        group.rounds += check.exchanges
        if check.abandoned:
            self.iteration = start
        if not (check.abandoned and self.points):
            self.points = points
            self.residuals = residuals
        if self.age == 1:
            self.first_residual = self.residuals.larger
        return check

    def _judge(self, check: Check, deadline: Deadline) -> Verdict | None:
        """Returns the verdict that the points themselves give, if any."""
        limits = self.job.limits
        if check.abandoned:
            return self._unfinished("interrupted" if check.interrupted else "time_limit")
        if check.is_regular:
            self.phase.diagnosis.watch(self.points, self.residuals)
        if not self.epoch.is_last:  # whatever is amiss, the next event may mend it
            return None
        if self.epoch.cut:
            return Verdict("disconnected", self.epoch.cut)
        if check.failure:
            if not check.is_accepted:
                return None
            return self.phase.diagnosis.local_failure(check.failure, self.job.graph.size)
        is_last = self.iteration >= limits.max_iterations
        if not (check.is_regular or is_last):
            return None
        if check.is_accepted and (verdict := self.phase.diagnosis.divergence(self.residuals)):
            return verdict
        with deadline.enforced():
            verdict = self.phase.convergence.judge(
                self.age, self.points, self.residuals, limits.tolerance, is_last
            )
            if is_last and not verdict:
                verdict = self.phase.diagnosis.final_probe(self.points, self.residuals, limits.tolerance)
            if verdict or not (check.is_regular and check.is_accepted):
                return verdict
            was_refused = self.phase.convergence.common.refused_at > 0
            return self.phase.diagnosis.probe(
                self.age, self.points, self.residuals, limits.tolerance, was_refused
            )

    def _tune(self) -> None:
        phase = self.phase
        if (self._warm or phase.tuner).adapt(self.age, self.points, self.residuals):
            phase.clock.retuned()
            phase.accelerator.restart()
        phase.accuracy.tighten(self.age, self.residuals.larger)

    def _next_regular(self) -> int:
        """The age at the next regular check."""
        if self._warm:
            return self._warm.next_regular(self.age, self.residuals.larger, self.job.limits)
        return schedule.next_regular(self.age)

    def _save(self, is_due: bool) -> None:
        """Takes a snapshot to resume from, and writes it if due. It is kept in case the run ends first."""
        if not self._warm:  # a resumed call has lost the earlier ones, and so the same bits, in any case
            self.group.restart_solvers()
        self._snapshot = None
        if self.checkpoints.wanted:
            self._snapshot = snapshot(self.phase, self.iteration, self.log.capture())
        if is_due:
            self.checkpoints.save(self._snapshot)

    def _write_row(self) -> None:
        self.log.write(self.iteration, self.points, self.residuals, self.phase.tuner.typical_penalty())

    def _unfinished(self, status: Status) -> Verdict:
        rows = [] if self.job.faults.has_events else self.log.rows  # no rate lasts beyond an event
        return verdicts.unfinished(
            status,
            self.iteration,
            self.residuals,
            self.phase.convergence.refusal,
            rows,
            self.job,
            self.phase.tuner.rule,
        )
