"""What Newton's method and Clarabel need to know of a convex function g."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.solvers.conic.form import ConicForm
from dadmm_mpi.solvers.thresholds import LAST_BITS

_MOST_ROOT_STEPS = 100  # bisection alone would be done by then
_ROOT_ACCURACY = 1e-9  # of Newton's last step, which leaves the square of this
_FREE_STEPS = 4  # after so many, a step that shrinks too little yields to bisection
_SHRINK = 0.7
_NARROW = 1e-6  # times the accuracy: a bracket this narrow ends the search
_LEAST_SLOPE = 1e-200  # so that a flat function gives a long step, and no division by 0


class Jacobian:
    """For each block, the symmetric matrix  diag(diagonal) + Σ_k strengths[k] · d_k d_kᵀ.

    `diagonal` has the shape (blocks, length). `vectors` holds the directions d, as (blocks, rank, length).
    """

    def __init__(self, diagonal: Array, strengths: Array | None = None, vectors: Array | None = None) -> None:
        self.diagonal = diagonal
        self._directions = vectors
        self.strengths = diagonal[:, :0] if strengths is None else strengths

    def directions(self) -> Array:
        """They exist only where there are strengths."""
        assert self._directions is not None
        return self._directions

    def along(self, blocks: Array) -> Array:
        """The components along the directions, of the columns of a matrix for each block."""
        return self.directions() @ blocks

    def times(self, v: Array) -> Array:
        """The product with each block's row of v."""
        if not self.strengths.size:
            return self.diagonal * v
        directions = self.directions()
        along = self.strengths * np.einsum("bkl,bl->bk", directions, v)
        return self.diagonal * v + np.einsum("bkl,bk->bl", directions, along)

    def apply(self, function: Callable[[Array], Array], factor: Array) -> None:
        """Maps each eigenvalue to factor·function(it). It needs orthonormal directions, a flat diagonal."""
        before = self.diagonal
        self.diagonal = factor * function(self.diagonal)
        if self.strengths.size:
            self.strengths = factor * function(before[:, :1] + self.strengths) - self.diagonal[:, :1]


Response: TypeAlias = tuple[Array, Callable[[], Jacobian]]
"""A subgradient, and how to work out its derivative."""


class Term(ABC):
    """A sum of functions of consecutive blocks of t. Arguments have a row per block."""

    length = 1
    """The entries of a block."""
    rank = 0
    """The directions of a block's Jacobian."""
    is_smooth = False
    is_homogeneous = False
    """Whether g(c·t) = c·g(t) for all c > 0."""

    @abstractmethod
    def respond(self, u: Array, sigma: Array) -> Response:
        """The f = u − σs with f ∈ ∂g(s), which is the proximal map of σg*. For a smooth term, ∇g(u)."""

    @abstractmethod
    def add_to(self, form: ConicForm, t: Array) -> None:
        """Adds g to the form, in which `t` holds the columns of its argument."""

    def forget(self) -> None:  # noqa: B027
        """Drops what it has kept from earlier calls."""


class Weighted(Term):
    """A term with a positive weight for each block."""

    def __init__(self, weight: Array, length: int = 1) -> None:
        self.weight = weight[:, None]
        self.length = length


def root(function: Callable[[Array], tuple[Array, Array]], start: Array, low: Array, high: Array) -> Array:
    """Where each entry turns positive, by Newton's method in a bracket. `function` also gives slopes."""
    x = np.minimum(np.maximum(start, low), high)
    last = np.array(np.inf)
    for count in range(_MOST_ROOT_STEPS):
        value, slope = function(x)
        step = value / np.maximum(slope, _LEAST_SLOPE)
        size = np.abs(step)
        is_above = value > 0
        low = np.where(is_above, low, x)
        high = np.where(is_above, x, high)
        is_done = np.minimum(size, (high - low) / _NARROW) <= _ROOT_ACCURACY + LAST_BITS * np.abs(x)
        newton = np.minimum(np.maximum(x - step, low), high)
        if is_done.all():
            return newton
        is_useful = is_done | ((size < high - low) & ((size < _SHRINK * last) | (count < _FREE_STEPS)))
        x = np.where(is_useful, newton, (low + high) / 2)
        last = size
    return x
