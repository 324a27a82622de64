"""The term for a cost that is known only by its values and gradients, and what can be learned of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program.matrices import positive
from dadmm_mpi.program.terms.base import OnEntries
from dadmm_mpi.program.terms.kinds import KINDS, Traits

DOUBLE_PRECISION = 2.0**-52
NOT_REPEATABLE = (
    "gives different answers for the same point. Draw any random numbers, such as a minibatch, once and "
    "outside the function, and let it keep no state"
)
_NO_ROUNDING = 1e-4  # of a value or a gradient: a sum taken in another order differs by less
_STEP = 1e-4  # of a variable's size; longer for a function with few digits
_SHRINK = 8.0  # of that step, near the domain's edge
_MOST_SHRINKS = 7  # this also caps the curvature that is seen
_AGREE = 0.2  # two quotients this close show that the step is short enough
_SUM_ROUNDINGS = 4.0  # times a function's precision: what a difference of two gradients may be off by
_PROBES = 4, 4, 8  # random directions in each round of equilibration
_RIDGE = 1e-9  # of the slopes and curvatures: keeps a model's step finite where the cost is flat
_LEAST_CURVATURE = 1e-30
_LOST = 1e-10  # of the values: a difference this small may be rounding alone
_LOST_ROUNDINGS = 1e3  # the same, in multiples of a function's precision
_ENOUGH = 0.9  # of the decrease that a model promises: what the true curvature may take away
_MOST_HALVINGS = 200  # a step on a nearly flat model can be astronomically long


@dataclass(frozen=True)
class Smooth(OnEntries):
    """The cost function(x[indices]), which is convex and differentiable inside its domain."""

    field = "smooth"
    function: Callable[[Array], tuple[float, Array]]
    """Gives the value and the gradient; outside the domain, infinity and zeros."""
    lower: Array
    upper: Array
    """Bounds beyond which the function is not asked."""
    sizes: Array
    """A guess at each entry's size."""
    points: Array
    """Rows near and far in the agent's set, at which it is finite. The first lies well inside."""
    curvature: Array
    linear: Array
    """Around the first point, the cost is roughly  Σ curvature·x²/2 + linear·x."""
    is_total: bool = True
    """Whether it was finite at every point of the set that was tried."""
    precision: float = DOUBLE_PRECISION
    """The relative rounding error of its gradient: about 1e-7 in single precision. No digest counts it."""

    @property
    def center(self) -> Array:
        """A point well inside the set and the domain."""
        return self.points[0]

    @property
    def traits(self) -> Traits:
        return KINDS["function"]

    def cost(self, x: Array) -> float:
        return np.nan_to_num(self.function(x[self.indices])[0], posinf=0.0)

    def add_subgradient(self, x: Array, total: Array) -> None:
        """Outside the domain, all of `total` becomes NaN."""
        value, gradient = self.function(x[self.indices])
        total[self.indices] += gradient
        if not value < np.inf:
            total[:] = np.nan

    def add_hessian(self, x: Array, total: Array) -> None:
        at = x[self.indices] if self.is_total else self.center
        total[np.ix_(self.indices, self.indices)] += full_hessian(self, at)


class Sample(NamedTuple):
    """The terms' sum at x. Outside the domain the value is infinite."""

    x: Array
    value: float
    gradient: Array
    precision: float = 0.0
    """That of the coarsest term."""

    @property
    def is_inside(self) -> bool:
        """Whether x is in the domain."""
        return self.value < np.inf


def sample(terms: Sequence[Smooth], x: Array) -> Sample:
    """Calls each term's function once."""
    total = 0.0
    gradient = np.zeros(len(x))
    for term in terms:
        value, term_gradient = term.function(x[term.indices])
        total += value
        gradient[term.indices] += term_gradient
    return Sample(x, total, gradient, precision_of_sum(terms))


def precision_of_sum(terms: Sequence[Smooth]) -> float:
    """The precision of the coarsest term; 0 if there is none."""
    return max((term.precision for term in terms), default=0.0)


def are_different_answers(first: tuple[float, Array], second: tuple[float, Array]) -> bool:
    """Whether two pairs of a value and a gradient differ by more than rounding."""
    if np.inf in (first[0], second[0]):
        return first[0] != second[0]
    pairs = (np.array(first[0]), np.array(second[0])), (first[1], second[1])
    return any(np.abs(one - other).max() > _NO_ROUNDING * np.abs(one).max() for one, other in pairs)


def centered(terms: Sequence[Smooth], x: Array) -> Array:
    """x with each term's entries at that term's center."""
    x = x.copy()
    for term in terms:
        x[term.indices] = term.center
    return x


