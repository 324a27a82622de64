"""Which method accelerates a run, and how often its agents sum over the tree."""

import math
from collections.abc import Mapping

from dadmm_mpi.algorithms.options import AUTO
from dadmm_mpi.runtime.acceleration.anderson import AndersonAccelerator, Schedule
from dadmm_mpi.runtime.acceleration.base import Accelerator
from dadmm_mpi.runtime.acceleration.coordinates import Coordinates
from dadmm_mpi.runtime.acceleration.halpern import HalpernAccelerator
from dadmm_mpi.runtime.agents.group import AgentGroup

_MOST_LAG = 12  # samples; a longer ride takes several steps for each
_SAMPLES = 5  # in a period; a sum's length grows with them
_LEAST_MEMORY = 10
_MOST_MEMORY = 60
_FEW_SAMPLES, _SHORT_MEMORY = 3, 20  # with compressed messages
_LONG_RUN = 100  # steps
_NUMBERS = 4e6  # that a component keeps, unless the least memory needs more
_MOST_NUMBERS = 1e8  # beyond these, auto does without: the history would take gigabytes, and save no time


def make_accelerator(
    method: str, group: AgentGroup, lag: int, compress: Mapping[str, float] | None
) -> Accelerator:
    """Makes the accelerator that the config's `method` names, for sums that ride on `lag` steps.

    The members must have their first states.
    """
    if method == "none" or group.size == 1:
        return Accelerator(group)
    if method == "halpern":
        return HalpernAccelerator(group, lag)
    with group.control.uncounted():  # the start-up has made the sizes known
        size = group.total([[Coordinates(member).size] for member in group.members])[0][0]
    per_column = 2 * size + (1 + _SAMPLES) * group.size  # in the history, and in the agents' sums
    if method == AUTO and _LEAST_MEMORY * per_column > _MOST_NUMBERS:
        plain = Accelerator(group)
        plain.note = "the run is not accelerated, as the history of its iterates would take gigabytes"
        return plain
    memory = int(max(min(_NUMBERS / per_column, size, _MOST_MEMORY), _LEAST_MEMORY))
    stride = max(math.ceil(lag / _MOST_LAG), 1)
    schedule = Schedule(stride, _SAMPLES, math.ceil(lag / stride), memory)
    if compress:
        schedule = _for_compression(schedule, compress, size / group.size, method == AUTO)
    return AndersonAccelerator(group, schedule)


def _for_compression(
    schedule: Schedule, compress: Mapping[str, float], numbers: float, may_wait: bool
) -> Schedule:
    """Sums are not compressed, so they are kept short. `numbers` are those of an agent's state.

    Where they still outweigh the rule's messages, they save bytes only in a long run, and so begin late.
    """
    schedule = schedule._replace(samples=_FEW_SAMPLES, memory=min(schedule.memory, _SHORT_MEMORY))
    period = schedule.stride * (schedule.samples + schedule.lag)
    sent = period * numbers * compress["bits"] / 64
    summed = 2 * (1 + schedule.samples) * schedule.memory
    return schedule._replace(first_age=_LONG_RUN) if may_wait and summed > sent else schedule
