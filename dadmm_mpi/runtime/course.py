"""One team's way from its first iteration to its verdict. Every rank of a component takes the same turns."""

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dadmm_mpi.algorithms.options import AUTO
from dadmm_mpi.problems.oracle import Point
from dadmm_mpi.runtime import endings
from dadmm_mpi.runtime.checkpoints import Checkpoints
from dadmm_mpi.runtime.conditions import CONDITIONS
from dadmm_mpi.runtime.diagnosis import Diagnosis, trouble_code, trouble_verdict
from dadmm_mpi.runtime.free import Free
from dadmm_mpi.runtime.gauge import Gauge, Reading
from dadmm_mpi.runtime.job import Job, Verdict
from dadmm_mpi.runtime.logbook import Logbook
from dadmm_mpi.runtime.member import failure
from dadmm_mpi.runtime.rounds import Rounds
from dadmm_mpi.runtime.schedule import falls_on, is_regular, next_check
from dadmm_mpi.runtime.snapshot import Snapshot, capture_members, rest_solvers, restore_members
from dadmm_mpi.runtime.tuner import Tuner
from dadmm_mpi.runtime.units import guess_units
from dadmm_mpi.runtime.warm_start import Legacy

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


class Course:
    points: Sequence[Point]
    reading: Reading
    """Both are of the last check."""
    verdict: Verdict | None = None

    def __init__(
        self, checkpoints: Checkpoints, job: Job, stored: Snapshot | None, legacy: Legacy | None
    ) -> None:
        self.team = team = checkpoints.team
        self.job, self.rule, self.checkpoints = job, team.members[0].rule, checkpoints
        self.clock = (Free if getattr(self.rule, "clock", None) == "free" else Rounds)(team, job)
        self.iteration = 0
        self.notes = {"energy": np.array(guess_units(team)), "accuracy": np.array(_LOOSEST_SOLVE)}
        self.tuner = Tuner(team, self.rule, self.notes)
        self.tuner.start()
        if stored:  # the units follow from the data, and an earlier release guessed them less well
            self.notes.update(stored["notes"], energy=self.notes["energy"])
            for member, entry in zip(team.members, stored["members"], strict=True):
                member.notes.update(entry["notes"], unit=member.notes["unit"])
        conditions, energy = CONDITIONS[team.agents[0].layout](team), float(self.notes["energy"])
        self.gauge = Gauge(team, conditions, energy, self.notes)
        self.diagnosis = Diagnosis(team, conditions, energy, self.notes)
        self._make_first_states(legacy)

        self.log = Logbook(team, job)
        if stored:
            self.iteration = stored["iteration"]
            restore_members(self.clock, stored["members"])
            self.log.restore(stored["log"])
        self._set_accuracy()
        self._rest(save=True)
        self._started, self._patience, self._check_seconds = time.perf_counter(), 1.0, 0.0

    def proceed(self, interrupted: bool) -> None:
        """Iterate up to the next check, and make it."""
        start, began = self.iteration, time.perf_counter()
        self.iteration = max(start, next_check(start, self.job, self._patience))
        self.clock.advance(start, self.iteration)
        now = time.perf_counter()
        pace, due = (now - began) / max(self.iteration - start, 1), self.checkpoints.is_due(self.iteration)
        regular = self.iteration > start and is_regular(self.iteration)
        news = self._measure([interrupted, now - self._started, pace, self._check_seconds, due], regular)
        self.verdict = self._decide(news, regular)
        if self.verdict:
            self._write_row()
            self.checkpoints.save(self._last_rest)
        self._check_seconds = time.perf_counter() - now
        self._patience = self._horizon(news) / max(news.seconds_per_iteration, 1e-9)

    def _measure(self, own_news: list[float], regular: bool) -> News:
        agents = self.team.agents
        self.points = [agent.point for agent in agents]
        news = [[*own_news, trouble_code(agent, self.job.graph.size)] for agent in agents]
        self.reading, traffic, heard = self.gauge.read(
            self.points, self.clock.collect_traffic(), news, regular
        )
        self.log.traffic += traffic
        return News(*heard.tolist())

    def _decide(self, news: News, regular: bool) -> Verdict | None:
        iteration, job, reading = self.iteration, self.job, self.reading
        if news.trouble:
            return trouble_verdict(news.trouble, job.graph.size, self.team)
        if regular or iteration >= job.limits.max_iterations:
            verdict = self.diagnosis.exploded(reading) or endings.convergence(reading, job.limits.tolerance)
            if verdict or (
                regular
                and (verdict := self.diagnosis.look(iteration, self.points, reading, job.limits.tolerance))
            ):
                return verdict
        if falls_on(iteration, job.history_every) or (regular and not job.history_every):
            self._write_row()
        if regular:
            self._tune()
        if regular or falls_on(iteration, job.checkpoint_every):
            self._rest(save=bool(news.checkpoint_due))
        status = endings.limit_reached(iteration, news.seconds, bool(news.interrupted), job)
        return status and endings.unfinished(status, iteration, reading, self.log.rows, job, self.rule)

    def _make_first_states(self, legacy: Legacy | None) -> None:
        agents = self.team.agents
        if self.rule.needs == "gradient":
            largest = float(self.team.total(maxima=[[agent.lipschitz] for agent in agents])[1][0])
            for agent in agents:
                agent.largest_lipschitz = largest
        self.tuner.apply()
        for member in self.team.members:
            try:
                member.state = member.rule.init(member.agent)
            except (Exception, SystemExit) as error:
                raise failure(member.agent, error) from error
        if legacy:
            legacy.hand_to(self.tuner)

    def _write_row(self) -> None:
        self.log.write(self.iteration, self.points, self.reading, self.gauge, self.tuner.typical_penalty())

    def _tune(self) -> None:
        if self.tuner.adapt(self.iteration, self.points):
            self.clock.retuned()
        margin = _SOLVE_MARGIN * min(1.0, _MARGIN_LASTS / self.iteration) ** 2
        wanted = max(margin * max(self.reading.primal, self.reading.dual), _TIGHTEST_SOLVE)
        self.notes["accuracy"] = np.fmin(self.notes["accuracy"], wanted)
        self._set_accuracy()

    def _set_accuracy(self) -> None:
        chosen = self.rule.inner_setting("tolerance")
        for agent in self.team.agents:
            if agent.solver:
                agent.solver.tolerance = float(self.notes["accuracy"]) if chosen is AUTO else chosen

    def _rest(self, save: bool) -> None:
        """A run can be resumed from here. The snapshot is kept in case it ends before the next rest."""
        rest_solvers(self.clock)
        self._last_rest: Snapshot = {"iteration": self.iteration}
        if self.checkpoints.wanted:
            members = capture_members(self.clock)
            self._last_rest.update(notes=dict(self.notes), log=self.log.capture(), members=members)
            if save:
                self.checkpoints.save(self._last_rest)

    def _horizon(self, news: News) -> float:
        """The seconds that may pass without a check."""
        horizon = max(_RESPONSE_SECONDS, _WORK_PER_CHECK * news.seconds_per_check)
        limit = self.job.limits.time_limit
        return horizon if limit is None else min(horizon, limit - news.seconds)
