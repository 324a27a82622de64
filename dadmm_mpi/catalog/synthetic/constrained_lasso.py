"""A LASSO that is split by columns, where each agent's weights lie in a polyhedron of its own.

    minimize  ‖Σ_i A_i x_i − b‖² + l1 Σ_i ‖x_i‖₁    subject to  C_i x_i ≤ d_i

All data is standard normal. From Chang, "A Proximal Dual Consensus ADMM Method for Multi-Agent Constrained
Optimization", equations 2 and 3, where `dimension` is K, `samples` is L, `constraints` is P and `l1` is λ.
"""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from dadmm_mpi.arrays import Array
from dadmm_mpi.catalog.base import Problem, Section, Solution
from dadmm_mpi.catalog.common.keys import Count, NonNegative
from dadmm_mpi.catalog.common.seeded_data import check_size, common_rng
from dadmm_mpi.catalog.synthetic.coupled_least_squares import with_residual
from dadmm_mpi.problems.local import LocalProblem, Node
from dadmm_mpi.program.program import Program


class ConstrainedLasso(Problem):
    """The kind `constrained-lasso`: each agent draws its own A, C and d."""

    class Settings(Section):
        """The keys under `problem`; docs/problems.md describes them."""

        dimension: Count = 20
        samples: Count = 15
        constraints: Annotated[int, Field(ge=0)] = 10
        l1: NonNegative = 10.0

    default_agents = 10
    is_public = True

    def local(self, node: Node) -> LocalProblem:
        keys, normal = self.settings, node.rng.standard_normal
        check_size((keys.samples + keys.constraints) * (keys.dimension + keys.samples))
        A = normal((keys.samples, keys.dimension))
        own = Program(keys.dimension, l1=np.full(keys.dimension, keys.l1))
        if keys.constraints:
            own = replace(own, G=normal((keys.constraints, keys.dimension)), h=normal(keys.constraints))
        return with_residual(own, A, common_rng(self.seed).standard_normal(keys.samples), node)

    def picture(self, solution: Solution) -> dict[str, Array]:
        """`weights`: agents × dimension."""
        return {"weights": np.array(solution.x)}
