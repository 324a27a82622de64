"""The natural units of what the agents share, guessed from their data before the run.

A unit is a typical subgradient over a typical value. With it the two are compared whatever the user's own
units, and it is the first guess at the penalty.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.links import DifferenceCost, Projection
from dadmm_mpi.problems.local import Scale
from dadmm_mpi.program.numbers.roundoff import ROUNDOFF
from dadmm_mpi.program.numbers.scale import curvatures
from dadmm_mpi.program.stacks import add_rows, times
from dadmm_mpi.runtime.agents.group import AgentGroup, Deferred
from dadmm_mpi.runtime.tuning.scales import Guesses, first_known, guess_scales
from dadmm_mpi.runtime.tuning.thresholds import Units


class TypicalEntry(NamedTuple):
    """What the data suggest of a typical shared entry in the whole component."""

    scale: float
    """The square root of its cost, unit · value²."""
    log_unit: float


@np.errstate(all="ignore")
def guess_units(group: AgentGroup) -> TypicalEntry:
    """Sets the group's `units` by messages between its agents, and describes a typical entry."""
    tallies = []
    for agent in group.agents:
        logs = np.log(_own_guesses(agent))
        is_known = np.isfinite(logs)
        is_curved = [_has_curvature(agent)] if group.layout == "shared" else np.empty((0, *agent.shape))
        tallies.append(np.concatenate([np.where(is_known, logs, 0), is_known, is_curved]))
    pooled = pool(group, tallies)()
    count = len(Guesses._fields)
    scales = _merged(group, [Guesses(*np.exp(rows[:count] / rows[count : 2 * count])) for rows in pooled])
    sizes = [scale.size for scale in scales]
    is_rough = [(rows[-1] == 0) & np.isfinite(size) for rows, size in zip(pooled, sizes, strict=True)]
    usual_sizes = _means_by_entry(group, sizes, is_rough) if _has_like_links(group) else None
    unit, size, typical_cost = _geometric_means(group, [(h, u, h * u * u) for h, u in scales])
    typical_cost = first_known(typical_cost, unit * size**2, 1.0)
    typical_unit = first_known(unit, typical_cost / size**2, 1.0)
    group.units = [
        np.broadcast_to(first_known(scale.curvature, typical_cost / scale.size**2, typical_unit), agent.shape)
        for agent, scale in zip(group.agents, scales, strict=True)
    ]
    if usual_sizes:
        _share_along_links(group, sizes, is_rough, usual_sizes())
    return TypicalEntry(float(typical_cost) ** 0.5, math.log(typical_unit))


def pool(group: AgentGroup, tallies: Sequence[Array]) -> Deferred[list[Array]]:
    """Sums over all that must use one penalty: a tally has a leading axis, and then an agent's shape.

    That is the two ends of a link in the shared layout, and otherwise the whole component.
    """
    count = len(tallies[0])
    if group.layout != "shared":
        has_blocks = group.layout == "blocks"
        columns = (tally.sum(axis=1) if has_blocks else tally for tally in tallies)
        reduction = group.queue_total(np.concatenate(column, axis=-1) for column in columns)

        def result() -> list[Array]:
            sums = group.await_total(reduction)[0].reshape(count, -1)
            return [sums.sum(axis=1, keepdims=True) if has_blocks else sums] * len(tallies)

        return result
    pooled = []
    received = group.swap([np.concatenate(tally, axis=-1) for tally in tallies], is_padded=True)
    for agent, mine, theirs in zip(group.agents, tallies, received, strict=True):
        both = mine + np.array(np.split(theirs, count, axis=-1))
        for k, link in enumerate(agent.interface.links):
            if isinstance(link, Projection):  # a user's projection is Euclidean, so its entries weigh alike
                both[:, k] = both[:, k].sum(axis=1, keepdims=True)
        pooled.append(both)
    return lambda: pooled


def mean_unit(group: AgentGroup) -> Array:
    """The geometric mean of all entries' units."""
    if group.layout not in ("shared", "blocks"):  # every agent holds the same
        logs = np.log(group.agents[0].first(group.units[0]))
        return np.exp(logs.sum() / max(logs.size, 1))
    pairs = zip(group.agents, group.units, strict=True)
    tallies = (
        agent.columns(agent.sum_entries(np.log(unit)), unit.size / agent.size) for agent, unit in pairs
    )
    total, count = group.total(tallies)[0]
    return np.exp(total / max(count, 1))


def _has_like_links(group: AgentGroup) -> bool:
    """Whether the layout has a row per link, and all that are used are equally wide."""
    if group.layout != "shared":
        return False
    width = group.agents[0].shape[-1]
    uneven = [[sum(0 < used < width for used in agent.interface.widths)] for agent in group.agents]
    with group.control.uncounted():  # the start-up has made the widths known
        return not group.total(uneven)[0][0]


