"""A polyhedron around a large program with a sparse solution, by the method of multipliers.

    x ← the step with  (σ/2) ‖max(Gx − h + z/σ, 0)‖²  in place of Gx ≤ h, and likewise for Ex = e
    z ← max(z + σ(Gx − h), 0)

Newton's method takes each such step. z carries over to the next target, so that few rounds are needed.
"""

from typing import Self

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program.compose import box, without_rows
from dadmm_mpi.program.matrices import compact, norms, positive, scaled, split_blocks, stack
from dadmm_mpi.program.metric import Metric
from dadmm_mpi.program.numbers.scale import stiffness, typical_sizes
from dadmm_mpi.solvers.base import Subproblem
from dadmm_mpi.solvers.conic.solver import WithFallback
from dadmm_mpi.solvers.projected_newton.solver import ProjectedNewton

_FIRST_PENALTY = 10.0  # of a row, relative to the step's curvature across it
_MOST_PENALTY = 1e7  # beyond it, Newton's system loses too many digits
_GROWTH = 10.0  # each such factor speeds the rounds up as much
_PATIENCE = 3  # rounds at one penalty
_MOST_ROUNDS = 60  # then the set may be empty, and Clarabel takes over
_LEAST_VIOLATION = 1e-12  # rounding keeps the rounds from reaching less


class MethodOfMultipliers(WithFallback):
    """The rounds above, with a σ that grows while they are slow."""

    method = "method of multipliers"

    def __init__(self, subproblem: Subproblem) -> None:
        super().__init__(subproblem)
        program = self.program
        blocks = (program.G, program.h, 0.0), (program.E, program.e, -np.inf)
        matrices, (self._side, self._floor) = split_blocks(blocks)
        self._matrix = compact(stack(matrices))
        self._cost_curvature = np.nan_to_num(stiffness(program, typical_sizes(program)))
        self._x = self._newton_for(self.A).memory()
        self._z = np.zeros(len(self._side))
        self._penalty = _FIRST_PENALTY
        self._newton: ProjectedNewton | None = None

    def take_warm_start(self, earlier: Self) -> None:
        self._x = np.clip(earlier._x, *box(self.program))
        self._z = earlier._z
        self._penalty = earlier._penalty

    def _newton_for(self, rows: Matrix) -> ProjectedNewton:
        one_sided = np.concatenate([self.one_sided, self._floor == 0])
        return ProjectedNewton(Subproblem(without_rows(self.program), stack([rows, self._matrix]), one_sided))

    def prepare(self) -> None:
        curvature = self._cost_curvature + norms(scaled(self.rows, np.sqrt(self.row_weights)), 0) ** 2
        self._units = positive(curvature) ** -0.5
        self._lengths = positive(norms(scaled(self._matrix, 1.0, self._units), 1))
        self._newton = self._newton_for(self.rows)
        self._newton.restart(self._x)
        self._set_penalty(self._penalty)

    def _set_penalty(self, penalty: float) -> None:
        self._penalty = penalty
        self._sigma = penalty / self._lengths**2
        self._weights = Metric(np.concatenate([self.row_weights, self._sigma]))

    def step(self, target: Array) -> Array:
        newton = self._newton
        row_target = self.row_target(target)
        assert newton is not None
        newton.tolerance = self.tolerance
        newton.extra_q = self.extra_q
        for count in range(1, _MOST_ROUNDS):
            x = newton.solve(self._weights, np.concatenate([row_target, self._side - self._z / self._sigma]))
            z = np.maximum(self._z + self._sigma * (self._matrix.dot(x) - self._side), self._floor)
            miss = np.abs((z - self._z) / self._sigma)
            terms = np.abs(self._side) + self._lengths * np.sqrt(np.mean((x / self._units) ** 2))
            self._x = x
            self._z = z
            self.error = max(newton.error, (miss / positive(terms)).max())
            if (miss <= max(self.tolerance, _LEAST_VIOLATION) * terms).all():
                return x.copy()
            if count % _PATIENCE == 0 and self._penalty < _MOST_PENALTY:
                self._set_penalty(self._penalty * _GROWTH)
        self._z = np.zeros(len(z))
        self._set_penalty(_FIRST_PENALTY)
        return self.fall_back(target)

    def memory(self) -> Array:
        return np.concatenate([[self._penalty], self._x, self._z])

    def restart(self, memory: Array) -> None:
        self._x, self._z = np.split(memory[1:].copy(), [self.program.size])
        self._penalty = float(memory[0])
        if self._newton is not None:
            self._newton.restart(self._x)
            self._set_penalty(self._penalty)
