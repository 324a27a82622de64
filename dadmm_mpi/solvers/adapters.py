"""Solvers that fit another solver to a use that it was not written for."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Self

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program.compose import or_zeros
from dadmm_mpi.program.metric import Metric, Weight
from dadmm_mpi.program.program import Program
from dadmm_mpi.solvers.base import Solver, Subproblem
from dadmm_mpi.solvers.prepared import PreparedSolver


class Opaque(PreparedSolver):
    """Gives any `Solver` what the rest of this package expects: a count of its steps, and `extra_q`."""

    def __init__(self, subproblem: Subproblem, solver: Solver, make: Callable[[Subproblem], Solver]) -> None:
        """`make` gave the `solver` for the `subproblem`, and gives another when the linear cost changes."""
        super().__init__(subproblem)
        self._given = subproblem
        self._solver = solver
        self._make = make
        self._has_extra_q = False
        self.method = solver.method
        self.takes_stacks = solver.takes_stacks

    def set_weight(self, weight: Weight) -> None:
        self.weight = weight

    def step(self, target: Array) -> Array:
        if self.extra_q is not None or self._has_extra_q:
            self._apply_extra_q()
        self._solver.tolerance = self.tolerance
        x = self._solver.solve(self.weight, target)
        self.error = self._solver.error
        return x

    def _apply_extra_q(self) -> None:
        size = self.program.size
        program = replace(self.program, q=or_zeros(self.program.q, size) + or_zeros(self.extra_q, size))
        if not self._solver.update_vectors(program):
            self._solver = self._make(self._given._replace(program=program))
        self._has_extra_q = self.extra_q is not None

    def memory(self) -> Array:
        return self._solver.memory()

    def restart(self, memory: Array) -> None:
        self._solver.restart(memory)

    def update_vectors(self, program: Program) -> bool:
        self.set_program(program)
        return self._solver.update_vectors(program)

    def take_warm_start(self, earlier: Self) -> None:
        if type(earlier._solver) is type(self._solver):
            self._solver.take_warm_start(earlier._solver)


class WithDiagonalWeight(PreparedSolver):
    """A closed form that needs a diagonal weight. A dense one couples the variables, so another steps in."""

    _closed_form: Callable[[Array], Array]

    def __init__(self, subproblem: Subproblem, make_other: Callable[[Subproblem], PreparedSolver]) -> None:
        super().__init__(subproblem)
        self._make_other = make_other
        self._other: PreparedSolver | None = None
        self._other_memory = np.empty(0)  # until the other solver is made

    def set_weight(self, weight: Weight) -> None:
        if not (isinstance(weight, Metric) and weight.dense):
            self._other = None
            super().set_weight(weight)
        elif self._other is None:
            self._other = self._make_other(Subproblem(self.program, self.A))
            if len(self._other_memory):
                self._other.restart(self._other_memory)
        self.weight = weight

    def step(self, target: Array) -> Array:
        if self._other is None:
            return self._closed_form(target)
        x = self.delegate(self._other, target)
        self.credit(self._other.method)
        return x

    def memory(self) -> Array:
        return self._other_memory if self._other is None else self._other.memory()

    def restart(self, memory: Array) -> None:
        self._other_memory = memory.copy()
        if self._other is not None and len(memory):
            self._other.restart(memory)
        elif self._other is not None:
            self._other = self.weight = None


class OneByOne(Solver):
    """A stack of programs whose solver takes only one at a time. A weight may have a row per agent.

    It is for one-off questions only, as it has no `memory` to save.
    """

    def __init__(self, make: Callable[[int], Solver]) -> None:
        """`make` gives the solver of the program at a position, once it is needed."""
        self._solver_at = cache(make)
        self._weight: Weight | None = None
        self._agent_weights: list[Weight] = []

    def solve(self, weight: Weight, target: Array) -> Array:
        if weight is not self._weight:
            self._weight = weight
            self._agent_weights = [weight] * len(target)
            if isinstance(weight, Metric) and not weight.dense and weight.values.ndim > 1:
                self._agent_weights = list(map(Metric, np.moveaxis(weight.values, -2, 0)))
        return np.array(
            [self._solver_at(k).solve(self._agent_weights[k], row) for k, row in enumerate(target)]
        )
