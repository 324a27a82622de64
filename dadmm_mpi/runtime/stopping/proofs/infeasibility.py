"""The proof behind `infeasible`: Farkas' ray, a plane between what the agents can reach and the ties."""

from collections.abc import Sequence

import numpy as np

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.proofs.pricing import Pricing
from dadmm_mpi.problems.proofs.region import REACH, ray_radius
from dadmm_mpi.problems.ties.link_entries import tie_at
from dadmm_mpi.program.compose import without_cost
from dadmm_mpi.program.numbers.near_misses import widened
from dadmm_mpi.program.numbers.roundoff import ROUNDOFF, has_tiny_side, without_roundoff
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.job import Verdict
from dadmm_mpi.runtime.stopping.conditions.base import Conditions
from dadmm_mpi.runtime.stopping.thresholds import Infeasibility

_BY_ROUNDOFF = (
    f"the constraints contradict each other, but by less than {ROUNDOFF:g}, which may be round-off in the "
    "data. Set such numbers to 0, or if they are meant, write the model in larger units"
)


def separate(
    conditions: Conditions,
    x: Sequence[Array],
    values: Sequence[Array],
    earlier: Sequence[Array],
    drifts: Sequence[Array],
) -> Verdict | None:
    """Infeasible if, along the prices' `drifts`, the agents cannot reach what the ties need.

    `x` are points of the agents' sets, `values` what they share, and `earlier` the values of some time ago.
    """
    group = conditions.group
    normals, needs = conditions.separate(values, drifts)
    sums = []
    for agent, member_x, y, need, now, before in zip(
        group.agents, x, normals, needs, values, earlier, strict=True
    ):
        add = agent.sum_entries
        zero = np.minimum(np.abs(member_x).max(axis=-1), 1.0)  # beside which a miss may be round-off
        terms = add(np.abs(y * now)) + abs(need)
        roundoff = Infeasibility.ROUNDING * terms + ROUNDOFF * zero * add(np.abs(y)) / group.size
        doubt = ROUNDOFF * add(np.abs(y)) * has_tiny_side(agent.program, agent.b)
        missing = need - add(y * agent.expose(member_x))
        sums.append(agent.columns(missing, abs(add(y * (now - before))), roundoff, doubt))
    weights = [np.abs(y) / np.sqrt(unit) for y, unit in zip(normals, group.units, strict=True)]
    maxima = [
        [weight.max(initial=0), np.abs(y).max(initial=0)] for weight, y in zip(weights, normals, strict=True)
    ]
    (shortfall, moved, roundoff, doubt), (heaviest, steepest) = group.total(sums, maxima)
    if not shortfall > max(moved, roundoff):  # the agents are not at their limits, so spare the pricing
        return None

    gains = [np.zeros((agent.size, 1)) for agent in group.agents]
    so_far = 0.0
    for gain, member, member_x, y in zip(gains, group.members, x, normals, strict=True):
        if so_far <= shortfall and member.is_present and y.any():  # beyond it, the answer is known
            gain[:, 0] = _gains(member.agent, member_x, y, shortfall / steepest, shortfall / (2 * group.size))
            so_far += gain.sum()
    proven = shortfall - group.total(gains)[0][0]
    if not proven > max(Infeasibility.MARGIN * shortfall, roundoff):
        return None
    if proven <= doubt:
        return Verdict("undecided", _BY_ROUNDOFF)
    return Verdict("infeasible", conditions.conflict.format(where=_place(group, weights, heaviest)))


def _gains(agent: Agent, x: Array, normal: Array, miss: float, enough: float) -> Array:
    """At least how much further than x each agent can go along the normal."""
    program = without_cost(agent.program)
    if without_roundoff(program) is not program:  # such numbers must not be what holds it back
        program = widened(program)
    radius = Infeasibility.NEAR * ray_radius(program, x, agent.interface.A, miss)
    pricing = Pricing(program, x, -agent.forces(normal), radius, REACH / Infeasibility.NEAR)
    pricing.tighten(enough)
    return np.maximum(pricing.gains, 0)


def _place(group: AgentGroup, weights: Sequence[Array], heaviest: float) -> str:
    """Names the agent and the entry that weigh most in the plane, as a part of the message."""
    flat = [
        agent.flat(weight).reshape(agent.size, -1)
        for agent, weight in zip(group.agents, weights, strict=True)
    ]
    holders = [
        np.where((rows == heaviest).any(axis=1), agent.index, np.inf)
        for agent, rows in zip(group.agents, flat, strict=True)
    ]
    index = int(group.least(holders))
    places = []
    for agent, rows, holder in zip(group.agents, flat, holders, strict=True):
        places.append([-1, -1])
        if index in holder:
            row, entry = divmod(int(rows[holder.argmin()].argmax()), agent.shape[-1])
            others = np.reshape([*agent.neighbors, agent.index][row], -1)
            places[-1] = [others[holder.argmin()], entry]
    other, entry = map(int, group.total(maxima=places)[1])
    for member, holder in zip(group.members, holders, strict=True):
        # Only the agent's own rank knows the name, and the longest message counts.
        position = int(holder.argmin())
        problem = member.originals[position] if member.originals else member.problem
        if problem.origin and index in holder:
            row = (*member.agent.neighbors_of(position), index).index(other)
            if tie := tie_at(problem, row, entry):
                return f"; agent {index} is the furthest out, in {tie}"
    if agent.layout == "coupled":
        return f", most of all its row {entry}" if agent.shape[-1] > 1 else ""
    if agent.layout == "consensus":
        return f"; agent {index} is the furthest out, in entry {entry}"
    return f", most of all between agents {index} and {other}" if index != other else f" at agent {index}"
