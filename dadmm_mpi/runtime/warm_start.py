"""How a call of a `Problem` uses the experience of the earlier ones, and when it gives up their state."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.point import Point
from dadmm_mpi.runtime.job import Limits, Verdict
from dadmm_mpi.runtime.phase import Phase
from dadmm_mpi.runtime.state.carry import Change
from dadmm_mpi.runtime.state.record import RunState, add_acceleration, capture
from dadmm_mpi.runtime.stopping import schedule
from dadmm_mpi.runtime.stopping.residuals import Residuals
from dadmm_mpi.runtime.stopping.thresholds import Suspicion
from dadmm_mpi.runtime.tuning.penalty import Movements
from dadmm_mpi.runtime.tuning.thresholds import Penalty, Warm

_MAY_BE_DUE_TO_START = ("converged", "failed", "diverged", "undecided")


class Experience(NamedTuple):
    """How the calls since the last start from zero have gone. All agents of a component know it."""

    first_log_unit: float
    """The logarithm of a typical entry's unit, at that start."""
    age: int
    """The iterations of all these calls."""
    next_change: float
    """The age at which the penalty may next change."""
    slowest: float = math.inf
    """The most iterations that a call has taken to converge."""
    iterations: int = 0
    """The iterations of the last call."""
    rate: float = 0.0
    """By how much the logarithm of the residuals fell in each of them."""
    is_settled: bool = True
    """Whether no older data linger: the last call converged on its own, or started from zero on them."""
    stalled_at: float = 0.0
    """The size of its values or prices, if it ended far from a solution and no nearer than it began."""


class LastCall(NamedTuple):
    """What a call leaves to the next, for one group."""

    state: RunState
    experience: Experience
    change: Change = Change.NOTHING
    """How much the data have changed since then."""

    def after(self, change: Change) -> "LastCall":
        """Returns what is still of use after this change of the data."""
        experience = self.experience
        if not experience.is_settled:
            change = max(change, Change.SMALL_DATA)
        state = self.state.copy()
        if change > Change.NOTHING and (experience.iterations > Warm.STRAIGHT or experience.stalled_at):
            del state["acceleration"]
        return LastCall(state, experience, change)


class Ending(NamedTuple):
    """How the last phase of a call has ended."""

    phase: Phase
    points: Sequence[Point]
    iterations: int
    first_residual: float
    residuals: Residuals
    has_converged: bool


