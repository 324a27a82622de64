"""The verdict when an agent's own step fails. It travels as a number, and the largest counts."""

from collections.abc import Sequence

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.problems.proofs.emptiness import is_empty
from dadmm_mpi.runtime.job import Verdict
from dadmm_mpi.runtime.stopping.thresholds import Suspicion
from dadmm_mpi.solvers.base import Infeasible, Unbounded, Undecided

DIVERGED = Verdict(
    "diverged",
    "the iterates grew without bound{at}. Leave the penalty and any step or linearization on auto; "
    "if they are, check that the cost has a lower bound",
)
_FAILED = Verdict("failed", "the local solver of agent {agent} failed: {cause}")
_UNDECIDED = Verdict(
    "undecided",
    "no method could take the step of agent {agent} ({cause}), and nothing proves that the problem has no "
    "solution. Check that agent's model for numbers of very different sizes",
)
_NO_MINIMUM = Verdict(
    "undecided",
    "the step of agent {agent} seems to have no minimum, but no ray proves the problem unbounded. Its cost "
    "may fall ever more slowly, as a logarithm does. Bound its variables",
)
_EMPTY = Verdict(
    "infeasible", "the constraints of agent {agent} cannot be met, whatever the others do. Check its limits"
)
_CLEAREST_LAST = DIVERGED, _FAILED, _UNDECIDED, _NO_MINIMUM, _EMPTY


def failure_code(agent: Agent, count: int) -> int:
    """Positive if the agent's solver gave up. The largest code is the clearest cause, at the lowest agent."""
    if agent.trouble is None:
        return 0
    if not agent.batch and is_empty(agent.program):
        verdict = _EMPTY
    elif not agent.gave_up_at < Suspicion.HUGE_TARGET:
        verdict = DIVERGED
    elif isinstance(agent.trouble, Unbounded):
        verdict = _NO_MINIMUM
    else:
        verdict = _UNDECIDED if isinstance(agent.trouble, Infeasible | Undecided) else _FAILED
    return (_CLEAREST_LAST.index(verdict) + 1) * count - agent.lowest


def failure_verdict(code: float, count: int, agents: Sequence[Agent]) -> tuple[Verdict, bool]:
    """Decodes a `failure_code`, and says whether the step seems to have no minimum."""
    kind, rest = divmod(int(code) - 1, count)
    index = count - 1 - rest
    verdict = _CLEAREST_LAST[kind]
    cause = next((agent.trouble for agent in agents if agent.lowest == index), None)  # known on its rank
    message = verdict.message.format(agent=index, at=f" at agent {index}", cause=cause or "")
    return verdict._replace(message=message), verdict is _NO_MINIMUM
