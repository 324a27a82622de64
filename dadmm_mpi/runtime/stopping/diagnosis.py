"""Watches for signs that a problem has no solution.

Residuals that stall only raise the suspicion, since a bad penalty does the same. A verdict needs a proof,
which `infeasibility.py` and `unboundedness.py` look for.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.point import Point
from dadmm_mpi.problems.proofs.emptiness import is_empty
from dadmm_mpi.runtime.job import Verdict
from dadmm_mpi.runtime.state.saved_fields import saved
from dadmm_mpi.runtime.stopping.conditions.base import Conditions
from dadmm_mpi.runtime.stopping.local_failures import DIVERGED, failure_verdict
from dadmm_mpi.runtime.stopping.proofs.infeasibility import separate
from dadmm_mpi.runtime.stopping.proofs.nearest_points import nearest_points
from dadmm_mpi.runtime.stopping.proofs.unboundedness import follow_ray, may_fall
from dadmm_mpi.runtime.stopping.residuals import Residuals
from dadmm_mpi.runtime.stopping.thresholds import Suspicion
from dadmm_mpi.solvers.base import Infeasible


@dataclass
class _Common:
    first: Array | None = saved("first")
    """The values' size and the objective, once every agent has taken a step."""
    last_probe: Array | None = saved("look")
    """The last probe's iteration, and then its residuals."""
    progress: Sequence[float] = saved("progress", (np.inf, np.inf))
    """The violation and the prices' size, when the violation last fell."""
    has_run_away: bool = saved("run away", False)
    """Whether the values or the prices are far beyond the data, as they get where there is no solution."""
    has_checked_sets: bool = saved("sets checked", False)


@dataclass
class _PerMember:
    point: Array = saved("look")
    x: Array = saved("x at look")
    """The value with the subgradient, and x, at the last probe."""
    nearest: Array | None = saved("nearest")
    """Where the last search for the shortest gap ended."""


