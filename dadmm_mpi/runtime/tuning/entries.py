"""How each entry of a diagonal penalty follows its own moves, and how much all of them would change."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.runtime.agents.group import AgentGroup, Deferred
from dadmm_mpi.runtime.tuning.thresholds import Penalty
from dadmm_mpi.runtime.tuning.units import pool

_Ratio = TypeVar("_Ratio", float, Array)


class Estimate(NamedTuple):
    """What the sums over all entries say."""

    step: float
    """The factor for the penalty's level."""
    overall: float
    """The subgradients' squared move over that of the values."""
    cost: float
    shortfall: float
    """A factor for all units."""


class EntryMoves(NamedTuple):
    """Each entry's moves, and what every agent must know of all entries to agree on a change."""

    pooled: list[Array]
    """Per member: the squared moves, and then the squares, of the value and of the subgradient."""
    sums: Array
    """Over the entries that have moved: their number, and the logarithms of their factors, and the squares of
    those, if the overall ratio were 1."""
    largest: Array
    """The largest square of a value whose unit may be lowered, and of a subgradient."""

    def change(self, estimate: Estimate) -> float:
        """The root mean square of the entries' changes, in the logarithm. A wrong unit counts as infinite."""
        step, overall, cost, shortfall = estimate
        value, price = self.largest
        if shortfall != 1 or max(step * value, price / step) > Penalty.WRONG_UNIT * cost:
            return np.inf
        count, logs, squares = self.sums
        common = np.log(step) - Penalty.ENTRY_STEP * np.log(limited(overall))
        return float(np.sqrt(abs(squares + 2 * common * logs + count * common**2) / count))

    def factors(self, estimate: Estimate, leanings: Sequence[Array]) -> Iterator[tuple[Array, Array]]:
        """For each member, the factors for its entries' shapes, and those for their units."""
        step, overall, cost, shortfall = estimate
        for (value_move, price_move, values, prices), leaning in zip(self.pooled, leanings, strict=True):
            correction = _unit_correction(step * values, prices / step, cost)
            is_disputed = (correction < 1) & (price_move > value_move)
            factor = _factor(price_move / value_move / overall, leaning)
            yield factor, shortfall * np.where(is_disputed, 1.0, correction)


def measure_entries(
    group: AgentGroup, entries: Sequence[Array], leanings: Sequence[Array]
) -> Deferred[EntryMoves]:
    """Queues one sum. `entries` are the members' own parts of `EntryMoves.pooled`."""
    pooled = pool(group, entries)
    if group.layout != "shared":  # every agent gets all entries, and works out the rest alone

        def alone() -> EntryMoves:
            leaning = group.agents[0].first(leanings[0])
            terms, largest = _statistics(pooled()[0], leaning.ravel()[: pooled()[0].shape[-1]])
            return EntryMoves(pooled(), terms.reshape(3, -1).sum(axis=1), largest)

        return alone
    statistics = list(map(_statistics, pooled(), leanings))
    pairs = zip(group.agents, statistics, strict=True)
    sums = (agent.columns(*map(agent.sum_entries, terms)) for agent, (terms, _) in pairs)
    reduction = group.queue_total(sums, (largest for _, largest in statistics))
    return lambda: EntryMoves(pooled(), *group.await_total(reduction))


def limited(ratio: _Ratio) -> _Ratio:
    """The ratio, as far as one change may go."""
    return np.clip(ratio, 1 / Penalty.LARGEST_STEP, Penalty.LARGEST_STEP)


def _statistics(pooled: Array, leaning: Array) -> tuple[Array, Array]:
    """The terms of `EntryMoves.sums`, entry by entry, and `largest`."""
    value_move, price_move, values, prices = pooled
    logs = np.log(_factor(price_move / value_move, leaning))
    has_moved = np.broadcast_to(value_move + price_move > 0, logs.shape)
    logs = np.where(has_moved, logs, 0)
    undisputed = np.where(price_move > value_move, 0, values)
    return np.array([has_moved, logs, logs * logs]), np.array(
        [undisputed.max(initial=0), prices.max(initial=0)]
    )


def _factor(ratio: Array, leaning: Array) -> Array:
    """An entry follows its own ratio a little, and falls back towards its unit."""
    return limited(np.nan_to_num(ratio, nan=1.0)) ** Penalty.ENTRY_STEP * leaning ** (
        Penalty.ENTRY_MEMORY - 1
    )


def _unit_correction(values: Array, prices: Array, cost: float) -> Array:
    """Returns the factor for an entry's unit, where its squared value or price dwarfs the cost.

    A value times its price is a cost. So a unit is wrong if either square in the penalty's norm is far more.
    """
    is_wrong = np.maximum(values, prices) > Penalty.WRONG_UNIT * cost
    allowed = Penalty.CORRECTED_UNIT * cost
    return np.where(is_wrong, np.where(values > prices, allowed / values, prices / allowed), 1.0)
