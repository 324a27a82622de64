"""Keeps a failed or abandoned local step from raising, so that the agent's messages stay in time."""

import time
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program.metric import Weight
from dadmm_mpi.solvers.base import Abandoned, SolverError, check_stop

_QUICK_STEP = 1e-4  # seconds; after such a step, the next check is soon enough to end the run
_T = TypeVar("_T")


class StepGuard:
    """Runs and times an agent's steps, and records why it stands still."""

    trouble: SolverError | None = None
    """Why the local problem could not be solved. From then on the agent stands still."""
    gave_up_at = 0.0
    """The size of the target at which that happened."""
    abandoned = False
    """Whether it gave up a step because the run must end. From then on it stands still."""
    step_seconds = 0.0
    """The time that its local steps have taken."""
    _last_seconds = np.inf
    idle = False
    """While set, nothing is computed: the step only keeps the agent's messages in time with the others'."""

    def _attempt(self, solve: Callable[[Weight, Array], _T], weight: Weight, target: Array, last: _T) -> _T:
        """The result of `solve`, or the `last` one if the agent stands still."""
        if self.idle or self.trouble or self.abandoned:
            return last
        began = time.perf_counter()
        try:
            if self._last_seconds > _QUICK_STEP:
                check_stop()
            return solve(weight, target)
        except SolverError as error:
            self.trouble = error
            self.gave_up_at = float(np.abs(target).max(initial=0))
        except Abandoned:
            self.abandoned = True
        finally:
            self._last_seconds = time.perf_counter() - began
            self.step_seconds += self._last_seconds
        return last