class Diagnosis:
    """Gives the verdicts `diverged`, `infeasible` and `unbounded`."""

    def __init__(self, conditions: Conditions) -> None:
        self.group = conditions.group
        self.conditions = conditions
        self.common = _Common()
        self.by_member = [_PerMember() for _ in self.group.members]

    def watch(self, points: Sequence[Point], now: Residuals) -> None:
        """Takes note of a regular check, even where no verdict is due. The first one serves as a probe."""
        self.common.has_run_away = not max(now.value_size, now.price_size) < Suspicion.RUN_AWAY
        if self.common.last_probe is None:
            self._remember(0, points, now)

    def divergence(self, now: Residuals) -> Verdict | None:
        """Returns `diverged` if the iterates have grown beyond all measure."""
        if now.dual == np.inf and now.value_size < np.inf:  # some agent has yet to take a step
            return None
        if self.common.first is None:
            self.common.first = np.array([now.value_size, now.objective])
        value_size, objective = self.common.first
        has_blown_up = now.value_size > Suspicion.EXPLOSION * max(1, value_size) and now.objective > objective
        if has_blown_up or not np.isfinite([now.objective, now.value_size, now.price_size]).all():
            return DIVERGED._replace(message=DIVERGED.message.format(at=""))
        return None

    def local_failure(self, code: float, count: int) -> Verdict:
        """Returns the verdict on a failed step. One with no minimum suggests a ray of private variables."""
        verdict, suggests_ray = failure_verdict(code, count, self.group.agents)
        if suggests_ray:
            return follow_ray(self.conditions, None, 0) or verdict
        return verdict

    def probe(
        self, iteration: int, points: Sequence[Point], now: Residuals, tolerance: float, was_refused: bool
    ) -> Verdict | None:
        """Seeks a proof, at ever longer intervals. `was_refused` says that a proposed stop was refused."""
        last = self.common.last_probe
        assert last is not None
        if iteration < max(Suspicion.FIRST_PROBE, Suspicion.PROBE_GROWTH * last[0]):
            return None
        verdict = None
        if last[0]:
            before = Residuals(*last[1:])
            if now.soft > max(tolerance, Suspicion.SOFT_STALLED * before.soft):
                self._check_own_sets()
            if now.primal > tolerance:
                verdict = self._along_drift(points, now, before)
                verdict = verdict or self._at_shortest_gap(points, now, iteration)
            verdict = verdict or self._along_path(points, now, before, iteration, was_refused)
        self._remember(iteration, points, now)
        return verdict

    def final_probe(self, points: Sequence[Point], now: Residuals, tolerance: float) -> Verdict | None:
        """Probes at the iteration limit, so that a short call can tell that its data are impossible."""
        if self.common.last_probe is None or not 0 < tolerance < now.primal:
            return None
        return self._along_drift(points, now, Residuals(*self.common.last_probe[1:]), growth=1.0)

    def _remember(self, iteration: int, points: Sequence[Point], now: Residuals) -> None:
        self.common.last_probe = np.array([iteration, *now])
        for record, point in zip(self.by_member, points, strict=True):
            record.point = np.array([point.value, point.subgradient])
            record.x = point.x

    def _check_own_sets(self) -> None:
        """A soft polyhedron hides from the local solver that it is empty. The next check reports it."""
        if self.common.has_checked_sets:
            return
        for agent in self.group.agents:
            if agent.soft_rows and is_empty(agent.program):
                agent.trouble = Infeasible()
        self.common.has_checked_sets = True

    def _along_drift(
        self, points: Sequence[Point], now: Residuals, before: Residuals, growth: float = Suspicion.GROWING
    ) -> Verdict | None:
        """Where the violation has stalled while the prices grow, their drift may be a plane's normal."""
        has_stalled = now.violation > Suspicion.STALLED * before.violation
        if not (has_stalled and now.price_size > growth * before.price_size):
            return None
        drifts = [
            point.subgradient - record.point[1] for point, record in zip(points, self.by_member, strict=True)
        ]
        x = [point.x for point in points]
        values = [point.value for point in points]
        return separate(self.conditions, x, values, [record.point[0] for record in self.by_member], drifts)

    def _at_shortest_gap(self, points: Sequence[Point], now: Residuals, iteration: int) -> Verdict | None:
        """Seeks a separating plane once the prices have grown manifold since the violation last fell."""
        violation, price_size = self.common.progress
        if now.violation < Suspicion.PROGRESS * violation:
            self.common.progress = now.violation, now.price_size
        elif now.price_size > Suspicion.STEEPER * price_size:
            start = [
                p.value if record.nearest is None else record.nearest
                for record, p in zip(self.by_member, points, strict=True)
            ]
            sets = [agent.program for agent in self.group.agents]
            limit = min(iteration, Suspicion.MOST_PROJECTIONS)
            gap = nearest_points(self.group, sets, self.conditions.meet, start, limit, Suspicion.MEETING)
            for record, value in zip(self.by_member, gap.values, strict=True):
                record.nearest = None if gap.has_met else value
            if not gap.has_met:
                return separate(self.conditions, gap.x, gap.values, gap.values, gap.normals)
        return None

    def _along_path(
        self, points: Sequence[Point], now: Residuals, before: Residuals, iteration: int, was_refused: bool
    ) -> Verdict | None:
        """Where the cost falls while the values grow, it may do so for ever.

        A run that has gone so far that rounding stops it proposes to stop. Its whole path is then the move.
        """
        if now.objective < before.objective and now.value_size > Suspicion.GROWING * before.value_size:
            x_moves = [point.x - record.x for point, record in zip(points, self.by_member, strict=True)]
            moves = [
                point.value - record.point[0] for point, record in zip(points, self.by_member, strict=True)
            ]
        elif was_refused:
            x_moves = [point.x for point in points]
            moves = [point.value for point in points]
        else:
            return None
        if not may_fall(self.group, points, x_moves):
            return None
        return follow_ray(self.conditions, moves, min(iteration, Suspicion.MOST_PROJECTIONS))