def hessian_times(term: Smooth, x: Array, gradient: Array, direction: Array) -> Array:
    """The Hessian times a direction, by differences from the `gradient` at the term's entries `x`."""
    if not direction.any():
        return direction
    step = max(_STEP, term.precision ** (1 / 3)) / np.abs(direction / np.maximum(np.abs(x), term.sizes)).max()
    quotients: list[Array] = []
    for length in step / _SHRINK ** np.arange(_MOST_SHRINKS):
        if (quotient := _quotient(term, x, gradient, length * direction)) is None:
            continue
        quotients.append(quotient / length)
        if len(quotients) > 1:
            last, now = quotients[-2:]
            allowed = _AGREE * np.abs(now) + _SUM_ROUNDINGS * term.precision * np.abs(gradient) / length
            if np.abs(now - last) @ np.abs(direction) <= allowed @ np.abs(direction):
                return last
    curvatures = [quotient @ direction for quotient in quotients]
    is_at_edge = (np.diff(curvatures) > 0).all()  # and otherwise the shorter steps saw only rounding
    return quotients[-1 if is_at_edge else 0] if quotients else np.zeros(len(x))


def _quotient(term: Smooth, x: Array, gradient: Array, move: Array) -> Array | None:
    """The gradient's change over `move`. Entries that a bound blocks go the other way, in a second call."""
    is_blocked = (x + move < term.lower) | (x + move > term.upper)
    change = np.zeros(len(x))
    for sign, part in (1, move * ~is_blocked), (-1, move * is_blocked):
        if part.any():
            value, there = term.function(x + sign * part)
            if value == np.inf:
                sign = -sign
                value, there = term.function(x + sign * part)
            if value == np.inf:
                return None
            change += sign * (there - gradient)
    return change


def full_hessian(term: Smooth, x: Array) -> Array:
    """The Hessian at the term's entries `x`, made positive semidefinite."""
    gradient = term.function(x)[1]
    hessian = np.array([hessian_times(term, x, gradient, unit) for unit in np.eye(len(x))])
    if np.count_nonzero(hessian) == np.count_nonzero(hessian.diagonal()):
        return np.maximum(hessian, 0)
    lengths = np.sqrt(np.maximum(hessian.diagonal(), 0))
    values, vectors = np.linalg.eigh((hessian + hessian.T) / 2 / positive(np.outer(lengths, lengths)))
    root = lengths[:, None] * vectors * np.sqrt(np.maximum(values, 0))
    return root @ root.T


def diagonal_hessian(term: Smooth, x: Array) -> Array:
    """The diagonal that equilibrates the Hessian, from a few products. It is exact for a separable cost.

    After Bradley and Murray, "Matrix-free approximate equilibration".
    """
    gradient = term.function(x)[1]
    draws = np.random.default_rng(0)
    units = diagonal = np.maximum(np.abs(x), term.sizes)
    for count in _PROBES:
        probes = draws.choice([-1.0, 1.0], (count, len(x))) * units
        products = np.array([hessian_times(term, x, gradient, probe) for probe in probes])
        diagonal = np.sqrt(np.square(products).mean(axis=0)) / units
        units = 1 / np.sqrt(positive(diagonal, diagonal.max() or 1.0))
    return diagonal


def operator(term: Smooth, x: Array, units: Array) -> Callable[[Array], Array]:
    """The product with  diag(units) · Hessian · diag(units)."""
    gradient = term.function(x)[1]
    return lambda direction: units * hessian_times(term, x, gradient, units * direction)


def ridge(term: Smooth, at: Sample, diagonal: Array, damping: float = 0.0) -> Array:
    """What to add to the `diagonal` of a term's Hessian, so that a quadratic model has a least.

    With a `damping` of 1, the term's own slope moves no entry by more than its size.
    """
    sizes = np.maximum(np.abs(at.x[term.indices]), term.sizes)
    level = (np.abs(at.gradient[term.indices]) * sizes).max()
    return _RIDGE * (diagonal + level / sizes**2) + damping * level / sizes**2 + _LEAST_CURVATURE


def above_tangent(start: Sample, end: Sample) -> float:
    """How far the cost at `end` lies above the tangent at `start`, even where the values' digits run out."""
    move = end.x - start.x
    gap = end.value - start.value - start.gradient @ move
    most = (end.gradient - start.gradient) @ move
    is_reliable = 0 <= gap <= most and most > max(_LOST, _LOST_ROUNDINGS * start.precision) * abs(start.value)
    return float(gap if is_reliable else most / 2)


def backtrack(terms: Sequence[Smooth], start: Sample, end: Sample, promise: float) -> Sample | None:
    """The furthest point towards a model's minimizer `end` at which the whole objective is surely lower.

    With the cost replaced by its tangent, the objective falls by at least `promise` on the whole way.
    """
    move = end.x - start.x
    share = 1.0
    trial = end
    for _ in range(_MOST_HALVINGS):
        if trial.is_inside and above_tangent(start, trial) <= _ENOUGH * share * promise:
            return trial
        share /= 2
        if np.array_equal(nearer := start.x + share * move, start.x):
            break
        trial = sample(terms, nearer)
    return None
