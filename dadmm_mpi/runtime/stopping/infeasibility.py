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
        agent.columns(need - add(y * now), abs(add(y * (now - before))), add(np.abs(y * now)) + abs(need))
        for agent, y, need, now, before in zip(group.agents, normals, needs, values, earlier, strict=True)
        for add in [agent.sum_entries]
    ]
    weights = [np.abs(y * own) for y, own in zip(normals, sizes, strict=True)]
    (shortfall, moved, terms), (heaviest,) = group.total(sums, [[own.max(initial=0)] for own in weights])
    rounding = Infeasibility.ROUNDING * terms
    if not shortfall > max(moved, rounding):  # the agents are not at their limits, so spare the probes
        return None
    gains, so_far = [np.zeros((agent.size, 1)) for agent in group.agents], 0.0
    for gain, member, y, value, own in zip(gains, group.members, normals, values, sizes, strict=True):
        if so_far <= shortfall and member.is_present:  # beyond it, the answer is known
            agent, reach = member.agent, Infeasibility.REACH * np.maximum(own, violation)
            best = support(agent.interface, *map(agent.flat, (y, value, reach)))
            gain[:, 0] = np.maximum(best - agent.sum_entries(y * value), 0)
            so_far += gain.sum()
    if not shortfall - group.total(gains)[0][0] > max(Infeasibility.MARGIN * shortfall, rounding):
        return None
    return Verdict("infeasible", conditions.conflict.format(where=_place(group, weights, heaviest)))


def _place(group: AgentGroup, weights: Sequence[Array], heaviest: float) -> str:
    """The agent and the entry that weigh most in the plane."""
    flat = [agent.flat(own).reshape(agent.size, -1) for agent, own in zip(group.agents, weights, strict=True)]
    holders = [
        np.where((own == heaviest).any(axis=1), a.index, np.inf)
        for a, own in zip(group.agents, flat, strict=True)
    ]
    index, places = int(group.least(holders)), []
    for agent, own, holder in zip(group.agents, flat, holders, strict=True):
        places.append([-1, -1])
        if index in holder:
            row, entry = divmod(int(own[holder.argmin()].argmax()), agent.shape[-1])
            places[-1] = [np.reshape([*agent.neighbors, agent.index][row], -1)[holder.argmin()], entry]
    other, entry = map(int, group.total(maxima=places)[1])
    for member, holder in zip(group.members, holders, strict=True):
        # Only the agent's own rank knows the name, and the longest message counts.
        problem = member.originals[int(holder.argmin())] if member.originals else member.problem
        if problem.origin and index in holder:
            row = 0 if member.agent.batch else (*member.agent.neighbors, index).index(other)
            if tie := tie_at(problem, row, entry):
                return f"; agent {index} is the furthest out, in {tie}"
    if agent.layout == "coupled":
        return f", most of all its row {entry}" if agent.shape[-1] > 1 else ""
    if agent.layout == "consensus":
        return f"; agent {index} is the furthest out, in entry {entry}"
    return f", most of all between agents {index} and {other}" if index != other else f" at agent {index}"
