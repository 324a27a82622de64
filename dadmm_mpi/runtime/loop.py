"""One group's way from its first iteration to its verdict. Every rank of a component takes the same turns."""

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dadmm_mpi.algorithms.options import AUTO
from dadmm_mpi.problems.oracle import Point
from dadmm_mpi.runtime.acceleration.choice import make_accelerator
from dadmm_mpi.runtime.agents.member import failure
from dadmm_mpi.runtime.checkpoint.checkpoints import Checkpoints
from dadmm_mpi.runtime.checkpoint.snapshot import Snapshot, capture_members, rest_solvers, restore_members
from dadmm_mpi.runtime.checkpoint.warm_start import WarmStart
from dadmm_mpi.runtime.history import HistoryLog
from dadmm_mpi.runtime.job import Job, Status, Verdict
from dadmm_mpi.runtime.stepping.free_running import FreeRunning
from dadmm_mpi.runtime.stepping.rounds import Rounds
from dadmm_mpi.runtime.stopping import verdicts
from dadmm_mpi.runtime.stopping.conditions import CONDITIONS
from dadmm_mpi.runtime.stopping.deadline import Deadline
from dadmm_mpi.runtime.stopping.diagnosis import Diagnosis, trouble_code, trouble_verdict
from dadmm_mpi.runtime.stopping.residuals import ResidualMeter, Residuals
from dadmm_mpi.runtime.stopping.schedule import falls_on, is_regular, next_check
from dadmm_mpi.runtime.tuning.penalty import PenaltyTuner
from dadmm_mpi.runtime.tuning.units import guess_units

_LOOSEST_SOLVE, _TIGHTEST_SOLVE = 1e-4, 1e-12
_SOLVE_MARGIN = 0.01  # of the outer residual
_MARGIN_LASTS = 50  # iterations; then it shrinks like 1/k², lest the steps' errors hold the residual up
_RESPONSE_SECONDS = 1.0
_WORK_PER_CHECK = 10


class News(NamedTuple):
    """What single ranks know. A check passes on the largest of each, so that all decide alike."""

    interrupted: float
    seconds: float
    seconds_per_iteration: float
    seconds_per_check: float
    checkpoint_due: float
    trouble: float
    abandoned: float
    chain: float


