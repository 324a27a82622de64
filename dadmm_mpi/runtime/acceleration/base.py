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

    @property
    def is_active(self) -> bool:
        """Whether it wants to see each iteration."""
        return False

    def __init__(self, group: AgentGroup) -> None:
        self.group = group

    def restart(self) -> None:
        """Begin from the members' present states, as the map is new."""

    def observe(self, iteration: int) -> None:
        """Takes note of an iteration. It may queue a sum, which travels with the group's next one."""

    def review(self) -> bool:
        """Await that sum, and undo a failed extrapolation. Says whether the last steps stand."""
        return True

    def extrapolate(self) -> None:
        """Move the states ahead, if the last review allows it."""

    def withdraw(self) -> None:
        """Undo an extrapolation that no review will judge."""

    def take_over(self, common: Saved, by_member: Sequence[Any]) -> None:
        """Before iteration 1, use what `capture` gave in a run with the same penalty and other data."""

    def capture(self) -> tuple[Saved, Sequence[Any]]:
        """For a checkpoint: what all members know, and each one's own part."""
        return {}, [None] * len(self.group.members)

    def restore(self, common: Saved, by_member: Sequence[Any]) -> None:
        """Go on from what `capture` gave."""
