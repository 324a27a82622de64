"""One agent with all that the runtime keeps for it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.algorithms.rule import Rule
from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import RunError
from dadmm_mpi.problems.local import LocalProblem
from dadmm_mpi.problems.point import Point, Start
from dadmm_mpi.solvers.base import MethodUse
from dadmm_mpi.tracebacks import describe


@dataclass(slots=True)
class Member:
    """An agent or a batch of them, its rule with the present penalty, and that rule's state."""

    agent: Agent
    problem: LocalProblem
    digests: Sequence[str]
    """The digest of each agent's data, to tell on resuming whether it has changed."""
    rule: Rule
    state: Any = None
    originals: Sequence[LocalProblem] = ()
    """In a batch, each agent's own problem, where that has more than the stack holds."""
    is_present: bool = True
    steps: Any = 0
    """How many steps it has taken; in a batch, that may be a count for each agent."""
    hops: int = 0
    """The longest chain of single messages that has reached it."""
    earlier_methods: dict[str, MethodUse] = field(default_factory=dict)
    """The methods that took its local steps before the run was resumed."""
    mean_x: Array | None = None
    """The running mean that the papers' O(1/k) results are about, where the history asks for it."""
    iterates: list[Array] = field(default_factory=list)

    @property
    def own_size(self) -> int:
        """How many entries of x are the model's own. Flows and copies follow, and change with the links."""
        problem = self.originals[0] if self.originals else self.problem
        return (problem.stated if problem.form == "shared" else problem).program.size

    @property
    def ties_by_link(self) -> list[Any]:
        """For each agent and each of its links, the ties with their sizes. Empty without names."""
        if self.problem.form != "shared":
            return []
        origins = (problem.origin for problem in self.originals or [self.problem])
        return [origin.carried for origin in origins if origin is not None]

    def padded(self, head: Array) -> Array:
        """The x that begins with `head`, and is zero beyond it."""
        x = np.zeros(self.agent.x.shape)
        x[..., : head.shape[-1]] = head
        return x

    def start_at(self, x: Array, start: Start) -> None:
        """Puts the agent where it stands until its first step."""
        self.agent.start = start
        self.agent.point = Point(x, *start, np.full(self.agent.shape, np.inf))

    def variable(self, x: Array) -> Array:
        """The entries of each agent's variable within x; NaN for one that is absent."""
        if self.originals:
            pairs = zip(self.originals, x, strict=True)
            return np.array([problem.variable(row).ravel() for problem, row in pairs])
        entries = x[:, : self.problem.public] if self.agent.batch else self.problem.variable(x).ravel()
        return entries if self.is_present else np.full(entries.shape, np.nan)

    def point_of(self, point: Point, position: int) -> Point:
        """The part of the member's point that belongs to the agent at this position."""
        if not self.agent.batch:
            return point
        x, value, subgradient, error = (rows[..., position, :] for rows in point[:4])
        return Point(x, value, subgradient, error)

    def local_methods(self) -> dict[str, MethodUse]:
        """How many of its local steps each method took."""
        if self.agent.batch:  # its solver steps for those that are off, too
            steps = int(np.broadcast_to(self.steps, self.agent.batch).sum())
            return {self.agent.solver.method: MethodUse(steps)} if self.agent.solver and steps else {}
        return add_uses([self.earlier_methods, *(solver.usage() for solver in self.agent.solvers().values())])


def add_uses(parts: Iterable[dict[str, MethodUse]]) -> dict[str, MethodUse]:
    """The sums by method, in the order of their names."""
    total: dict[str, MethodUse] = {}
    for method, use in sorted(item for part in parts for item in part.items()):
        steps, fallbacks = total.get(method, MethodUse())
        total[method] = MethodUse(steps + use.steps, fallbacks + use.fallbacks)
    return total


def failure(agent: Agent, error: BaseException) -> RunError:
    """The error for an exception in an agent's rule or model."""
    when = f"at iteration {agent.iteration}" if agent.iteration else "before iteration 1"
    return RunError(f"agent {agent.lowest} failed {when}: {describe(error)}")
