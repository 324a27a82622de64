"""What the loop asks of an acceleration method. This base class leaves the rule as it is."""

from collections.abc import Sequence
from typing import Any

from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.state.saved_fields import Saved


class Accelerator:
    """`acceleration: none`, and the base of the others."""

    name = "none"
    note: str | None = None
    """Why `auto` does without a method, where the user's settings do not say."""
    stride = 1
    sampling = 0
    lag = 0
    """A sample takes `stride` steps, and a period has `sampling` steps before its sum and `lag` after it."""

    @property
    def is_active(self) -> bool:
        """Whether it wants to see each step."""
        return False

    @property
    def is_on_trial(self) -> bool:
        """Whether the state comes from an extrapolation that the safeguard has yet to accept."""
        return False

    def __init__(self, group: AgentGroup) -> None:
        self.group = group

    def restart(self) -> None:
        """Begin from the members' present states, as the map is new."""

    def reach(self, age: int) -> None:
        """Takes note that the agents plan their next sum at this age."""

    def observe(self) -> None:
        """Takes note of a step."""

    def sample(self) -> None:
        """Queues a sum, which travels with the group's next one while `lag` more steps are taken."""

    def review(self) -> bool:
        """Reads that sum, and undoes a failed extrapolation. Says whether the last steps stand."""
        return True

    def extrapolate(self) -> float:
        """Moves the states ahead, if the last review allows. Returns the share of the residual to expect."""
        return 1.0

    def withdraw(self) -> None:
        """Undo an extrapolation that no review will judge."""

    def take_over(self, common: Saved, by_member: Sequence[Any]) -> None:
        """Before iteration 1, use what `capture` gave in a run with the same penalty and other data."""

    def capture(self) -> tuple[Saved, Sequence[Any]]:
        """For a checkpoint: what all members know, and each one's own part."""
        return {}, [None] * len(self.group.members)

    def restore(self, common: Saved, by_member: Sequence[Any]) -> None:
        """Go on from what `capture` gave."""
