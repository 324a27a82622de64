"""The wait for the other ranks at the start of a call that all of them must make."""

import sys
import time
from collections.abc import Sequence
from functools import cache

from dadmm_mpi.errors import RankLost
from dadmm_mpi.transport.host_flags import has_exited, is_first_to_warn

ALONE_OR_TOGETHER = (
    "The ranks solve one problem together, so each must make the same calls. To solve on one rank alone, "
    "pass comm=MPI.COMM_SELF; on some of the ranks, their communicator"
)
_LONG = 10.0  # seconds that a rank may always be late, for work of its own between two calls
_LOOK_SECONDS = 0.2


class RollCall:
    """Finds out that a rank will not come, or gives up on it after `limit` seconds."""

    def __init__(self, call: str, limit: float) -> None:
        self.call = call
        self._limit = max(limit, _LONG)
        self._started = self._looked = time.monotonic()

    def look(self, job_ranks: Sequence[int]) -> None:
        """Raises RankLost to end the wait. `job_ranks` are those awaited, as the launcher numbers them."""
        if time.monotonic() - self._looked < _LOOK_SECONDS:
            return
        self._looked = time.monotonic()
        waited = self._looked - self._started
        if (gone := next(filter(has_exited, job_ranks), None)) is not None:
            raise RankLost(exit_message(gone, self))
        message = f"some ranks have called {self.call}, and others have not come for"
        if waited > self._limit:
            advice = "If the others really take that long, raise stop.stall_limit"
            raise RankLost(f"{message} {self._limit:g} s. {ALONE_OR_TOGETHER}. {advice}")
        if waited > _LONG and self._limit > 2 * _LONG:  # or the error follows soon enough
            ending = f"the job ends after {self._limit:g} s (stop.stall_limit)"
            _warn_once(f"{message} {_LONG:g} s; {ending}. {ALONE_OR_TOGETHER}")


def exit_message(rank: int, roll_call: RollCall | None) -> str:
    """The error message for the ranks that wait for one whose script has ended."""
    place = f" in {roll_call.call}" if roll_call else ""
    return f"rank {rank} has ended its script, while others wait for it{place}. {ALONE_OR_TOGETHER}"


@cache
def _warn_once(text: str) -> None:
    if is_first_to_warn():
        print(f"warning: {text}", file=sys.stderr, flush=True)
