"""What each form says about a set of points, one per agent."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.point import Point
from dadmm_mpi.problems.proofs.rays import FAR
from dadmm_mpi.runtime.agents.group import AgentGroup, Deferred


class EntryResiduals(NamedTuple):
    """The residuals of each entry, in the problem's own units."""

    primal: Array
    """How far the values are from meeting the ties."""
    values: Array
    """The size of the values."""
    dual: Array
    """How far the prices are from balancing."""
    prices: Array
    """The size of the prices."""
    gap: Any
    """What the primal errors are worth at the prices; agent by agent."""
    violation: float
    link_cost: Any = 0.0


class Miss(NamedTuple):
    """How far each entry is from meeting its tie, in the problem's own units."""

    amount: Array
    """By how much the ties are missed."""
    terms: Array
    """The size of their terms."""


class Balance(NamedTuple):
    """A member's part of multipliers that balance exactly, so that weak duality holds."""

    prices: Array
    """The agent is to minimize its cost plus prices·value."""
    slack: Any
    """Agent by agent: its share of the objective less the Lagrangian, at the present values."""
    worth: Any
    """The same with no credit for a tie that is missed to the objective's advantage."""
    met: Array
    """Nearby values that meet the ties."""
    link_prices: tuple[Array, Array] | None = None
    """Values and prices of the links' rows, where their costs have no closed form and need a pricing step."""


class Conditions(ABC):
    """The optimality conditions of one layout. A price here is a subgradient of an agent's cost."""

    network_wide: ClassVar[bool] = False
    """Whether `residuals` gives one result for the whole component, or one per member."""
    swap_hops: ClassVar[int] = 0
    """How many swaps must follow one another in `residuals`."""
    has_copies: ClassVar[bool] = True
    """Whether the ties may hold copies of one variable."""
    conflict: ClassVar[str]
    """What it means, and what to try, if the ties cannot be met."""

    def __init__(self, group: AgentGroup) -> None:
        self.group = group

    @abstractmethod
    def residuals(self, points: Sequence[Point]) -> Deferred[list[EntryResiduals]]:
        """How far the points are from meeting the conditions. It needs one sum, or else only swaps."""

    @abstractmethod
    def balance(self, points: Sequence[Point]) -> list[Balance]:
        """Multipliers near minus the points' subgradients."""

    def misses(self, x: Sequence[Array], met: Sequence[Array]) -> list[Miss]:
        """Returns how far the values of these x miss the ties, given nearby values that meet them."""
        return [
            Miss(2 * np.abs(agent.expose(member_x) - near), np.maximum(agent.terms(member_x), np.abs(near)))
            for agent, member_x, near in zip(self.group.agents, x, met, strict=True)
        ]

    def recede(self, moves: Sequence[Array]) -> tuple[list[Array], list[Any]]:
        """As `meet`, for directions: nearby ones that keep the ties, and the slope of the links' cost."""
        met, costs = self._meet_far([FAR * move for move in moves])
        return [value / FAR for value in met], [cost / FAR for cost in costs]

    def _meet_far(self, values: Sequence[Array]) -> tuple[list[Array], list[Any]]:
        return self.meet(values)

    @abstractmethod
    def separate(self, values: Sequence[Array], drifts: Sequence[Array]) -> tuple[list[Array], list[Any]]:
        """Directions y_i near the subgradients' `drifts`, with numbers c_i such that Σ y_i·u_i ≥ Σ c_i for
        all values u that meet the ties."""

    @abstractmethod
    def meet(self, values: Sequence[Array]) -> tuple[list[Array], list[Any]]:
        """Nearby values that meet the ties, and each member's share of the links' cost there."""

    def mean(self, vectors: Sequence[Array]) -> Array:
        """Returns the mean over the component of one vector per member."""
        return self.group.total(sums=vectors)[0] / self.group.size

    def spread(
        self, sums: Iterable[Sequence[Array]], vectors: Sequence[Array]
    ) -> Deferred[tuple[Array, Array, Array]]:
        """The means of several vectors per member, and the highest and lowest of `vectors`."""
        reduction = self.group.queue_total(
            (np.concatenate(parts, axis=-1) for parts in sums),
            (np.concatenate([v, -v], axis=-1) for v in vectors),
        )
        width = vectors[0].shape[-1]

        def result() -> tuple[Array, Array, Array]:
            totals, extremes = self.group.await_total(reduction)
            return totals.reshape(-1, width) / self.group.size, extremes[:width], -extremes[width:]

        return result
