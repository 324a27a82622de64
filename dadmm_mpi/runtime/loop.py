"""The loop: iterate, check, stop, tune and save. Every rank of a component takes the same turns.

Regular checks ride on the iterations, and only they steer the run. A pause serves the history, the limits and
the wall clock. It changes no iterate, and is no part of the simulated network's traffic.
"""

import math
import time
from collections.abc import Iterable, Sequence

from dadmm_mpi.problems.point import Point
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.checking.check import Check
from dadmm_mpi.runtime.checking.checks import Checks
from dadmm_mpi.runtime.checking.judging import judge_last, judge_regular, mishap, prove_anew
from dadmm_mpi.runtime.checkpoint.keep_and_resume import Checkpoints
from dadmm_mpi.runtime.checkpoint.snapshots import Snapshots
from dadmm_mpi.runtime.history_columns import HistoryLog
from dadmm_mpi.runtime.job import Status, Verdict
from dadmm_mpi.runtime.phase import Phase
from dadmm_mpi.runtime.phases import Phases
from dadmm_mpi.runtime.setup.build import Setup
from dadmm_mpi.runtime.setup.dead_links import Detour
from dadmm_mpi.runtime.state.finding import Finding
from dadmm_mpi.runtime.state.record import RunState, snapshot
from dadmm_mpi.runtime.stepping.cycle import Due
from dadmm_mpi.runtime.stopping import schedule, verdicts
from dadmm_mpi.runtime.stopping.deadline import Deadline
from dadmm_mpi.runtime.stopping.proofs.certificate import Certificate
from dadmm_mpi.runtime.stopping.residuals import Residuals
from dadmm_mpi.runtime.warm_start import Ending, LastCall, last_call


