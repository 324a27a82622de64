"""`pdc-admm` and `randomized-pdc-admm`: Chang's proximal dual consensus ADMM."""

from typing import Any

import numpy as np

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.algorithms.coupled.dc_admm import DcAdmm, State, inner_option
from dadmm_mpi.algorithms.options import AUTO, Option
from dadmm_mpi.algorithms.rule import Traits
from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import SettingError
from dadmm_mpi.program.metric import Weight

_STEPS_TO_MULTIPLIERS = 30  # other rules hold no z_i, so a warm start finds it by the method of multipliers
_SOFTNESS = 0.1  # of the paper's τ = c: a soft polyhedron can stall a run, and a stiff one costs little


class _OneOrEach(Option):
    """One number for all agents, or a list with one for each."""

    def accept(self, value: Any, place: tuple[str, ...]) -> Any:
        if isinstance(value, list):
            return [Option(1.0, above=self.above).accept(number, place) for number in value]
        return super().accept(value, place)


class PdcAdmm(DcAdmm):
    """DC-ADMM with each agent's polyhedron Gx ≤ h as a soft constraint, which makes the step cheap.

        x_i ← argmin f_i(x) + (w/2) ‖A_i x − v‖² + (1/2τ) ‖max(G_i x − h_i + τ z_i, 0)‖²
        z_i ← max(z_i + (G_i x_i − h_i)/τ, 0)

    and the rest as in `dc-admm`. τ is `tau`. Algorithm 1 of Chang, "A Proximal Dual Consensus ADMM Method for
    Multi-Agent Constrained Optimization", with the slack r_i eliminated.
    """

    name = "pdc-admm"
    needs = "soft step"
    penalty_shape = "diagonal"

    tau: Any = _OneOrEach(AUTO, above=0)
    inner: dict[str, Any] = inner_option(("bsum", "fista"), "curvature")

    def at_solution(self, agent: Agent, state: State, edges: Array) -> State:
        usage, subgradient = agent.start
        w = 1 / (self.penalty * (2 * agent.degree))
        z = state.z
        for _ in range(_STEPS_TO_MULTIPLIERS if agent.soft_rows else 0):
            _, z = self.solve(agent, w, usage + subgradient / w, z)
        return super().at_solution(agent, state._replace(z=z), edges)

    def solve(self, agent: Agent, w: Weight, v: Array, z: Array) -> tuple[Array, Array]:
        tau = self.tau[agent.index] if isinstance(self.tau, list) else self.tau
        usage, excess = agent.solve_softly(w, v, tau, z)
        return usage, np.maximum(z + excess / tau, 0)

    def check(self, traits: Traits) -> None:
        super().check(traits)
        if isinstance(self.tau, list) and len(self.tau) != traits.graph.size:
            raise SettingError(
                ("algorithm", "tau"), f"has {len(self.tau)} numbers for {traits.graph.size} agents"
            )

    def automatic_options(self, agent: Agent, tuning: bool) -> dict[str, Any]:
        return {"tau": agent.in_polyhedron_units(_SOFTNESS * self.penalty) if tuning else self.penalty}


class RandomizedPdcAdmm(PdcAdmm):
    """PDC-ADMM in which only the agents that are on, and the links that are up, update.

    Algorithm 3 of the same paper. When nothing fails it is `pdc-admm`, so the two share their code.
    """

    name = "randomized-pdc-admm"