class Loop:
    points: Sequence[Point] = ()
    reading = Residuals(*[np.nan] * len(Residuals._fields))
    """Both are of the last check."""
    verdict: Verdict | None = None

    def __init__(
        self,
        checkpoints: Checkpoints,
        stored: Snapshot | None,
        warm_start: WarmStart | None,
        job: Job,
        method: str,
    ) -> None:
        self.group = group = checkpoints.group
        self.job, self.rule, self.checkpoints = job, group.members[0].rule, checkpoints
        self.clock = (FreeRunning if getattr(self.rule, "clock", None) == "free" else Rounds)(group, job)
        self.iteration = 0
        self.notes = {"energy": np.array(guess_units(group)), "accuracy": np.array(_LOOSEST_SOLVE)}
        self.tuner = PenaltyTuner(group, self.rule, self.notes)
        self.tuner.start()
        if stored:  # the units follow from the data, and an earlier release guessed them less well
            self.notes.update(stored["notes"], energy=self.notes["energy"])
            for member, entry in zip(group.members, stored["members"], strict=True):
                member.notes.update(entry["notes"], unit=member.notes["unit"])
        conditions, energy = CONDITIONS[group.agents[0].layout](group), float(self.notes["energy"])
        self.meter = ResidualMeter(group, conditions, energy, self.notes)
        self.diagnosis = Diagnosis(group, conditions, energy, self.notes)
        self._make_first_states(warm_start)

        self.accelerator = make_accelerator(method, group)
        self.log = HistoryLog(group, job)
        if stored:
            self.iteration = stored["iteration"]
            restore_members(self.clock, stored["members"])
            own = [entry.get("acceleration") for entry in stored["members"]]
            self.accelerator.restore(stored.get("acceleration"), own)
            self.log.restore(stored["log"])
        self._set_accuracy()
        self._rest(save=True)
        self._patience, self._check_seconds = 1.0, 0.0

    def proceed(self, deadline: Deadline) -> None:
        """Iterate up to the next check, and make it."""
        start, began = self.iteration, time.perf_counter()
        self.iteration = max(start, next_check(start, self.job, self._patience))
        with deadline.enforced():
            self._advance(start)
        now = time.perf_counter()
        pace, due = (now - began) / max(self.iteration - start, 1), self.checkpoints.is_due(self.iteration)
        regular = self.iteration > start and is_regular(self.iteration)
        own_news = [deadline.is_interrupted, deadline.seconds, pace, self._check_seconds, due]
        last = self.points, self.reading
        news, is_sound = self._measure(own_news, regular)
        if news.abandoned:
            self.iteration = start
            self.points, self.reading = last if last[0] else (self.points, self.reading)
            self.verdict = self._unfinished("interrupted" if news.interrupted else "time_limit")
        else:
            self.verdict = self._decide(news, regular, is_sound, deadline)
        if self.verdict:
            self._write_row()
            self.checkpoints.save(self._last_rest)
        self._check_seconds = time.perf_counter() - now
        self._patience = self._horizon(news) / max(news.seconds_per_iteration, 1e-9)

    def _advance(self, start: int) -> None:
        accelerator = self.accelerator
        if not accelerator.is_active:
            self.clock.advance(start, self.iteration)
            return
        for iteration in range(start + 1, self.iteration + 1):
            self.clock.advance(iteration - 1, iteration)
            accelerator.observe(iteration)
            if iteration < self.iteration:
                accelerator.review()
                accelerator.extrapolate()

    def _measure(self, own_news: list[float], regular: bool) -> tuple[News, bool]:
        """Also says whether the points are sound: of a state that the safeguard has accepted."""
        group, size = self.group, self.job.graph.size
        self.points = [agent.point for agent in group.agents]
        news = [[*own_news, trouble_code(m.agent, size), m.agent.abandoned, m.hops] for m in group.members]
        is_sound, rounds = regular or self.accelerator.review(), group.rounds
        self.reading, traffic, heard = self.meter.read(self.points, self.clock.collect_traffic(), news)
        if not regular:
            group.rounds = rounds  # such a check only serves the history, a checkpoint or the clock
        elif is_sound := self.accelerator.review():
            self.meter.remember()
        self.log.traffic += traffic
        self.log.chain = int(heard[-1])
        return News(*heard.tolist()), is_sound

    def _decide(self, news: News, regular: bool, is_sound: bool, deadline: Deadline) -> Verdict | None:
        iteration, job = self.iteration, self.job
        if news.trouble and is_sound:
            return trouble_verdict(news.trouble, job.graph.size, self.group)
        if (regular or iteration >= job.limits.max_iterations) and not news.trouble:
            verdict = self.diagnosis.exploded(self.reading) if is_sound else None
            verdict = verdict or verdicts.convergence(self.reading, job.limits.tolerance)
            if verdict := verdict or (self._diagnose(deadline) if regular and is_sound else None):
                return verdict
        if falls_on(iteration, job.history_every) or (regular and not job.history_every):
            self._write_row()
        if regular and is_sound:
            self._tune()
        self.accelerator.extrapolate()
        if regular or falls_on(iteration, job.checkpoint_every):
            self._rest(save=bool(news.checkpoint_due))
        status = verdicts.limit_reached(iteration, news.seconds, bool(news.interrupted), job)
        return status and self._unfinished(status)

    def _diagnose(self, deadline: Deadline) -> Verdict | None:
        with deadline.enforced():
            return self.diagnosis.look(self.iteration, self.points, self.reading, self.job.limits.tolerance)

    def _unfinished(self, status: Status) -> Verdict:
        return verdicts.unfinished(status, self.iteration, self.reading, self.log.rows, self.job, self.rule)

    def _make_first_states(self, warm_start: WarmStart | None) -> None:
        agents = self.group.agents
        if self.rule.needs == "gradient":
            largest = float(self.group.total(maxima=[[agent.lipschitz] for agent in agents])[1][0])
            for agent in agents:
                agent.largest_lipschitz = largest
        self.tuner.apply()
        for member in self.group.members:
            try:
                member.state = member.rule.init(member.agent)
            except (Exception, SystemExit) as error:
                raise failure(member.agent, error) from error
        if warm_start:
            warm_start.hand_to(self.tuner)

    def _write_row(self) -> None:
        self.log.write(self.iteration, self.points, self.reading, self.meter, self.tuner.typical_penalty())

    def _tune(self) -> None:
        if self.tuner.adapt(self.iteration, self.points, self.reading):
            self.clock.retuned()
            self.accelerator.restart()
        margin = _SOLVE_MARGIN * min(1.0, _MARGIN_LASTS / self.iteration) ** 2
        wanted = max(margin * max(self.reading.primal, self.reading.dual), _TIGHTEST_SOLVE)
        self.notes["accuracy"] = np.fmin(self.notes["accuracy"], wanted)
        self._set_accuracy()

    def _set_accuracy(self) -> None:
        chosen = self.rule.inner_setting("tolerance")
        for agent in self.group.agents:
            if agent.solver:
                agent.solver.tolerance = float(self.notes["accuracy"]) if chosen is AUTO else chosen

    def _rest(self, save: bool) -> None:
        """A run can be resumed from here. The snapshot is kept in case it ends before the next rest."""
        rest_solvers(self.clock)
        self._last_rest: Snapshot = {"iteration": self.iteration}
        if self.checkpoints.wanted:
            members, (common, own) = capture_members(self.clock), self.accelerator.capture()
            for entry, part in zip(members, own, strict=True):
                entry["acceleration"] = part
            self._last_rest["acceleration"] = common
            self._last_rest.update(notes=dict(self.notes), log=self.log.capture(), members=members)
            if save:
                self.checkpoints.save(self._last_rest)

    def _horizon(self, news: News) -> float:
        """The seconds that may pass without a check."""
        horizon = max(_RESPONSE_SECONDS, _WORK_PER_CHECK * news.seconds_per_check)
        limit = self.job.limits.time_limit
        return horizon if limit is None else min(horizon, limit - news.seconds)