def _share_along_links(group: AgentGroup, sizes: list[Array], is_rough: list[Array], usual: Array) -> None:
    """Gives an entry with no curvature the mean unit over the links, which are all equally wide.

    An entry then means the same on each, such as a voltage or a flow, and the mean is a better guess than its
    own. An entry of quite another size than the `usual` one keeps its own.
    """
    if np.isnan(usual).all():
        return
    alike = [
        rough & (np.abs(np.log(u / usual)) < np.log(Units.ALIKE))
        for rough, u in zip(is_rough, sizes, strict=True)
    ]
    common = _means_by_entry(group, group.units, alike)()
    group.units = [np.where(chosen, common, unit) for unit, chosen in zip(group.units, alike, strict=True)]


def _has_curvature(agent: Agent) -> Array:
    A = agent.interface.A
    if agent.interface.scales is not None or A is None:
        return np.ones(agent.shape)
    return agent.unflat(times(abs(A), curvatures(agent.program))) > 0


def _means_by_entry(group: AgentGroup, values: list[Array], counted: list[Array]) -> Deferred[Array]:
    """Returns each entry's geometric mean over the `counted` rows of all members."""
    sums = (
        np.concatenate([add_rows(np.log(np.where(is_counted, rows, 1))), is_counted.sum(axis=0)], axis=-1)
        for rows, is_counted in zip(values, counted, strict=True)
    )
    reduction = group.queue_total(sums)
    return lambda: np.exp(np.divide(*group.await_total(reduction)[0].reshape(2, -1)))


def _merged(group: AgentGroup, guesses: Sequence[Guesses]) -> list[Scale]:
    """Each member's scales, by what a typical entry of the whole component costs."""
    (typical_cost,) = _geometric_means(
        group, [[guess.curvature * guess.size * guess.size] for guess in guesses]
    )
    guesses = list(map(_without_tiny_sizes, guesses))
    least_cost = typical_cost / Units.IDLE_COST
    if np.isnan(typical_cost):
        costs = [np.where(u < Units.PERHAPS_IDLE, h * u * u, 0) for _, _, h, u in guesses]
        peaks = [np.nan_to_num(cost).max(initial=0) for cost in costs]
        largest = -group.least(np.negative(peaks)) if group.layout == "shared" else peaks[0]
        least_cost = ROUNDOFF * largest
    return [guess.merged(typical_cost, least_cost) for guess in guesses]


def _without_tiny_sizes(guesses: Guesses) -> Guesses:
    """Replaces a size that can only be round-off by 1, at the same slope."""
    _, _, curvature, size = guesses
    is_tiny = size < Units.NO_SIZE
    return guesses._replace(
        literal_curvature=np.where(is_tiny, curvature * size, curvature),
        literal_size=np.where(is_tiny, 1.0, size),
    )


def _own_guesses(agent: Agent) -> Array:
    """The rows of `Guesses`, each in the shape of the shared value."""
    interface = agent.interface
    if interface.scales is not None:
        return np.concatenate([interface.scales, interface.scales])
    rows = agent.unflat(np.array(guess_scales(agent.program, interface.A, agent.b, agent.inequality)))
    if agent.layout == "network" and not curvatures(agent.program).all():
        for curvature, size in np.split(rows, 2):
            if not np.isfinite(curvature).any():
                curvature[:] = _curvature_of_links(agent, size)
    return rows


def _curvature_of_links(agent: Agent, size: Array) -> float:
    """Returns the links' curvature, which stands in for that of an agent with no cost of its own."""
    ends = np.zeros((2, *agent.shape))
    ends[0] = np.where(size > 0, size, 1.0)
    cost = sum(link.cost(ends) for link in agent.interface.links if isinstance(link, DifferenceCost))
    return float(cost / np.square(ends).sum())


def _geometric_means(group: AgentGroup, groups: Sequence[Sequence[Array]]) -> Array:
    def tally(agent: Agent, parts: Sequence[Array]) -> Array:
        values = [np.broadcast_to(part, agent.shape) for part in parts]
        is_known = np.isfinite(values)
        return agent.columns(
            *agent.sum_entries(np.log(np.where(is_known, values, 1))), *agent.sum_entries(is_known)
        )

    if group.layout != "shared":  # every agent holds the same pooled guesses
        logs = np.log(groups[0])
        return np.exp(np.where(np.isfinite(logs), logs, 0).sum(axis=1) / np.isfinite(logs).sum(axis=1))
    sums = group.total(map(tally, group.agents, groups))[0].reshape(2, -1)
    return np.exp(sums[0] / sums[1])
