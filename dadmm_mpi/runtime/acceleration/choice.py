"""Which method accelerates a run, and how often its agents sum over the tree."""

from dadmm_mpi.algorithms.options import AUTO
from dadmm_mpi.runtime.acceleration.anderson import AndersonAccelerator, Schedule
from dadmm_mpi.runtime.acceleration.base import Accelerator
from dadmm_mpi.runtime.acceleration.coordinates import Coordinates
from dadmm_mpi.runtime.acceleration.halpern import HalpernAccelerator
from dadmm_mpi.runtime.agents.group import AgentGroup

_PERIODS = ((2, 5), (10, 10), (25, 20), (60, 50))  # (up to this depth of the tree, iterations between sums)
_LONGEST_PERIOD = 100
_MOST_SAMPLES = 10  # in a period; a sum's length grows with them
_LEAST_MEMORY = 10
_MOST_MEMORY = 60
_NUMBERS = 4e6  # that a component keeps, unless the least memory needs more
_MOST_NUMBERS = 1e8  # beyond these, auto does without: the history would take gigabytes, and save no time


def make_accelerator(method: str, group: AgentGroup) -> Accelerator:
    """Makes the accelerator that the config's `method` names. The members must have their first states."""
    if method == "none" or group.size == 1:
        return Accelerator(group)
    period = next((period for depth, period in _PERIODS if group.depth <= depth), _LONGEST_PERIOD)
    if method == "halpern":
        return HalpernAccelerator(group, max(period, 10))
    size = group.total([[Coordinates(member).size] for member in group.members])[0][0]
    per_column = 2 * size + (1 + 2 * _MOST_SAMPLES) * group.size  # in the history, and in the agents' sums
    if method == AUTO and _LEAST_MEMORY * per_column > _MOST_NUMBERS:
        plain = Accelerator(group)
        plain.note = "the run is not accelerated, as the history of its iterates would take gigabytes"
        return plain
    memory = int(min(max(_NUMBERS / per_column, _LEAST_MEMORY), _MOST_MEMORY))
    samples = min(period, _MOST_SAMPLES if memory >= 2 * _MOST_SAMPLES else _MOST_SAMPLES // 2)
    return AndersonAccelerator(group, Schedule(period // samples, samples, memory))
