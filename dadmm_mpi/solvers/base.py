"""The interface of a local solver, and the ways in which a step can fail."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextvars import ContextVar
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program.metric import Weight
from dadmm_mpi.program.program import Program

MEMORY_LAYOUT = 3
"""The version of what `Solver.memory` returns, which a checkpoint stores. Under another, solvers start cold.

Raise it when a solver's memory changes, or when a program gets another solver than before.
"""

_TOLERANCE = 1e-10  # until the runtime sets one: as good as exact, and well above rounding


class SolverError(Exception):
    """A local program could not be solved."""


class Infeasible(SolverError):
    """The program's constraints cannot be met, by a solver's word. A status needs a proof."""


class Unbounded(SolverError):
    """The program's cost has no lower bound, by a solver's word."""


class Undecided(SolverError):
    """Every method has failed on a program that may well have a solution."""


class Abandoned(Exception):
    """The run was asked to stop during a step. This is no SolverError, so no other method is tried."""


stop_requested = ContextVar[Callable[[], bool]]("stop_requested", default=bool)
"""Whether to abandon the step in progress. The runtime sets it; solvers ask through `should_stop`."""


def should_stop() -> bool:
    """Whether to abandon the step. This is for a library's callback, which must not raise."""
    return stop_requested.get()()


def check_stop() -> None:
    """Raises Abandoned if asked to. Call it in each turn of an inner loop, and after a library's solve."""
    if should_stop():
        raise Abandoned


class MethodUse(NamedTuple):
    """How many steps a method took, and how many of these it took because another had failed."""

    steps: int = 0
    fallbacks: int = 0


class Subproblem(NamedTuple):
    """What stays the same from step to step. See `Solver` for the step."""

    program: Program
    A: Matrix | None = None
    """None is the identity."""
    one_sided: Array | None = None
    """Marks the rows of A on which only an excess over the target counts."""


class Solver(ABC):
    """The step  argmin over the program's set of  cost(x) + ½‖Ax − target‖² in the norm of `weight`.

    On one-sided rows only the excess max(Ax − target, 0) counts. A solver is made once for a `Subproblem`.

    Only `solve` is required. Without the rest, a solver counts as exact, carries nothing from step to step,
    takes one agent at a time, and is made anew when the program changes. `choose.py` lists the solvers.
    """

    tolerance = _TOLERANCE
    """The relative accuracy asked of an iterative solver. The runtime ties it to the outer residual."""

    error = 0.0
    """How far the last x is from stationary, relative to the terms of the gradient. 0 for exact solvers."""

    method = "direct"
    """What the summary calls this solver's own method, in plain words that stay the same across releases."""

    takes_stacks = False
    """Whether it takes a stack of programs, with a row of the target and of x for each, and has no memory."""

    steps = 0
    """The steps since the solver was made. Like all of `usage`, it survives `restart` and moves no result."""

    @abstractmethod
    def solve(self, weight: Weight, target: Array) -> Array:
        """The minimizer, as a new array. `target` is flat, and a diagonal weight is read as flat.

        Raises SolverError if there is none to be found.
        """

    def memory(self) -> Array:
        """All that carries over to the next step, as a flat array of floats. Checkpoints store it."""
        return np.empty(0)

    def restart(self, memory: Array) -> None:  # noqa: B027
        """Drop all hidden state and go on from `memory`, bit for bit as a new solver given it would."""

    def update_vectors(self, program: Program) -> bool:
        """Go on with a program that differs only in q, its bounds and its terms' offsets. False if it cannot.

        After False, the solver takes no further step.
        """
        return False

    def take_warm_start(self, earlier: Self) -> None:  # noqa: B027
        """Start from the solver of an earlier program with the same variables and rows, but other data.

        The earlier solution may lie outside the new set, and is no proof that this has a point.
        """

    def usage(self) -> dict[str, MethodUse]:
        """The methods that took this solver's steps. A step counts once, for the method that finished it."""
        steps, fallbacks = self._credited.get(self.method, MethodUse())
        uncredited = self.steps - sum(use.steps for use in self._credited.values())
        uses = {**self._credited, self.method: MethodUse(steps + max(uncredited, 0), fallbacks)}
        return {method: use for method, use in uses.items() if use.steps}

    def forget_usage(self) -> None:
        """Counts from zero again, for another run."""
        self.steps = 0
        self._credited.clear()

    def credit(self, method: str, fell_back: bool = False) -> None:
        """Counts the present step for `method`, and not for the solver's own."""
        steps, fallbacks = self._credited.get(method, MethodUse())
        self._credited[method] = MethodUse(steps + 1, fallbacks + fell_back)

    @cached_property
    def _credited(self) -> dict[str, MethodUse]:
        return {}
