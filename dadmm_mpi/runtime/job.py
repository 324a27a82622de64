"""What the runtime is asked to do, and what it gives back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias

from dadmm_mpi.algorithms.rule import Traits
from dadmm_mpi.algorithms.synchronization import Choice, Synchronize
from dadmm_mpi.arrays import Array
from dadmm_mpi.network.faults import Faults
from dadmm_mpi.network.graph import Graph
from dadmm_mpi.problems.local import Form, LocalProblem, Node
from dadmm_mpi.problems.ties.answers import Multipliers
from dadmm_mpi.problems.ties.records import Slot
from dadmm_mpi.solvers.base import MethodUse

Status: TypeAlias = Literal[
    "converged",
    "completed",
    "max_iterations",
    "time_limit",
    "interrupted",
    "diverged",
    "infeasible",
    "unbounded",
    "disconnected",
    "undecided",
    "failed",
]


class Verdict(NamedTuple):
    """How a run ends. The message is a clause, which gets its capital and its full stop later."""

    status: Status
    message: str
    bound: float | None = None
    """The lower bound on the cost, if the run has converged."""


Row: TypeAlias = dict[str, float]
"""One check: iteration, objective, primal_residual, dual_residual, violation (of the ties between agents, in
the problem's units), penalty, messages, bytes, control_bytes, rounds, seconds; local_violation (the mean
excess over the rows of Gx ≤ h) where a rule leaves those soft; ergodic_objective and ergodic_violation where
asked for."""


@dataclass(frozen=True)
class Limits:
    """The config's `stop` section."""

    tolerance: float = 1e-6
    max_iterations: int = 100_000
    time_limit: float | None = None
    stall_limit: float = 600.0


@dataclass(frozen=True)
class Job:
    """All that the runtime needs for one run."""

    graph: Graph
    build: Callable[[Node], LocalProblem]
    """Called once per agent, on that agent's rank only."""
    choose_rule: Callable[[Traits], Choice]
    """Called once the agents are built and the form is known. May raise InputError."""
    acceleration: str = "auto"
    synchronize: Synchronize = False
    """The config's word. Once the rule is chosen, it says whether the run has a synchronizer."""
    faults: Faults = field(default_factory=Faults)
    limits: Limits = field(default_factory=Limits)
    seed: int = 0
    history_every: int | None = None
    """Iterations between rows of the history; by default one per check."""
    ergodic: bool = False
    keep_iterates: bool = False
    folder: Path | None = None
    """Where `checkpoints/` and the final `state/` go. It must exist. With None nothing is written."""
    checkpoint_every: int | None = None
    """Iterations between checkpoints; 0 for none; by default every few seconds."""
    resume: bool = False
    rule_digest: str = ""
    """The digest of the file that holds a user's rule. Resuming under another is refused."""
    warm_start: Path | None = None
    batches: bool = True
    """Whether like agents may step as a batch. It changes no result."""
    on_row: Callable[[Row], None] | None = None
    """Called on rank 0 with each row of agent 0's component; on resuming, first with the earlier rows."""
    on_notice: Callable[[str], None] | None = None
    """Called on any rank with a line for the user, such as the watchdog's."""
    on_failure: Callable[[str], None] | None = None
    """Called with the message on the one rank that is about to abort a job of several ranks."""

    @property
    def felt_faults(self) -> Faults:
        """The faults that reach the rule."""
        return self.faults.synchronized() if self.synchronize is True else self.faults


@dataclass(frozen=True)
class Outcome:
    """The whole network's result. Every rank gets the same."""

    status: Status
    message: str
    form: Form
    algorithm: str
    acceleration: str
    is_synchronized: bool
    iterations: int
    rounds: int
    """The hops that had to follow one another."""
    objective: float
    bound: float | None
    """The bound on the optimum, in the objective's sign, if the run has converged."""
    primal_residual: float
    dual_residual: float
    x: list[Array]
    """Each agent's variable, in its own shape."""
    variables: list[Mapping[str, Slot] | None]
    """Per agent whose variable is several, the place of each name in it."""
    multipliers: list[Multipliers]
    """Per agent and shared value, the λ at which x minimizes cost + Σ λᵀ S x."""
    price: Array | None
    prices: dict[str, Array]
    """The prices of the couplings that have names."""
    notes: Sequence[str]
    history: list[Row]
    iterates: list[Array]
    """If asked for: per agent, its variable at each row of its component's history."""
    traffic: dict[str, int]
    """messages, bytes, messages_lost, control_messages, control_bytes"""
    steps: list[int]
    """How many steps each agent took."""
    local_methods: dict[str, MethodUse]
    """How many of all agents' local steps each method took."""
    step_seconds: list[float]
    """What each agent spent on its local steps."""
    seconds: float
    """The time that the loop took, without the set-up."""
    stop_signal: int = 0
    """The number of the signal that any rank got, even too late to change the status; or 0."""
