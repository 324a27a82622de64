"""A LASSO that is split by columns, where each agent's weights lie in a polyhedron of its own.

    minimize  ‖Σ_i A_i x_i − b‖² + l1 Σ_i ‖x_i‖₁    subject to  C_i x_i ≤ d_i

From Chang, "A Proximal Dual Consensus ADMM Method for Multi-Agent Constrained Optimization", equations 2
and 3, where `dimension` is K, `samples` is L, `constraints` is P and `l1` is λ. He does not say how his data
are drawn. Here all are standard normal, unless `normalize` divides A by √L, so that its columns have about
length 1, or `bounds: uniform` draws d from U(0, 1), so that x = 0 is feasible. With `residual_agent`, agent 0
has no columns, and its variable is the residual: Chang's x₀.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from dadmm_mpi.arrays import Array
from dadmm_mpi.catalog.base import DirectMeasures, ProblemKind, Section, Solution
from dadmm_mpi.catalog.common.keys import Count, NonNegative, refuse
from dadmm_mpi.catalog.common.seeded_data import check_size, common_rng
from dadmm_mpi.catalog.synthetic.coupled_least_squares import residual_alone, with_residual
from dadmm_mpi.problems.local import LocalProblem, Node
from dadmm_mpi.program.program import Program


class ConstrainedLasso(ProblemKind):
    """The kind `constrained-lasso`: each agent draws its own A, C and d."""

    class Settings(Section):
        """The keys under `problem`; docs/problems.md describes them."""

        dimension: Count = 20
        samples: Count = 15
        constraints: Annotated[int, Field(ge=0)] = 10
        l1: NonNegative = 10.0
        normalize: bool = False
        bounds: Literal["normal", "uniform"] = "normal"
        residual_agent: bool = False

    default_agents = 10
    is_public = True

    def local(self, node: Node) -> LocalProblem:
        if self.settings.residual_agent and node.index == 0:
            if node.count == 1:
                raise refuse("residual_agent", cause="it needs another agent, to hold the columns")
            check_size(self.settings.samples**2)
            return residual_alone(self._response(), node)
        return with_residual(*self._draw(node), self._response(), node)

    def _response(self) -> Array:
        return common_rng(self.seed).standard_normal(self.settings.samples)

    def _draw(self, node: Node) -> tuple[Program, Array]:
        keys = self.settings
        normal = node.rng.standard_normal
        check_size((keys.samples + keys.constraints) * (keys.dimension + keys.samples))
        A = normal((keys.samples, keys.dimension)) / (np.sqrt(keys.samples) if keys.normalize else 1)
        program = Program(keys.dimension, l1=np.full(keys.dimension, keys.l1))
        if keys.constraints:
            bounds = normal if keys.bounds == "normal" else node.rng.random
            program = replace(
                program, G=normal((keys.constraints, keys.dimension)), h=bounds(keys.constraints)
            )
        return program, A

    def direct_measures(self, iterates: Sequence[Array]) -> DirectMeasures:
        """Chang's obj and Feas. The cost uses the true residual, and not agent 0's variable for it."""
        residual = -self._response()
        cost = np.zeros(len(iterates[0]))
        excess = np.zeros(len(iterates[0]))
        first = int(self.settings.residual_agent)
        for index, x in enumerate(iterates[first:], first):
            program, A = self._draw(Node(index, len(iterates), (), self.seed))
            residual = residual + x @ A.T
            cost += self.settings.l1 * np.abs(x).sum(axis=1)
            if program.G is not None:
                excess += np.maximum(x @ program.G.T - program.h, 0).mean(axis=1)
        return DirectMeasures(cost + np.square(residual).sum(axis=1), excess / (len(iterates) - first))

    def picture(self, solution: Solution) -> dict[str, Array]:
        """`weights`: agents × dimension."""
        first = int(self.settings.residual_agent)
        return {"weights": np.array(solution.x[first:])}