class Loop:
    """Takes this rank's agents of one component from their first iteration to a verdict."""

    verdict: Verdict | None = None
    points: Sequence[Point] = ()
    residuals = Residuals()
    """Once the run has ended, these are of the iteration that the verdict is about."""
    _first_residual = math.nan  # the larger residual at the phase's first check

    def __init__(
        self, setup: Setup, checkpoints: Checkpoints, earlier: RunState | LastCall | None, deadline: Deadline
    ) -> None:
        """It goes on from the checkpoint if there is one, and else from the `earlier` run."""
        self.job = job = setup.job
        self._deadline = deadline
        self.phases = Phases(setup, checkpoints.group, checkpoints.resumed, earlier)
        self.log = HistoryLog(self.phase.meter, self.phase.rule, job)
        self._snapshots = Snapshots(checkpoints)
        self._turn_to_phase()
        if checkpoints.resumed:
            self.log.restore(checkpoints.resumed["log"])
            self._checks.finding = Finding.from_state(checkpoints.resumed, self.group.agents)
        self._tell(filter(None, [self.phase.accelerator.note]))
        self._checkpoint(is_written=True)

    @property
    def phase(self) -> Phase:
        """The present phase."""
        return self.phases.phase

    @property
    def group(self) -> AgentGroup:
        """The agents of the present epoch."""
        return self.phase.group

    @property
    def iteration(self) -> int:
        """The ticks of the simulated network so far."""
        return self.phase.clock.iteration

    def proceed(self) -> None:
        """Takes the iterations up to the next check's arrival or the next pause, and acts on it."""
        if self.iteration == self.phases.end() < self.job.limits.max_iterations:
            self.phases.change_network()
            self._turn_to_phase()
        if not self.group.component.is_present.any():
            self._pass_empty_epoch()
            return
        pause = self._coming_pause()
        with self._deadline.enforced():
            due = self.phase.cycle.advance(pause, self._checks.begin_regular, self.phases.end)
            started = time.perf_counter()
            self.group.control.tally.iteration = self.iteration
            if due is Due.CHECK:
                self._heed()
            elif due is Due.PROOF:
                self._prove()
            if not self.verdict and self.iteration >= min(pause, self._checks.next_pause):
                self._pause()
        self._checks.seconds_per_check = time.perf_counter() - started

    def for_next_call(self) -> LastCall:
        """Returns what the next call of a `Problem` starts from, once the run has ended."""
        has_converged = self.verdict is not None and self.verdict.status == "converged"
        age = self.phase.cycle.common.age
        ending = Ending(self.phase, self.points, age, self._first_residual, self.residuals, has_converged)
        return last_call(ending, self.phases.warm)

    def _tell(self, notes: Iterable[str]) -> None:
        if self.job.on_notice and self.group.leads:
            for note in notes:
                self.job.on_notice(f"note: {note}")

    def _turn_to_phase(self) -> None:
        self.log.turn_to(self.phase.meter)
        self._checks = Checks(self.phase, self.log, self._snapshots, self._deadline)

    def _coming_pause(self) -> int:
        job = self.job
        cadences = filter(None, [job.history_every, job.checkpoint_every])
        due = [schedule.next_multiple(self.iteration, every) for every in cadences]
        soonest = min(job.limits.max_iterations, self.phases.foreseen(), self._checks.next_pause, *due)
        return max(self.iteration, int(soonest))

    def _heed(self) -> None:
        """Acts on the regular check that has arrived."""
        phase = self.phase
        checks = self._checks
        checks.read_regular()
        finding = checks.finding
        checks.finding = None
        if finding is None:  # a step was abandoned, and the pause that follows ends the run
            return
        residuals = finding.reading.residuals
        if phase.cycle.common.regular == 1:
            self._first_residual = residuals.larger
        if is_accepted := phase.accelerator.review():
            phase.meter.remember(finding.reading)
        phase.diagnosis.watch(finding.points, residuals)
        verdict = None
        if self.phases.epoch.is_last:  # whatever is amiss, the next event may mend it
            verdict = mishap(phase, self.phases.epoch.cut, finding.failure, is_accepted)
            if not (verdict or finding.failure):
                verdict = judge_regular(phase, finding, is_accepted, checks)
        is_misled = self._is_misled(verdict, finding.age, residuals)
        if verdict and not is_misled:
            self._end(verdict)
            return
        checks.write_row(finding)
        if is_misled and is_accepted:
            self.phases.start_over()
            self._turn_to_phase()
        else:
            self._steer(finding, is_accepted)

    def _prove(self) -> None:
        """Tries a certificate without a proposal, as the last check let the agents expect a solution."""
        verdict = prove_anew(self.phase, self._checks)
        last = self._checks.last
        if verdict and last and not self._is_misled(verdict, last.age, last.reading.residuals):
            self._end(verdict)

    def _steer(self, finding: Finding, is_accepted: bool) -> None:
        """Tunes and accelerates the run, and plans its next check."""
        if is_accepted:
            self._tune(finding)
        phase = self.phase
        limits = self.job.limits
        residual = finding.reading.residuals.larger
        expected = phase.accelerator.extrapolate() * residual
        if self.phases.epoch.is_last and phase.convergence.expects_stop(expected, limits.tolerance):
            phase.cycle.common.proof = phase.cycle.common.age + 1
        if warm := self.phases.warm:
            regular = warm.next_regular(finding.age, residual, limits)
        elif phase.accelerator.is_active:
            regular = schedule.next_regular(finding.age)
        else:
            regular = schedule.next_when_steady(finding.age, residual, limits.tolerance)
        phase.cycle.plan(regular)
        self._checkpoint(is_written=False)

    def _tune(self, finding: Finding) -> None:
        phase = self.phase
        residuals = finding.reading.residuals
        if (self.phases.warm or phase.tuner).adapt(finding.age, finding.points, residuals, finding.movements):
            phase.clock.retuned()
            phase.accelerator.restart()
        phase.accuracy.tighten(finding.age, residuals.larger)

    def _is_misled(self, verdict: Verdict | None, age: int, residuals: Residuals) -> bool:
        return self.phases.warm is not None and self.phases.warm.misleads(verdict, age, residuals)

    def _pause(self) -> None:
        job = self.job
        phase = self.phase
        is_last = self.iteration >= job.limits.max_iterations
        has_row = schedule.falls_on(self.iteration, job.history_every) or self.iteration == self.phases.end()
        with self.group.control.uncounted():
            check = self._checks.now(is_measured=has_row or is_last, may_tune=is_last)
            finding = check.finding() if check and check.is_measured else None
        if check is None:
            self._end("interrupted" if self._checks.was_interrupted else "time_limit")
            return
        ranks = check.news.ranks
        status = verdicts.limit_reached(self.iteration, ranks.seconds, bool(ranks.interrupted), job)
        is_checkpoint_due = schedule.falls_on(self.iteration, job.checkpoint_every)
        if finding and has_row and (is_checkpoint_due or not status):
            self.log.write(self._checks.begin_row(), finding.points, finding.reading.residuals)
        if is_checkpoint_due:  # before any proof at the limit, which an unbroken run would not try
            self._checkpoint(is_written=True)
        if ending := self._judge_pause(check, finding if is_last else None) or status:
            self._end(ending)
        if finding and is_last and not phase.accelerator.is_on_trial:
            # The next call goes on from here, and no regular check may fit into a short one.
            phase.meter.remember(finding.reading)
            self._tune(finding)

    def _judge_pause(self, check: Check, at_limit: Finding | None) -> Verdict | None:
        """Only the first pause and the last are judged, as the others depend on the history and the time."""
        phase = self.phase
        if not (self.phases.epoch.is_last and (at_limit or check.age <= 1 or self.phases.epoch.cut)):
            return None
        is_accepted = not phase.accelerator.is_on_trial
        verdict = mishap(phase, self.phases.epoch.cut, check.news.failure, is_accepted)
        if at_limit and not (verdict or at_limit.failure):
            verdict = judge_last(phase, at_limit, is_accepted)
        residuals = at_limit.reading.residuals if at_limit else Residuals()
        return None if self._is_misled(verdict, check.age, residuals) else verdict

    def _end(self, ending: Verdict | Status) -> None:
        """Ends the run at the present points, or at the last sound ones if a step was abandoned."""
        checks = self._checks
        with self.group.control.uncounted():
            if checks.last is None or checks.last.iteration < self.iteration:
                checks.now(is_measured=False)
            last = checks.last
            self.points = last.points if last else [agent.point for agent in self.group.agents]
            if last and last.is_measured:
                self.residuals = last.reading.residuals
            else:
                self.residuals = self.phase.meter.read(self.points)
        iteration = last.iteration if last else checks.began_at
        row = self.log.begin_row(iteration, self.points, self.phase.tuner.typical_penalty())
        self.log.write(row, self.points, self.residuals)
        verdict = ending if isinstance(ending, Verdict) else self._unfinished(ending, iteration)
        self.verdict = self.phases.explained(verdict)
        self._tell(self.phases.notes_on_links())
        self._snapshots.write()

    def _pass_empty_epoch(self) -> None:
        """Skips an epoch in which no agent is present, as there is nothing to solve."""
        epoch = self.phases.epoch
        limits = self.job.limits
        clock = self.phase.clock
        stop = self.iteration + 1 if epoch.is_last else epoch.stop
        skipped = int(min(stop, limits.max_iterations)) - self.iteration
        clock.iteration += skipped
        clock.step += skipped
        self.points = [agent.point for agent in self.group.agents]
        self.residuals = Residuals(*[0.0] * len(Residuals._fields))
        self.log.write(self._checks.begin_row(), self.points, self.residuals)
        if epoch.is_last:
            solved = verdicts.converged(Certificate(0.0, 0.0, 0.0))
            self.verdict = solved if limits.tolerance else self._unfinished("completed", self.iteration)
        elif status := verdicts.limit_reached(self.iteration, 0.0, False, self.job):
            self.verdict = self._unfinished(status, self.iteration)

    def _checkpoint(self, is_written: bool) -> None:
        """Takes a snapshot to resume from. One that `is_written` at once must be known to be sound."""
        if not self.phases.warm:  # a resumed call has lost the earlier ones, and so the same bits, anyway
            self.group.restart_solvers()
        if self._snapshots.are_wanted:
            state = snapshot(self.phase, self.log.capture())
            state["pace"]["has all links"] = self.phases.epoch.detour == Detour()
            if self._checks.finding:
                self._checks.finding.add_to(state)
            self._snapshots.add(state)
        if is_written:
            self._snapshots.confirm(self.iteration)
            self._snapshots.write()

    def _unfinished(self, status: Status, iteration: int) -> Verdict:
        rows = [] if self.job.faults.has_events else self.log.rows  # no rate lasts beyond an event
        refusal = self.phase.convergence.refusal
        return verdicts.unfinished(
            status, iteration, self.residuals, refusal, rows, self.job, self.phase.tuner.rule
        )
