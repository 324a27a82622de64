"""The loop of a run that follows another of the same agents, on data that may have changed."""

import math
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.point import Start
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.checkpoint.keep_and_resume import Checkpoints
from dadmm_mpi.runtime.checkpoint.saved_fields import Saved, to_saved
from dadmm_mpi.runtime.checkpoint.warm_start import WholeState, final_state
from dadmm_mpi.runtime.job import Job, Verdict
from dadmm_mpi.runtime.loop import Check, Loop
from dadmm_mpi.runtime.setup.build import Setup
from dadmm_mpi.runtime.setup.epochs import Epoch
from dadmm_mpi.runtime.stopping import schedule
from dadmm_mpi.runtime.stopping.deadline import Deadline
from dadmm_mpi.runtime.stopping.thresholds import Suspicion
from dadmm_mpi.runtime.tuning.thresholds import Penalty, Warm

_FAILURES = ("failed", "diverged", "undecided")

Change: TypeAlias = Literal["none", "small", "large"]
"""Of the data since the last run. After a large one, the units are guessed again."""


class Legacy(NamedTuple):
    """What a run leaves to the next beside its state. It is the same at every agent of the component."""

    first_unit: float
    """The logarithm of a typical unit, at the last start from zero."""
    age: int
    """The iterations of all runs since that start."""
    next_change: float
    """The age at which the penalty is next looked at."""
    slowest: float = math.inf
    """The most iterations that it has taken to converge."""
    iterations: int = 0
    rate: float = 0.0
    """By which the logarithm of the residuals fell in each of these."""
    scale: float = 0.0
    reached: Saved | None = None
    acceleration: Saved | None = None
    is_settled: bool = True
    """Whether it has converged on its data, or started from zero on them. Then no older data linger."""
    stalled_at: float = 0.0
    """The size of its values or prices, if it ended far from a solution and no nearer than it began."""


def legacy_of(loop: Loop) -> tuple[Legacy, Saved]:
    """With the group's `final_state`, in which each member has its own part of that."""
    state = final_state(loop.tuner, loop.points)
    acceleration, histories = loop.accelerator.bequeath()
    so_far = Legacy(loop.unit, 0, loop.tuner.common.next_change)
    is_settled = True
    moves = [np.zeros(own.anchor.shape) for own in loop.tuner.own]
    if isinstance(loop, WarmLoop) and loop.earlier is not None:
        so_far = loop.earlier
        is_settled = loop.change == "none"
        moves = loop.moves()
    for k, entry in enumerate(state["members"]):
        entry["moves"] = moves[k]
        entry |= {"units": loop.group.units[k], "reached": loop.meter.own[k].entries, "history": histories[k]}
    age = so_far.age + loop.age
    slowest = so_far.slowest
    rate = so_far.rate
    if loop.verdict and loop.verdict.status == "converged":
        slowest = age if slowest == math.inf else max(slowest, loop.age)
        is_settled = True
    if 0 < loop.residual < loop.first_residual < math.inf:
        rate = math.log(loop.first_residual / loop.residual) / loop.age
    has_stalled = loop.residual > max(Warm.FAR_OFF, Suspicion.STALLED * loop.first_residual)
    stalled_at = max(loop.residuals.value_size, loop.residuals.price_size) if has_stalled else 0.0
    last = loop.age, rate, loop.scale, to_saved([loop.meter.common]), acceleration, is_settled
    return Legacy(so_far.first_unit, age, so_far.next_change, slowest, *last, stalled_at), state


