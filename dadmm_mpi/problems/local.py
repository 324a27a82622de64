"""What one agent owns."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.problems.links import Link
from dadmm_mpi.program.program import Program

Form: TypeAlias = Literal["consensus", "coupled", "network", "shared"]


@dataclass(frozen=True)
class Node:
    """An agent's place in the network: all that its model is told."""

    index: int
    count: int
    neighbors: tuple[int, ...]
    seed: int = 0

    @cached_property
    def rng(self) -> np.random.Generator:
        """Random numbers that depend on the seed and this agent alone."""
        return np.random.default_rng([self.seed, 1, self.index])


@dataclass(frozen=True)
class Coupling:
    """This agent's part of Σ (A x − b) = 0, or ≤ 0 on the rows that `inequality` marks."""

    A: Matrix
    b: Array
    inequality: Array


class Scale(NamedTuple):
    """What a model knows of the entries that it shares. It only chooses the first penalty."""

    curvature: Array
    """A typical slope of the cost over a typical value."""
    size: Array
    """A typical value."""


@dataclass(frozen=True)
class LocalProblem:
    """An agent's cost and set, and how it is tied to the others.

    The user's variable is the first entries of the program's x, reshaped (row-major) to `shape`; the rest is
    private. Matrices here span all of x.

    - consensus: nothing else is given. All agents agree on the variable.
    - coupled: `coupling`.
    - network: `links[j]` is a cost on this agent's variable and neighbour j's.
    - shared: `shared[j] @ x` and neighbour j's counterpart lie in the set `links[j]` (equal where missing).
      A neighbour left out of `shared` shares nothing.
    - shared, in blocks: chosen when any agent has a `block`. That set holds the owner's `shared[own index]`
      and, of each neighbour that has one, its `shared[owner]`.
    """

    program: Program
    shape: tuple[int, ...] | None = None
    coupling: Coupling | None = None
    links: Mapping[int, Link] | None = None
    shared: Mapping[int, Matrix] | None = None
    block: Link | None = None
    scales: Mapping[int, Scale] | None = None
    """Of `shared[j]`, for each j. Without them, they are guessed from the data."""

    @property
    def form(self) -> Form:
        if self.coupling is not None:
            return "coupled"
        if self.shared is not None:
            return "shared"
        return "consensus" if self.links is None else "network"

    @property
    def public(self) -> int:
        """The number of entries in the user's variable."""
        return self.program.size if self.shape is None else math.prod(self.shape)

    def variable(self, x: Array) -> Array:
        """The user's variable within x."""
        return x if self.shape is None else x[: self.public].reshape(self.shape)
