"""What ties the ends of a link together: a cost in the network form, a set in the shared form.

`ends` has one row per end, the lower-numbered agent's first; in a block, the owner's first.
A new kind of tie is a class here, with its keys, proximal map and program, and an entry in `SETS` or `COSTS`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program.matrices import identity, stack
from dadmm_mpi.program.program import Cone, GroupNorm, Loss, Program
from dadmm_mpi.solvers.closed_form.separable import ball_multiplier

_TRIAL_DECADES = (-4, -2, -1, 0, 1, 2, 4, 6)  # a set's edge may lie at any of these sizes


class LinkKey(NamedTuple):
    """A number that the user gives to a kind of link, in `sets=` or in a config."""

    is_per_entry: bool = False
    """Whether it may also be a list, with a number for each shared entry."""
    least: float = -np.inf

    def allows(self, numbers: Any) -> bool:
        return bool(np.isfinite(numbers).all() and np.greater_equal(numbers, self.least).all())

    @property
    def wording(self) -> str:
        """What it must be, for a message."""
        return "one finite number" + (f", at least {self.least:g}" if self.least > -np.inf else "")


class Link(ABC):
    """A convex set or cost on the ends of a link, known by its proximal map."""

    is_set: ClassVar[bool] = True
    stored_as: ClassVar[str]
    """Its word in the fingerprints that checkpoints keep, which must never change."""
    keys: ClassVar[Mapping[str, LinkKey]] = {}
    """The fields that the user must give, under the same names."""
    is_symmetric: ClassVar[bool] = False
    """Whether the ends may change places. A batch, whose agents are at either end, needs that."""

    @abstractmethod
    def prox(self, penalty: float | Array, ends: Array) -> Array:
        """argmin over z of link(z) + ½ Σ penalty·(z − ends)²; the penalty is a number or one per column."""

    def cost(self, ends: Array) -> Any:
        """What the link charges for these ends. A set charges nothing."""
        return 0.0

    def over(self, maps: Sequence[Matrix]) -> Program | None:
        """The link as a program, for a centralized solve; None if only its proximal map is known.

        Its variables are the x of each end in turn, whose value is `maps[k] @ x`, and then any of its own.
        """
        return None


def _combination(factors: Sequence[float] | Array, maps: Sequence[Matrix]) -> Matrix:
    """The map from all ends' x to Σ factor · end."""
    return stack([factor * matrix.T for factor, matrix in zip(factors, maps, strict=True)]).T


@dataclass(frozen=True)
class Equal(Link):
    """All ends are equal."""

    stored_as = "Equal"
    is_symmetric = True

    def prox(self, penalty: float | Array, ends: Array) -> Array:
        return np.broadcast_to(ends.sum(axis=0) / len(ends), ends.shape)

    def over(self, maps: Sequence[Matrix]) -> Program:
        first, *others = np.eye(len(maps))
        if not others:
            return Program(maps[0].shape[1])
        gaps = stack([_combination(first - other, maps) for other in others])
        return Program(gaps.shape[1], E=gaps, e=np.zeros(gaps.shape[0]))


@dataclass(frozen=True)
class Sum(Link):
    """The ends add up to `value`."""

    stored_as = "Sum"
    keys: ClassVar = {"value": LinkKey(is_per_entry=True)}
    is_symmetric = True
    value: float | Array

    def prox(self, penalty: float | Array, ends: Array) -> Array:
        return ends - (ends.sum(axis=0) - self.value) / len(ends)

    def over(self, maps: Sequence[Matrix]) -> Program:
        total = _combination(np.ones(len(maps)), maps)
        return Program(total.shape[1], E=total, e=np.full(total.shape[0], self.value, dtype=float))


@dataclass(frozen=True)
class SumAtMost(Link):
    """The ends add up to at most `value`."""

    stored_as = "SumAtMost"
    keys: ClassVar = {"value": LinkKey(is_per_entry=True)}
    is_symmetric = True
    value: float | Array

    def prox(self, penalty: float | Array, ends: Array) -> Array:
        return ends - np.maximum(ends.sum(axis=0) - self.value, 0) / len(ends)

    def over(self, maps: Sequence[Matrix]) -> Program:
        total = _combination(np.ones(len(maps)), maps)
        return Program(total.shape[1], G=total, h=np.full(total.shape[0], self.value, dtype=float))


@dataclass(frozen=True)
class Projection(Link):
    """Any convex set, given by the Euclidean projection of `ends` on it."""

    stored_as = "Projection"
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

    stored_as = "EqualTail"
    head: Link
    width: int

    def prox(self, penalty: float | Array, ends: Array) -> Array:
        tied = Equal().prox(penalty, ends).copy()
        head = ..., slice(self.width)
        tied[head] = self.head.prox(np.broadcast_to(penalty, ends.shape[1:])[head], ends[head])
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

    @abstractmethod
    def over_gap(self, gap: Matrix, zeros: Array) -> Program:
        """As `over`, given the map to the difference, and a zero for each of its rows."""

    def over(self, maps: Sequence[Matrix]) -> Program:
        gap = _combination([1, -1], maps)
        return self.over_gap(gap, np.zeros(gap.shape[0]))

    def prox(self, penalty: float | Array, ends: Array) -> Array:
        middle = (ends[0] + ends[1]) / 2
        half = self.shrink(penalty / 2, ends[0] - ends[1]) / 2
        return np.array([middle + half, middle - half])


