"""Estimating one signal from every agent's measurements y_i = M_i x + noise.

    minimize  (1/N) Σ_i ‖M_i x − y_i‖²/2

M_i and y_i are standard normal, as in Liu, Guo, Wang and Wu, "A Distributed Parallel Optimization Algorithm
via ADMM", equation 39. The defaults are that paper's sizes.
"""

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.catalog.base import ProblemKind, Section, Solution, SolutionRow
from dadmm_mpi.catalog.common.keys import Count
from dadmm_mpi.catalog.common.seeded_data import check_size
from dadmm_mpi.problems.local import LocalProblem, Node
from dadmm_mpi.program.program import Loss, Program


class Sensing(ProblemKind):
    """The kind `sensing`: each agent draws its own measurements."""

    class Settings(Section):
        """The keys under `problem`; docs/problems.md describes them."""

        dimension: Count = 1
        samples: Count = 1

    default_agents = 9
    is_public = True

    def local(self, node: Node) -> LocalProblem:
        samples = self.settings.samples
        dimension = self.settings.dimension
        check_size(max(samples, dimension) * dimension)
        M = node.rng.standard_normal((samples, dimension))
        y = node.rng.standard_normal(samples)
        root = np.sqrt(node.count)
        return LocalProblem(Program(dimension, losses=(Loss("squared", M / root, -y / root),)))

    def table(self, solution: Solution) -> list[SolutionRow]:
        mean = solution.mean().tolist()
        return [{"entry": k, "estimate": value} for k, value in enumerate(mean)]

    def picture(self, solution: Solution) -> dict[str, Array]:
        """`estimates`: each agent's own, agents × dimension."""
        return {"estimates": np.array(solution.x)}