class WarmStart:
    """Steers a phase that has begun from the last call's state, on the same links."""

    _weight = 0.0  # the squared residual from which this call's moves are measured

    def __init__(self, phase: Phase, last: LastCall) -> None:
        self.experience = last.experience
        self.change = last.change
        self._phase = phase
        self._earlier_scale = last.state["typical"][0]
        self._earlier_moves = [entry["moves"] for entry in last.state["members"]]
        self._plan_change(Penalty.FIRST_CHANGE)

    @property
    def is_of_other_scale(self) -> bool:
        """Whether the new data are so unlike the old that zero is the better start."""
        typical = self._phase.typical
        has_other_units = abs(typical.log_unit - self.experience.first_log_unit) > math.log(Warm.SAME_UNIT)
        was_lost = self.experience.stalled_at > 0 and self.change is Change.DATA
        return has_other_units or was_lost or typical.scale < Warm.COLLAPSE * self._earlier_scale

    def misleads(self, verdict: Verdict | None, age: int, residuals: Residuals) -> bool:
        """Whether the run should start over from zero, as its warm start leads it astray.

        A solution far below the start would pass for zero, and a failure may be due to the start alone.
        Iterates that impossible data have driven off would take as long to come back as they took to go.
        """
        if self.change is Change.NOTHING or (verdict and verdict.status not in _MAY_BE_DUE_TO_START):
            return False
        phase = self._phase
        if residuals.value_size * phase.typical.scale < Warm.COLLAPSE * phase.meter.common.value:
            return True
        if verdict:
            return verdict.status != "converged"
        is_stuck = age > max(Warm.SLOW * self.experience.slowest, Warm.STUCK)
        size = max(residuals.value_size, residuals.price_size)
        return is_stuck or Warm.OVERSHOT < size < self.experience.stalled_at

    def next_regular(self, age: int, residual: float, limits: Limits) -> int:
        """Returns the age of the next check, which the last call's rate says may succeed."""
        usual = schedule.next_regular(age)
        rate = self.experience.rate
        is_change_due = not self._weight and self._phase.tuner.common.next_change <= Penalty.FIRST_CHANGE
        can_predict = rate and 0 < age < Warm.QUICK and 0 < limits.tolerance < residual < math.inf
        if is_change_due or not can_predict:
            return usual
        ahead = min(Warm.EARLY * math.log(residual / limits.tolerance) / rate, Warm.FARTHEST)
        if ahead < Warm.NEAR:
            return min(usual, schedule.next_multiple(age, Warm.NEAR))
        return min(schedule.next_regular(age + int(ahead) - Warm.NEAR), limits.max_iterations)

    def adapt(
        self, age: int, points: Sequence[Point], residuals: Residuals, movements: Movements | None
    ) -> bool:
        """Adapts the penalty as the tuner does, but ignores the first moves, which follow the new data."""
        tuner = self._phase.tuner
        changes = tuner.common.changes
        if not self._weight and age >= Warm.NEAR and residuals.larger < math.inf:
            self._weight = residuals.larger**2
            tuner.common.next_change = max(tuner.common.next_change, age + 1)
            tuner.measure_from(points, [self._weight * moves for moves in self._earlier_moves])
        has_changed = tuner.adapt(age, points, residuals, movements)
        if tuner.common.changes > changes:
            next_change = Penalty.GROWTH * (self.experience.age + age)
            self.experience = self.experience._replace(next_change=next_change)
            self._plan_change(Penalty.GROWTH * age)
        return has_changed

    def moves(self, points: Sequence[Point]) -> list[Array]:
        """Returns each member's moves, over all calls since the penalty was last estimated."""
        if not self._weight:
            return self._earlier_moves
        return [moves / self._weight for moves in self._phase.tuner.unused_moves(points)]

    def _plan_change(self, soonest: float) -> None:
        """Plans the next change of the penalty as if all calls were one, or sooner if this one is slow."""
        experience = self.experience
        when_slow = max(Warm.SLOW * experience.iterations, Warm.QUICK)
        as_planned = experience.next_change - experience.age
        self._phase.tuner.common.next_change = max(soonest, min(as_planned, when_slow))


def last_call(ending: Ending, warm: WarmStart | None) -> LastCall:
    """What the next call goes on from. `warm` has steered this one, unless it began from zero."""
    phase = ending.phase
    state = capture(phase, ending.points)
    add_acceleration(state, phase)
    state["typical"] = phase.typical
    if warm:
        moves = warm.moves(ending.points)
    else:
        moves = [np.zeros(record.anchor.shape) for record in phase.tuner.by_member]
    for entry, units, member_moves in zip(state["members"], phase.group.units, moves, strict=True):
        entry["units"] = units
        entry["moves"] = member_moves
    return LastCall(state, _experience(ending, warm))


def _experience(ending: Ending, warm: WarmStart | None) -> Experience:
    phase, _, iterations, first_residual, residuals, has_converged = ending
    so_far = (
        warm.experience if warm else Experience(phase.typical.log_unit, 0, phase.tuner.common.next_change)
    )
    age = so_far.age + iterations
    slowest = so_far.slowest
    if has_converged:
        slowest = age if slowest == math.inf else max(slowest, iterations)
    rate = so_far.rate
    if 0 < residuals.larger < first_residual < math.inf:
        rate = math.log(first_residual / residuals.larger) / iterations
    has_stalled = residuals.larger > max(Warm.FAR_OFF, Suspicion.STALLED * first_residual)
    return so_far._replace(
        age=age,
        slowest=slowest,
        iterations=iterations,
        rate=rate,
        is_settled=has_converged or warm is None or warm.change is Change.NOTHING,
        stalled_at=max(residuals.value_size, residuals.price_size) if has_stalled else 0.0,
    )
