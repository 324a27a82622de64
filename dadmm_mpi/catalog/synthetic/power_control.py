"""Transmit powers in a wireless network, where linked agents interfere with each other.

    minimize  Σ_i (price·p_i + 1/SINR_i),    SINR_i = gain_i p_i / (noise + Σ_j leak_ij p_j),    p_i ≤ 1

In x_i = log p_i this is convex, and each term leak_ij p_j / (gain_i p_i) is agent i's own cost on a link. Cao
and Liu name the application in Section II-A of "Distributed Linearized ADMM for Network Cost Minimization".
The model and the data are ours.
"""

from functools import partial

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.catalog.base import ProblemKind, Section, Solution, SolutionRow
from dadmm_mpi.catalog.common.keys import Positive
from dadmm_mpi.catalog.common.seeded_data import common_rng
from dadmm_mpi.problems.links import OwnCost
from dadmm_mpi.problems.local import LocalProblem, Node
from dadmm_mpi.program.program import Loss, Program


class PowerControl(ProblemKind):
    """The kind `power-control`: each agent's gain, and what leaks to it from each neighbour, are drawn."""

    class Settings(Section):
        """The keys under `problem`; docs/problems.md describes them."""

        noise: Positive = 0.05
        price: Positive = 0.2
        interference: Positive = 0.05

    default_agents = 12
    is_public = True

    def gain(self, agent: int) -> float:
        """The gain from an agent's transmitter to its own receiver: between 0.1 and 1."""
        return float(10 ** common_rng(self.seed, 0, agent).uniform(-1, 0))

    def leak(self, agent: int, source: int) -> float:
        """The gain from a neighbour's transmitter to the agent's receiver: 0.1 to 1 times `interference`."""
        return self.settings.interference * float(common_rng(self.seed, 1, agent, source).uniform(0.1, 1))

    def local(self, node: Node) -> LocalProblem:
        gain = self.gain(node.index)
        logs = np.log([self.settings.price, self.settings.noise / gain])
        program = Program(1, losses=(Loss("exp", np.array([[1.0], [-1.0]]), logs),), upper=np.zeros(1))
        links = {j: _interference(self.leak(node.index, j) / gain) for j in node.neighbors}
        return LocalProblem(program, links=links)

    def table(self, solution: Solution) -> list[SolutionRow]:
        picture = self.picture(solution)
        rows = np.transpose([picture["gain"], picture["power"], picture["alone"]]).tolist()
        return [
            {"agent": i, "gain": g, "power": p, "power_alone": alone} for i, (g, p, alone) in enumerate(rows)
        ]

    def picture(self, solution: Solution) -> dict[str, Array]:
        """Per agent its `gain`, its `power`, and the power that would be best if it were `alone`."""
        gain = np.array([self.gain(agent) for agent in range(len(solution.x))])
        alone = np.minimum(np.sqrt(self.settings.noise / (self.settings.price * gain)), 1)
        return {"gain": gain, "power": np.exp(np.ravel(solution.x)), "alone": alone}


def _interference(ratio: float) -> OwnCost:
    loss = Loss("exp", np.array([[-1.0, 1.0]]), np.log([ratio]))
    return OwnCost(Program(2, losses=(loss,)), partial(_relative_power, ratio))


def _relative_power(ratio: float, mine: Array, theirs: Array) -> float:
    return ratio * float(np.exp(theirs - mine).sum())