class WarmLoop(Loop):
    """Keeps the last run's units, penalty and acceleration, and starts from zero where those mislead."""

    restarts_solvers = False  # that serves a resumed run, which would have lost the earlier ones in any case
    _is_misled = False
    _weight = 0.0  # the squared residual from which this run's moves are measured

    def __init__(
        self,
        job: Job,
        checkpoints: Checkpoints,
        state: WholeState,
        setup: Setup,
        earlier: Legacy,
        change: Change,
    ) -> None:
        self.earlier: Legacy | None = earlier
        """None once it has started from zero."""
        change = "small" if change == "none" and not earlier.is_settled else change
        self._entries = state.members
        self.change = change
        super().__init__(job, checkpoints, state, setup)
        has_other_units = abs(self.unit - earlier.first_unit) > math.log(Warm.SAME_UNIT)
        was_lost = earlier.stalled_at and change == "large"
        if has_other_units or was_lost or self.scale < Warm.COLLAPSE * earlier.scale:
            self._start_over()
            return
        self._plan_change(earlier, Penalty.FIRST_CHANGE)
        if change != "large" and earlier.reached is not None:
            self.meter.inherit(earlier.reached, [own["reached"] for own in self._entries], change == "none")
        was_straight = earlier.iterations <= Warm.STRAIGHT and not earlier.stalled_at
        if earlier.acceleration is not None and (change == "none" or was_straight):
            self.accelerator.inherit(earlier.acceleration, [own["history"] for own in self._entries])

    def _guess_units(self, group: AgentGroup) -> tuple[float, float]:
        if self.earlier is None or self.change == "large":
            return super()._guess_units(group)
        group.units = [entry["units"] for entry in self._entries]
        return self.earlier.scale, self.earlier.first_unit

    def _plan_change(self, earlier: Legacy, soonest: float) -> None:
        """The penalty is looked at as if all runs were one, and sooner in a run that is unusually slow."""
        slow = max(Warm.SLOW * earlier.iterations, Warm.QUICK)
        self.tuner.common.next_change = max(soonest, min(earlier.next_change - earlier.age, slow))

    def _tune(self) -> None:
        """The first moves follow the new data, and would mislead. All runs' later ones count alike."""
        common = self.tuner.common
        changes = self.tuner.common.changes
        is_under_way = self.age >= Warm.NEAR and self.residual < math.inf
        if self.earlier is not None and is_under_way and not self._weight:
            self._weight, common.next_change = self.residual**2, max(common.next_change, self.age + 1)
            self.tuner.measure_from(self.points, [self._weight * own["moves"] for own in self._entries])
        super()._tune()
        if self.earlier is not None and self.tuner.common.changes > changes:
            self.earlier = self.earlier._replace(next_change=Penalty.GROWTH * (self.earlier.age + self.age))
            self._plan_change(self.earlier, Penalty.GROWTH * self.age)

    def moves(self) -> list[Array]:
        """Of all runs since the penalty was last looked at."""
        if not self._weight:
            return [own["moves"] for own in self._entries]
        return [own / self._weight for own in self.tuner.unused_moves(self.points)]

    def _next_regular(self) -> int:
        """A check costs several iterations. So the last run's rate says when the next one may succeed."""
        usual = super()._next_regular()
        limits = self.job.limits
        if self.earlier is None or not (self.earlier.rate and limits.tolerance and self.age < Warm.QUICK):
            return usual
        is_due = not self._weight and self.tuner.common.next_change <= Penalty.FIRST_CHANGE
        if is_due or not (self.age and limits.tolerance < self.residual < math.inf):
            return usual
        ahead = min(
            Warm.EARLY * math.log(self.residual / limits.tolerance) / self.earlier.rate, Warm.FARTHEST
        )
        if ahead < Warm.NEAR:
            return min(usual, schedule.next_multiple(self.age, Warm.NEAR))
        return min(schedule.next_regular(self.age + int(ahead) - Warm.NEAR), limits.max_iterations)

    def _judge(self, check: Check, deadline: Deadline) -> Verdict | None:
        """A solution far below the start would pass for zero, and a failure may be due to the start alone.

        Iterates that impossible data have driven off would take as long to come back as they took to go.
        """
        verdict = super()._judge(check, deadline)
        status = verdict and verdict.status
        if self.earlier is None or self.change == "none" or status not in (None, "converged", *_FAILURES):
            return verdict
        has_collapsed = self.residuals.value_size * self.scale < Warm.COLLAPSE * self.meter.common.value
        is_stuck = not verdict and self.age > max(Warm.SLOW * self.earlier.slowest, Warm.STUCK)
        size = max(self.residuals.value_size, self.residuals.price_size)
        is_coming_back = not verdict and Warm.OVERSHOT < size < self.earlier.stalled_at
        if not (has_collapsed or is_stuck or is_coming_back or status in _FAILURES):
            return verdict
        self._is_misled = check.is_regular and check.is_sound
        return None

    def proceed(self, deadline: Deadline) -> None:
        if self._is_misled:
            self._start_over()
        super().proceed(deadline)

    def _start_over(self) -> None:
        """As a first run would begin, but for the solvers and the messages under way."""
        group = self.group
        clock = self.clock
        for member in group.members:
            member.state = None
            member.agent.start = Start(*np.zeros((2, *member.agent.shape)))
            if member.agent.solver is not None:
                member.agent.trouble = None
        self.earlier = None
        self._is_misled = False
        self.epoch = Epoch(self.iteration)
        group.idle = None
        self._take_up(group, None, None)
        self.clock = clock
        clock.retuned()
        self.log.turn_to(self.meter)
