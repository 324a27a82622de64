"""The natural units of what the agents share, guessed from their data before the run.

A unit is a typical subgradient over a typical value. With it the two are compared whatever the user's own
units, and it is the first guess at the penalty.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.problems.links import DifferenceCost, Projection
from dadmm_mpi.program.numbers.huge_bounds import INFINITE, largest_bound, without_bounds_from
from dadmm_mpi.program.numbers.roundoff import ROUNDOFF, has_roundoff, without_roundoff, zeroed
from dadmm_mpi.program.numbers.scale import curvatures, sizes_as_given, stiffness
from dadmm_mpi.program.program import Program
from dadmm_mpi.program.stacks import add_rows, times
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.agents.member import Member
from dadmm_mpi.runtime.tuning.thresholds import Units


def guess_units(group: AgentGroup) -> tuple[float, float]:
    """Sets the group's `units`. Gives a typical cost of one entry, unit · value², and a typical unit."""
    with np.errstate(all="ignore"):
        logs = [np.log(_own_guesses(member)) for member in group.members]
        known = [np.isfinite(own) for own in logs]
        tallies = [np.concatenate([np.where(k, own, 0), k]) for own, k in zip(logs, known, strict=True)]
        pooled = _firm_first(group, [np.exp(tally[:4] / tally[4:]) for tally in pool(group, tallies)])
        unit, size, typical_cost = _geometric_means(group, [(h, u, h * u * u) for h, u in pooled])
        typical_cost = _first_known(typical_cost, unit * size**2, 1.0)
        group.units = []
        for agent, (h, u) in zip(group.agents, pooled, strict=True):
            guess = _first_known(h, typical_cost / u**2, unit, typical_cost / size**2, 1.0)
            group.units.append(np.broadcast_to(guess, agent.shape))
        if group.agents[0].layout == "shared":
            _share_along_links(group, [u for _, u in pooled])
    return float(typical_cost), float(_first_known(unit, typical_cost / size**2, 1.0))


def pool(group: AgentGroup, tallies: Sequence[Array]) -> list[Array]:
    """Sums over all that must use one penalty: a tally has a leading axis, and then an agent's shape.

    That is the two ends of a link in the shared layout, and otherwise the whole component.
    """
    agent = group.agents[0]
    count = len(tallies[0])
    if agent.layout != "shared":
        columns = (tally.sum(axis=1) if agent.layout == "blocks" else tally for tally in tallies)
        sums = group.total(np.concatenate(column, axis=-1) for column in columns)[0].reshape(count, -1)
        return [sums.sum(axis=1, keepdims=True) if agent.layout == "blocks" else sums] * len(tallies)
    pooled = []
    received = group.swap([np.concatenate(tally, axis=-1) for tally in tallies], is_padded=True)
    for agent, own, theirs in zip(group.agents, tallies, received, strict=True):
        both = own + np.array(np.split(theirs, count, axis=-1))
        for k, link in enumerate(agent.interface.links):
            if isinstance(link, Projection):  # a user's projection is Euclidean, so its entries weigh alike
                both[:, k] = both[:, k].sum(axis=1, keepdims=True)
        pooled.append(both)
    return pooled


def _share_along_links(group: AgentGroup, sizes: list[Array]) -> None:
    """Where all links are equally wide, an entry means the same on each, such as a voltage or a flow.

    With no curvature of its own, its unit is a rough guess, and the mean over the links is a better one. An
    entry of quite another size keeps its own.
    """
    tallies = [np.array([_has_curvature(member)], float) for member in group.members]
    is_rough = [
        (own[0] == 0) & np.isfinite(size) for own, size in zip(pool(group, tallies), sizes, strict=True)
    ]
    width = group.agents[0].shape[-1]
    uneven = [[sum(0 < used < width for used in agent.interface.widths)] for agent in group.agents]
    if group.total(uneven)[0][0]:
        return
    usual = _means_by_entry(group, sizes, is_rough)
    alike = [
        rough & (np.abs(np.log(u / usual)) < np.log(Units.ALIKE))
        for rough, u in zip(is_rough, sizes, strict=True)
    ]
    common = _means_by_entry(group, group.units, alike)
    group.units = [np.where(chosen, common, own) for own, chosen in zip(group.units, alike, strict=True)]


def _has_curvature(member: Member) -> Array:
    agent = member.agent
    A = member.agent.interface.A
    if member.problem.scales is not None or A is None:
        return np.ones(agent.shape)
    return agent.unflat(times(abs(A), curvatures(agent.program))) > 0


def _means_by_entry(group: AgentGroup, values: list[Array], counted: list[Array]) -> Array:
    """Geometric, over the rows of all members."""
    sums = (
        np.concatenate([add_rows(np.log(np.where(k, own, 1))), k.sum(axis=0)], axis=-1)
        for own, k in zip(values, counted, strict=True)
    )
    logs, counts = group.total(sums)[0].reshape(2, -1)
    return np.exp(logs / counts)


