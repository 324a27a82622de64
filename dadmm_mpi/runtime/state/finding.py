"""What a regular check has found. A checkpoint keeps it until the iteration in which the agents act on it."""

from collections.abc import Sequence
from typing import NamedTuple

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.problems.point import Point
from dadmm_mpi.runtime.state.record import RunState
from dadmm_mpi.runtime.state.regroup import entries_for
from dadmm_mpi.runtime.state.saved_fields import Saved
from dadmm_mpi.runtime.stopping.residuals import Reading
from dadmm_mpi.runtime.tuning.entries import EntryMoves
from dadmm_mpi.runtime.tuning.penalty import Movements


class Finding(NamedTuple):
    """The same at every agent, but for the members' own parts."""

    iteration: int
    age: int
    failure: float
    """The code of the local step that has failed, or 0."""
    points: Sequence[Point]
    reading: Reading
    movements: Movements | None

    def add_to(self, state: RunState) -> None:
        """Adds it to a snapshot."""
        common, by_member = self.reading.to_saved()
        common |= {"iteration": self.iteration, "age": self.age, "failure": self.failure}
        for own, point in zip(by_member, self.points, strict=True):
            own["point"] = point
        if self.movements:
            sums, entries, hessian = self.movements
            common |= {"moves": sums, "hessian": hessian}
            if entries and state["layout"] == "shared":
                for own, pooled in zip(by_member, entries.pooled, strict=True):
                    own["pooled"] = pooled
            elif entries:
                common["pooled"] = entries.pooled[0]
            common["entries"] = entries and entries[1:]
        state["finding"] = common
        for entry, own in zip(state["members"], by_member, strict=True):
            entry["finding"] = own

    @classmethod
    def from_state(cls, state: RunState, agents: Sequence[Agent]) -> "Finding | None":
        """Returns the one that a snapshot holds for these members, if it holds any."""
        if "finding" not in state:
            return None
        common = state["finding"]
        stored = ({"index": entry["index"], "finding": entry["finding"]} for entry in state["members"])
        by_member = [entry["finding"] for entry in entries_for(agents, stored)]
        points = [Point(*own["point"]) for own in by_member]
        reading = Reading.from_saved(common, by_member)
        movements = _movements(common, by_member) if "moves" in common else None
        return cls(common["iteration"], common["age"], common["failure"], points, reading, movements)


def _movements(common: Saved, by_member: Sequence[Saved]) -> Movements:
    entries = None
    if common["entries"]:
        pooled = [(own if "pooled" in own else common)["pooled"] for own in by_member]
        entries = EntryMoves(pooled, *common["entries"])
    return Movements(common["moves"], entries, common["hessian"] and tuple(common["hessian"]))