@dataclass(frozen=True)
class Distance(OnDifference):
    """The ends lie at most `value` apart."""

    stored_as = "Distance"
    keys: ClassVar = {"value": LinkKey(least=0)}
    is_symmetric = True
    value: float

    def shrink(self, penalty: float | Array, gap: Array) -> Array:
        if self.value == 0:
            return np.zeros_like(gap)
        return gap / (1 + ball_multiplier(1 / penalty, gap, self.value) / penalty)

    def over_gap(self, gap: Matrix, zeros: Array) -> Program:
        size = gap.shape[1]
        if self.value == 0:
            return Program(size, E=gap, e=zeros)
        cone = Cone("second-order", stack([np.zeros((1, size)), gap]), np.append(self.value, zeros))
        return Program(size, cones=(cone,))


@dataclass(frozen=True)
class DifferenceCost(OnDifference):
    """A cost charged once per edge. Both ends hold the same one."""

    keys: ClassVar = {"weight": LinkKey(least=0)}
    is_symmetric = True
    weight: float
    is_set: ClassVar[bool] = False

    @abstractmethod
    def norm(self, gap: Array) -> Array:
        """The cost at the weight 1, along the last axis."""

    def cost(self, ends: Array) -> Any:
        return self.weight * self.norm(ends[0] - ends[1])


class SquaredDifference(DifferenceCost):
    """weight · ‖difference‖₂²."""

    stored_as = "SquaredDifference"

    def norm(self, gap: Array) -> Array:
        return np.square(gap).sum(axis=-1)

    def shrink(self, penalty: float | Array, gap: Array) -> Array:
        return gap * (penalty / (penalty + 2 * self.weight))

    def over_gap(self, gap: Matrix, zeros: Array) -> Program:
        return Program(gap.shape[1], losses=(Loss("squared", gap, zeros, 2 * self.weight),))


class L1Difference(DifferenceCost):
    """weight · ‖difference‖₁."""

    stored_as = "L1Difference"

    def norm(self, gap: Array) -> Array:
        return np.abs(gap).sum(axis=-1)

    def shrink(self, penalty: float | Array, gap: Array) -> Array:
        threshold = self.weight / penalty
        return gap - np.minimum(np.maximum(gap, -threshold), threshold)

    def over_gap(self, gap: Matrix, zeros: Array) -> Program:
        return Program(gap.shape[1], losses=(Loss("absolute", gap, zeros, self.weight),))


class L2Difference(DifferenceCost):
    """weight · ‖difference‖₂."""

    stored_as = "L2Difference"

    def norm(self, gap: Array) -> Array:
        return np.sqrt(np.square(gap).sum(axis=-1))

    def shrink(self, penalty: float | Array, gap: Array) -> Array:
        if self.weight == 0:
            return gap
        return gap - gap / (1 + ball_multiplier(penalty, penalty * gap, self.weight) * penalty)

    def over_gap(self, gap: Matrix, zeros: Array) -> Program:
        rows, size = gap.shape
        norm = GroupNorm(size + np.arange(rows), self.weight)
        return Program(size + rows, groups=(norm,), E=stack([gap.T, -identity(rows)]).T, e=zeros)


@dataclass(frozen=True)
class OwnCost(Link):
    """One agent's own cost on a link, which its neighbour does not know. Both ends' terms are added.

    `program` is over (mine, theirs, private variables), and `value(mine, theirs)` its least over the last.
    """

    stored_as = "OwnCost"
    program: Program
    value: Callable[[Array, Array], float] = field(compare=False)
    unsimplified: Program | None = field(default=None, compare=False)
    """The program as checkpoints of format 1 know it, where a run goes on from one."""
    is_set: ClassVar[bool] = False

    def prox(self, penalty: float | Array, ends: Array) -> Array:
        raise TypeError("one end alone cannot take the step of a link with a cost of each end's own")


SETS: dict[str, type[Link]] = {"equal": Equal, "sum": Sum, "sum-at-most": SumAtMost, "distance": Distance}
COSTS: dict[str, type[Link]] = {
    "squared-difference": SquaredDifference,
    "l1": L1Difference,
    "l2": L2Difference,
}
"""Both map the user's word for a kind to its class."""


def cost_at_one_end(link: Link, width: int) -> Program:
    """An end's share of the link's cost, over (mine, theirs, private variables). A common cost is halved."""
    if isinstance(link, OwnCost):
        return link.program
    assert isinstance(link, DifferenceCost)
    eye = np.eye(width)
    half = replace(link, weight=link.weight / 2)
    if isinstance(link, SquaredDifference):  # as a quadratic term, it has a constant Hessian for the solvers
        return Program(2 * width, P=2 * half.weight * np.block([[eye, -eye], [-eye, eye]]))
    if isinstance(link, L1Difference):
        # The last third of the variables is the gap.
        tied = Program(3 * width, E=np.hstack([eye, -eye, -eye]), e=np.zeros(width))
        return replace(tied, l1=np.repeat([0.0, 0.0, half.weight], width))
    return half.over([eye, eye])
