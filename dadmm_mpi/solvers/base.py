"""What every local solver does."""

from abc import ABC, abstractmethod

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.solvers.metric import Weight


class SolverError(Exception):
    """A local program could not be solved."""


class Infeasible(SolverError):
    """The program's constraints cannot be met."""


class Unbounded(SolverError):
    """The program's cost has no lower bound."""


class Solver(ABC):
    """The step  argmin over the program's set of  cost(x) + ½‖Ax − target‖² in the norm of `weight`.

    On one-sided rows only the excess max(Ax − target, 0) counts. A solver is set up once for a program and
    its A, and refactors only when the weight changes.
    """

    tolerance = 1e-10
    """The relative accuracy asked of an iterative solver. The runtime ties it to the outer residual."""

    error = 0.0
    """How far the last x is from stationary, relative to the terms of the gradient. 0 for exact solvers."""

    @abstractmethod
    def solve(self, weight: Weight, target: Array) -> Array:
        """The minimizer, as a new array. `target` is flat, and a diagonal weight is read as flat."""

    def memory(self) -> Array:
        """The warm start, as a flat array of floats."""
        return np.empty(0)

    def restart(self, memory: Array) -> None:  # noqa: B027
        """Drop all hidden state and go on from `memory`, bit for bit as a new solver given it would."""
