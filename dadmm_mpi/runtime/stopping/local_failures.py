"""The verdict when an agent's own step fails. It travels as a number, and the largest counts."""

from collections.abc import Sequence

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.problems.feasibility_probes import is_empty
from dadmm_mpi.runtime.job import Verdict
from dadmm_mpi.runtime.stopping.thresholds import Suspicion
from dadmm_mpi.solvers.base import Infeasible, Unbounded

DIVERGED = Verdict(
    "diverged",
    "the iterates grew without bound{at}. Leave the penalty and any step or linearization on auto; "
    "if they are, check that the cost has a lower bound",
)
_FAILED = Verdict("failed", "the local solver of agent {agent} failed: {cause}")
_UNBOUNDED = Verdict(
    "unbounded", "the cost of agent {agent} has no lower bound on its own set. Bound its variables"
)
_EMPTY = Verdict(
    "infeasible", "the constraints of agent {agent} cannot be met, whatever the others do. Check its limits"
)
_CLEAREST_LAST = DIVERGED, _FAILED, _UNBOUNDED, _EMPTY


def failure_code(agent: Agent, count: int) -> int:
    """Positive if the agent's solver gave up. The largest code is the clearest cause, at the lowest agent."""
    if agent.trouble is None:
        return 0
    if isinstance(agent.trouble, Infeasible) and is_empty(agent.program):
        verdict = _EMPTY
    elif not agent.gave_up_at < Suspicion.HUGE_TARGET:
        verdict = DIVERGED
    else:
        verdict = _UNBOUNDED if isinstance(agent.trouble, Unbounded) else _FAILED
    return (_CLEAREST_LAST.index(verdict) + 1) * count - agent.lowest


def failure_verdict(code: float, count: int, agents: Sequence[Agent]) -> Verdict:
    """Of the `count` agents, only the rank that has the failed one knows the solver's own words."""
    kind, rest = divmod(int(code) - 1, count)
    index, (status, message) = count - 1 - rest, _CLEAREST_LAST[kind]
    cause = next((agent.trouble for agent in agents if agent.lowest == index), None)
    return Verdict(status, message.format(agent=index, at=f" at agent {index}", cause=cause or ""))
