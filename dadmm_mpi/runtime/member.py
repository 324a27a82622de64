"""One agent with all that the runtime keeps for it."""

from dataclasses import dataclass, field
from typing import Any

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.algorithms.rule import Rule
from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import RunError
from dadmm_mpi.problems.local import LocalProblem
from dadmm_mpi.runtime.blame import describe


@dataclass(slots=True)
class Member:
    agent: Agent
    problem: LocalProblem
    digest: str
    """Of the agent's data, to tell on resuming whether it has changed."""
    rule: Rule
    state: Any = None
    steps: int = 0
    notes: dict[str, Array] = field(default_factory=dict)
    """What the runtime's parts remember of this agent between checks. Saved with its state."""
    iterates: list[Array] = field(default_factory=list)


def failure(agent: Agent, error: BaseException) -> RunError:
    when = f"at iteration {agent.iteration}" if agent.iteration else "before iteration 1"
    return RunError(f"agent {agent.index} failed {when}: {describe(error)}")
