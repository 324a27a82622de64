"""When sums leave and when they arrive. One at a time rides on the steps, and no agent waits for it.

A sum serves the acceleration, a check, or both. It is about the step after which it left, and all agents act
on it after the step in which the last of them has heard it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

from dadmm_mpi.runtime.acceleration.base import Accelerator
from dadmm_mpi.runtime.state.saved_fields import saved
from dadmm_mpi.runtime.stepping.clock import Clock
from dadmm_mpi.runtime.stopping.schedule import next_regular


@dataclass
class _Common:
    age: int = saved("age", 0)
    """The steps of this phase. Checks, tuning and acceleration start afresh with each."""
    departure: int = saved("departure", 1)
    """The age at which the next sum leaves."""
    regular: int = saved("regular", 1)
    """The age at which the next check is due."""
    arrival: int | None = saved("arrival")
    """The age at which the sum that is under way arrives."""
    has_check: bool = saved("has check", False)
    is_awaited: bool = saved("awaited", False)
    """Whether the agents wait for the next check, as it may well end the run."""
    proof: int | None = saved("proof")
    """The age at which the points are expected to be a solution, so that a certificate is tried at once."""


class Due(Enum):
    """What the steps have been taken up to."""

    CHECK = auto()
    PROOF = auto()
    PAUSE = auto()


class Cycle:
    """Takes the steps of a phase, and sends its sums."""

    def __init__(self, clock: Clock, accelerator: Accelerator, swap_hops: int) -> None:
        self.common = _Common()
        self._clock = clock
        self._accelerator = accelerator
        self._group = clock.group
        self._swap_hops = swap_hops

    def advance(self, last: int, begin_check: Callable[[], None], end: Callable[[], float]) -> Due:
        """Goes on until a check arrives or a proof is due, or else to the `last` iteration.

        `begin_check` queues a check's sums. `end` gives the last iteration of the present network.
        """
        clock = self._clock
        common = self.common
        while True:
            if clock.is_between_steps and common.age == common.arrival:
                common.arrival = None
                self._group.finish_totals()
                if common.has_check:
                    return Due.CHECK
                self._accelerator.review()
                self._accelerator.extrapolate()
                self.plan(common.regular)
            if clock.is_between_steps and common.age == common.proof:
                common.proof = None
                return Due.PROOF
            if clock.iteration >= last:
                self._group.finish_totals()  # another component's turn may come next
                return Due.PAUSE
            if clock.is_between_steps and common.arrival is None and common.age >= common.departure:
                self._depart(begin_check, end)
            else:
                self._step(last)

    def plan(self, regular: int) -> None:
        """Plans the next sum, once the last has been acted on. A check is due at the age `regular`."""
        common = self.common
        common.regular = regular
        common.is_awaited = False
        self._accelerator.reach(common.age)
        if self._accelerator.is_active:
            common.departure = common.age + self._accelerator.sampling
        else:
            common.departure = common.regular = regular if regular > common.age else next_regular(common.age)

    def _depart(self, begin_check: Callable[[], None], end: Callable[[], float]) -> None:
        accelerator = self._accelerator
        age = self.common.age
        control = self._group.control
        control.tally.iteration = self._clock.iteration
        period = accelerator.sampling + accelerator.lag if accelerator.is_active else 0
        self.common.has_check = age + period / 2 >= self.common.regular  # else the next sum is nearer to it
        if self.common.is_awaited:
            begin_check()
            self.common.arrival = age
            return
        with control.loading(self._swap_hops) as cargo:
            accelerator.sample()
            if self.common.has_check:
                begin_check()
            self._group.send_totals()
        lag = self._clock.carry(cargo, end())
        self.common.arrival = age + max(lag, accelerator.lag if accelerator.is_active else 0)

    def _step(self, last: int) -> None:
        """Takes the steps up to the next thing that there is to do."""
        clock = self._clock
        is_observed = self._accelerator.is_active
        common = self.common
        before = clock.step
        goal = common.departure if common.arrival is None else common.arrival
        goal = min(goal, common.proof or goal)
        clock.advance(1 if is_observed else goal - common.age + (not clock.is_between_steps), last)
        common.age += clock.step - before
        if is_observed and clock.is_between_steps:
            self._accelerator.observe()
