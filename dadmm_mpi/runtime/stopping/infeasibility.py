"""The evidence for `infeasible`: a plane between what the agents can reach and what the ties need."""

from collections.abc import Sequence

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.feasibility_probes import support
from dadmm_mpi.problems.ties.crossings import tie_at
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.job import Verdict
from dadmm_mpi.runtime.stopping.conditions.base import Conditions
from dadmm_mpi.runtime.stopping.thresholds import Infeasibility

_AGENT_BITS, _ENTRY_BITS = 17, 19  # two agents and an entry fit in the 53 bits of a float


def separate(
    conditions: Conditions,
    values: Sequence[Array],
    earlier: Sequence[Array],
    drifts: Sequence[Array],
    size: float,
    violation: float,
) -> Verdict | None:
    """Infeasible if, along the prices' `drifts`, the agents cannot reach what the ties need.

    `earlier` are the values of some time ago, and `size` is that of the largest in the data's units.
    """
    group, (normals, needs) = conditions.group, conditions.separate(values, drifts)
    sizes = [size / np.sqrt(unit) for unit in group.units]
    sums = [
        [need - (y * now).sum(), abs((y * (now - before)).sum()), np.abs(y * now).sum() + abs(need)]
        for y, need, now, before in zip(normals, needs, values, earlier, strict=True)
    ]
    weights = [np.abs(y * own) for y, own in zip(normals, sizes, strict=True)]
    (shortfall, moved, terms), (heaviest,) = group.total(sums, [[own.max(initial=0)] for own in weights])
    rounding = Infeasibility.ROUNDING * terms
    if not shortfall > max(moved, rounding):  # the agents are not at their limits, so spare the probes
        return None
    gains, so_far = np.zeros((len(values), 1)), 0.0
    for gain, agent, y, value, own in zip(gains, group.agents, normals, values, sizes, strict=True):
        if so_far <= shortfall:  # beyond it, the answer is known
            best = support(agent.interface, y, value, Infeasibility.REACH * np.maximum(own, violation))
            gain[0] = max(best - (y * value).sum(), 0)
            so_far += gain[0]
    if not shortfall - group.total(gains)[0][0] > max(Infeasibility.MARGIN * shortfall, rounding):
        return None
    return Verdict("infeasible", conditions.conflict.format(where=_place(group, weights, heaviest)))


def _place(group: AgentGroup, weights: Sequence[Array], heaviest: float) -> str:
    """The agent and the entry that weigh most in the plane."""
    places = []
    for agent, own in zip(group.agents, weights, strict=True):
        is_here = own.max(initial=0) == heaviest
        row, entry = divmod(int(own.argmax()), agent.shape[-1]) if is_here else (0, 0)
        pair = agent.index << _AGENT_BITS | (*agent.neighbors, agent.index)[row]
        places.append(pair << _ENTRY_BITS | entry if is_here else np.inf)
    pair, entry = divmod(int(group.least(places)), 1 << _ENTRY_BITS)
    index, other = divmod(pair, 1 << _AGENT_BITS)
    for member in group.members:  # only the agent's own rank knows the name, and the longest message counts
        if member.problem.origin and member.agent.index == index:
            row = (*member.agent.neighbors, index).index(other)
            if tie := tie_at(member.problem, row, entry):
                return f"; agent {index} is the furthest out, in {tie}"
    if agent.layout == "coupled":
        return f", most of all its row {entry}" if agent.shape[0] > 1 else ""
    if agent.layout == "consensus":
        return f"; agent {index} is the furthest out, in entry {entry}"
    return f", most of all between agents {index} and {other}" if index != other else f" at agent {index}"
