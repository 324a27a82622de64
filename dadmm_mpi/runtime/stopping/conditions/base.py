"""What each form says about a set of points, one per agent."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.point import Point
from dadmm_mpi.runtime.agents.group import AgentGroup


class EntryResiduals(NamedTuple):
    """Entry by entry, in the problem's own units."""

    primal: Array
    """How far the values are from meeting the ties."""
    values: Array
    """The size of the values."""
    dual: Array
    """How far the prices are from balancing."""
    prices: Array
    """The size of the prices."""
    gaps: tuple[Any, Any]
    """To first order, how much of the cost the primal and the dual errors can be worth; agent by agent."""
    violation: float
    link_cost: Any = 0.0


class Conditions(ABC):
    """The optimality conditions of one layout. A price here is a subgradient of an agent's cost."""

    network_wide: ClassVar[bool] = False
    """Whether `residuals` gives one result for the whole component, or one per member."""
    conflict: ClassVar[str]
    """What it means, and what to try, if the ties cannot be met."""

    def __init__(self, group: AgentGroup) -> None:
        self.group = group

    @abstractmethod
    def residuals(self, points: Sequence[Point]) -> list[EntryResiduals]:
        """How far the points are from meeting the conditions."""

    @abstractmethod
    def separate(self, values: Sequence[Array], drifts: Sequence[Array]) -> tuple[list[Array], list[Any]]:
        """Directions y_i near the subgradients' `drifts`, with numbers c_i such that Σ y_i·u_i ≥ Σ c_i for
        all values u that meet the ties."""

    @abstractmethod
    def meet(self, values: Sequence[Array]) -> tuple[list[Array], list[Any]]:
        """Nearby values that meet the ties, and each member's share of the links' cost there."""

    def mean(self, vectors: Sequence[Array]) -> Array:
        """Over the component, of one vector per member."""
        return self.group.total(sums=vectors)[0] / self.group.size

    def spread(self, sums: Iterable[Sequence[Array]], vectors: Sequence[Array]) -> tuple[Array, Array, Array]:
        """The means of several vectors per member, and the highest and lowest of `vectors`."""
        totals, extremes = self.group.total(
            (np.concatenate(own, axis=-1) for own in sums),
            (np.concatenate([v, -v], axis=-1) for v in vectors),
        )
        width = vectors[0].shape[-1]
        return totals.reshape(-1, width) / self.group.size, extremes[:width], -extremes[width:]
