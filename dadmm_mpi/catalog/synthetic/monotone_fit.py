"""Fitting a falling signal by a sum of curves that never rise, with one curve per agent.

    minimize  ‖Σ_i A_i x_i − b‖² + l1 Σ_i ‖x_i‖₁    subject to  C_i x_i ≤ 0

A_i holds agent i's basis functions at the grid's points, and C_i their slopes: the example under equation 3
of Chang, "A Proximal Dual Consensus ADMM Method for Multi-Agent Constrained Optimization". The data are ours.
The bases are smooth steps, broad for agent 0 and sharp for the last, and b is a ramp with drops and noise.
"""

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.catalog.base import ProblemKind, Section, Solution, SolutionRow
from dadmm_mpi.catalog.common.keys import Count, NonNegative
from dadmm_mpi.catalog.common.seeded_data import check_size, common_rng
from dadmm_mpi.catalog.synthetic.coupled_least_squares import with_residual
from dadmm_mpi.problems.local import LocalProblem, Node
from dadmm_mpi.program.program import Program

_BROADEST, _SHARPEST = 0.15, 0.01  # a step's width, on a grid from 0 to 1
_DROPS = 3


class MonotoneFit(ProblemKind):
    """The kind `monotone-fit`: each agent draws where its steps lie, and all draw the signal alike."""

    class Settings(Section):
        """The keys under `problem`; docs/problems.md describes them."""

        dimension: Count = 8
        samples: Count = 40
        noise: NonNegative = 0.1
        l1: NonNegative = 0.1

    default_agents = 4
    is_public = True

    def _signal(self) -> tuple[Array, Array]:
        """The grid, and b on it."""
        rng = common_rng(self.seed)
        grid = np.linspace(0, 1, self.settings.samples)
        drops = (grid[:, None] < rng.uniform(0.1, 0.9, _DROPS)) @ rng.uniform(0.2, 0.6, _DROPS)
        return grid, 1 - grid + drops + self.settings.noise * rng.standard_normal(len(grid))

    def _basis(self, index: int, count: int) -> tuple[Array, Array]:
        """The steps and their slopes, a column each; the slopes are in units of the steepest."""
        size = self.settings.dimension
        rng = Node(index, count, (), self.seed).rng
        centres = (np.arange(size) + rng.random()) / size
        width = np.geomspace(_BROADEST, _SHARPEST, count)[index]
        t = (self._signal()[0][:, None] - centres) / width
        return 0.5 - np.arctan(t) / np.pi, -1 / (1 + t**2)

    def local(self, node: Node) -> LocalProblem:
        keys = self.settings
        check_size(2 * keys.samples * (keys.dimension + keys.samples))
        A, C = self._basis(node.index, node.count)
        program = Program(keys.dimension, l1=np.full(keys.dimension, keys.l1), G=C, h=np.zeros(keys.samples))
        return with_residual(program, A, self._signal()[1], node)

    def table(self, solution: Solution) -> list[SolutionRow]:
        picture = self.picture(solution)
        columns = picture["grid"], picture["signal"], np.nansum(picture["curves"], axis=0)
        return [{"u": u, "signal": b, "fit": fit} for u, b, fit in np.transpose(columns).tolist()]

    def picture(self, solution: Solution) -> dict[str, Array]:
        """The `grid`, the `signal` on it, and the `curves`: agents × samples."""
        curves = [self._basis(index, len(solution.x))[0] @ x for index, x in enumerate(solution.x)]
        grid, signal = self._signal()
        return {"grid": grid, "signal": signal * solution.is_present.mean(), "curves": np.array(curves)}
