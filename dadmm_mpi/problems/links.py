"""What ties the ends of a link together: a cost in the network form, a set in the shared form.

`ends` has one row per end, the lower-numbered agent's first; in a block, the owner's first.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program.program import Program
from dadmm_mpi.solvers.closed_form.separable import ball_multiplier

_TRIAL_DECADES = (-4, -2, -1, 0, 1, 2, 4, 6)  # a set's edge may lie at any of these sizes


class Link(ABC):
    """A convex set or cost on the ends of a link, known by its proximal map."""

    is_set: ClassVar[bool] = True

    @abstractmethod
    def prox(self, penalty: float | Array, ends: Array) -> Array:
        """argmin over z of link(z) + ½ Σ penalty·(z − ends)²; the penalty is a number or one per column."""

    def cost(self, ends: Array) -> Any:
        """What the link charges for these ends. A set charges nothing."""
        return 0.0


@dataclass(frozen=True)
class Equal(Link):
    """All ends are equal."""

    def prox(self, penalty: float | Array, ends: Array) -> Array:
        return np.broadcast_to(ends.sum(axis=0) / len(ends), ends.shape)


@dataclass(frozen=True)
class Sum(Link):
    """The ends add up to `value`."""

    value: float | Array

    def prox(self, penalty: float | Array, ends: Array) -> Array:
        return ends - (ends.sum(axis=0) - self.value) / len(ends)


@dataclass(frozen=True)
class SumAtMost(Link):
    """The ends add up to at most `value`."""

    value: float | Array

    def prox(self, penalty: float | Array, ends: Array) -> Array:
        return ends - np.maximum(ends.sum(axis=0) - self.value, 0) / len(ends)


@dataclass(frozen=True)
class Projection(Link):
    """Any convex set, given by the Euclidean projection of `ends` on it."""

    project: Callable[[Array], Array]
    width: int = field(default=1, compare=False)
    swapped: bool = field(default=False, compare=False)
    """Whether `project` takes the higher-numbered agent's row first."""

    def prox(self, penalty: float | Array, ends: Array) -> Array:
        order = slice(None, None, -1 if self.swapped else 1)
        return np.asarray(self.project(ends[order].copy()), dtype=float).reshape(ends.shape)[order]


@dataclass(frozen=True)
class EqualTail(Link):
    """The first `width` entries of the ends lie in the set `head`, and the others are equal."""

    head: Link
    width: int

    def prox(self, penalty: float | Array, ends: Array) -> Array:
        tied = Equal().prox(penalty, ends).copy()
        head = slice(self.width)
        tied[:, head] = self.head.prox(np.broadcast_to(penalty, ends.shape[1:])[head], ends[:, head])
        return tied


def with_equal_tail(link: Link, width: int, total: int) -> Link:
    """The set of a link that carries `total` entries, where `link` is about the first `width`."""
    if width == total or type(link) is Equal:
        return link
    longer = EqualTail(link, width)
    return Projection(partial(longer.prox, 1.0), total) if isinstance(link, Projection) else longer


def trial_ends(width: int) -> Array:
    """Pairs of ends, of many sizes and in opposite directions, on which projections are compared.

    Stored fingerprints depend on them, so they follow a formula and not a library's random numbers.
    """
    sizes = np.repeat(10.0 ** np.array(_TRIAL_DECADES), 2)
    waves = np.sin(np.arange(1.0, 1 + len(sizes) * 2 * width) ** 2).reshape(-1, 2, width)
    return np.concatenate([sizes[:, None, None] * waves, -sizes[:, None, None] * waves])


class OnDifference(Link):
    """A link that depends on the difference of its two ends alone."""

    @abstractmethod
    def shrink(self, penalty: float | Array, gap: Array) -> Array:
        """argmin over d of link(d) + ½ Σ penalty·(d − gap)², along the last axis."""

    def prox(self, penalty: float | Array, ends: Array) -> Array:
        middle = (ends[0] + ends[1]) / 2
        half = self.shrink(penalty / 2, ends[0] - ends[1]) / 2
        return np.array([middle + half, middle - half])


@dataclass(frozen=True)
class Distance(OnDifference):
    """The ends lie at most `value` apart."""

    value: float

    def shrink(self, penalty: float | Array, gap: Array) -> Array:
        if self.value == 0:
            return np.zeros_like(gap)
        return gap / (1 + ball_multiplier(1 / penalty, gap, self.value) / penalty)


@dataclass(frozen=True)
class DifferenceCost(OnDifference):
    """A cost charged once per edge. Both ends hold the same one."""

    weight: float
    is_set: ClassVar[bool] = False

    @abstractmethod
    def norm(self, gap: Array) -> Array:
        """The cost at the weight 1, along the last axis."""

    def cost(self, ends: Array) -> Any:
        return self.weight * self.norm(ends[0] - ends[1])


class SquaredDifference(DifferenceCost):
    """weight · ‖difference‖₂²."""

    def norm(self, gap: Array) -> Array:
        return np.square(gap).sum(axis=-1)

    def shrink(self, penalty: float | Array, gap: Array) -> Array:
        return gap * (penalty / (penalty + 2 * self.weight))


class L1Difference(DifferenceCost):
    """weight · ‖difference‖₁."""

    def norm(self, gap: Array) -> Array:
        return np.abs(gap).sum(axis=-1)

    def shrink(self, penalty: float | Array, gap: Array) -> Array:
        reach = self.weight / penalty
        return gap - np.minimum(np.maximum(gap, -reach), reach)


class L2Difference(DifferenceCost):
    """weight · ‖difference‖₂."""

    def norm(self, gap: Array) -> Array:
        return np.sqrt(np.square(gap).sum(axis=-1))

    def shrink(self, penalty: float | Array, gap: Array) -> Array:
        if self.weight == 0:
            return gap
        return gap - gap / (1 + ball_multiplier(penalty, penalty * gap, self.weight) * penalty)


@dataclass(frozen=True)
class OwnCost(Link):
    """One agent's own cost on a link, which its neighbour does not know. Both ends' terms are added.

    `program` is over (mine, theirs, private variables), and `value(mine, theirs)` its least over the last.
    """

    program: Program
    value: Callable[[Array, Array], float] = field(compare=False)
    is_set: ClassVar[bool] = False

    def prox(self, penalty: float | Array, ends: Array) -> Array:
        raise TypeError("one end alone cannot take the step of a link with a cost of each end's own")