def _firm_first(group: AgentGroup, guesses: Sequence[Any]) -> list[tuple[Array, Array]]:
    """A curvature and a size per entry. Huge and tiny numbers count only where nothing else tells."""
    (typical_cost,) = _geometric_means(group, [[h * u * u] for h, u, _, _ in guesses])
    guesses = [(h, u, *_with_size(loose_h, loose_u)) for h, u, loose_h, loose_u in guesses]
    least_cost = typical_cost / Units.IDLE_COST
    if np.isnan(typical_cost):
        costs = [np.where(u < Units.PERHAPS_IDLE, h * u * u, 0) for _, _, h, u in guesses]
        least_cost = (
            ROUNDOFF * group.total(maxima=[[np.nan_to_num(own).max(initial=0)] for own in costs])[1][0]
        )
    chosen = []
    for h, u, loose_h, loose_u in guesses:
        is_roundoff = loose_h * loose_u**2 < least_cost
        loose_h, loose_u = np.where(is_roundoff, np.nan, [loose_h, loose_u])
        subgradient = loose_h * loose_u  # of a linear cost, this is right whatever the bounds
        is_idle = subgradient * loose_u > Units.IDLE_COST * typical_cost
        u = _first_known(u, np.where(is_idle, typical_cost / subgradient, loose_u))
        chosen.append((_first_known(h, subgradient / u, loose_h), u))
    return chosen


def _with_size(curvature: Array, size: Array) -> tuple[Array, Array]:
    """A size that can only be round-off gives way to 1, at the same slope."""
    is_none = size < Units.NO_SIZE
    return np.where(is_none, curvature * size, curvature), np.where(is_none, 1.0, size)


def _own_guesses(member: Member) -> Array:
    """Without the bounds that may be idle and the numbers that may be round-off, and with them."""
    agent = member.agent
    if member.problem.scales is not None:
        known = np.full((2, *agent.shape), np.nan)
        for j, scale in member.problem.scales.items():
            if j in agent.neighbors:
                known[:, agent.neighbors.index(j), : len(scale.size)] = scale
        return np.concatenate([known, known])
    program = without_bounds_from(INFINITE, agent.program)
    b = agent.b
    A = agent.interface.A
    if b is not None:
        b = np.where(agent.inequality & (b >= Units.PERHAPS_IDLE), 0, b)
    firm_program = without_roundoff(without_bounds_from(Units.PERHAPS_IDLE, program))
    firm = _own_guess(agent, firm_program, zeroed(A), zeroed(b))
    has_large_bounds = largest_bound(program).max() >= Units.PERHAPS_IDLE or (
        b is not None and (b != agent.b).any()
    )
    if not (has_large_bounds or has_roundoff(program, A, b)):
        return np.concatenate([firm, firm])
    loose = _own_guess(agent, program, A, b if b is None else agent.b * (agent.b < INFINITE))
    return np.concatenate([firm, loose])


def _own_guess(agent: Agent, program: Program, A: Matrix | None, b: Array | None) -> Array:
    """The curvature and the size of each shared entry. Zero, infinite or NaN where the data do not tell."""
    sizes = sizes_as_given(program, A, b)
    give = 1 / stiffness(program, sizes)
    if agent.layout == "network" and np.isnan(give).all() and not curvatures(agent.program).all():
        give = _give_of_links(agent, sizes)
    if A is not None:
        give = times(A * A, np.nan_to_num(give))
        sizes = times(abs(A), np.nan_to_num(sizes))
    return agent.unflat(np.array([1 / give, sizes]))


def _give_of_links(agent: Agent, sizes: Array) -> Array:
    """An agent with no cost of its own is as stiff as its links."""
    ends = np.zeros((2, *agent.shape))
    ends[0] = np.nan_to_num(sizes[: agent.shape[0]], nan=1.0)
    cost = sum(link.cost(ends) for link in agent.interface.links if isinstance(link, DifferenceCost))
    return np.full(len(sizes), np.square(ends).sum() / cost)


def _geometric_means(group: AgentGroup, groups: Sequence[Sequence[Array]]) -> Array:
    def tally(agent: Agent, own: Sequence[Array]) -> Array:
        values = [np.broadcast_to(part, agent.shape) for part in own]
        is_known = np.isfinite(values)
        return agent.columns(
            *agent.sum_entries(np.log(np.where(is_known, values, 1))), *agent.sum_entries(is_known)
        )

    sums = group.total(map(tally, group.agents, groups))[0].reshape(2, -1)
    return np.exp(sums[0] / sums[1])


def _first_known(*candidates: Array | float) -> Array:
    chosen = np.asarray(candidates[0])
    for candidate in candidates[1:]:
        chosen = np.where(np.isfinite(chosen), chosen, candidate)
    return chosen
