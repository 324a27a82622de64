"""`dladmm`: the linearized method of Cao and Liu."""

from typing import Any

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.algorithms.network_form.dadmm import Dadmm
from dadmm_mpi.algorithms.options import AUTO, option
from dadmm_mpi.arrays import Array

_LINEARIZATION = 0.75  # of the Lipschitz constant; a gradient step is stable from a half on


class Dladmm(Dadmm):
    """DADMM with one gradient step in place of each minimization.

        x_i ← (c x_i − ∇f_i(x_i) + u)/(c + w), projected on X_i
        y_i ← (c y_i − Σ ∇_y g_ij + λ_i + ρ x_i)/(c + ρ)
        z_ij ← (c z_ij − ∇_z g_ij + μ_ij + ρ x_j)/(c + ρ)

    and the rest as in `dadmm`. c is `linearization`; left on auto, each agent takes three quarters of the
    Lipschitz constant of its own gradients. Algorithm 2 of Cao and Liu, "Distributed Linearized ADMM for
    Network Cost Minimization".
    """

    name = "dladmm"
    needs = "gradient"
    penalty_shape = "number"

    linearization: float = option(AUTO, at_least=0)

    def update_x(self, agent: Agent, x: Array, w: Any, u: Array) -> Array:
        c = self.linearization
        return agent.project((c * x - agent.gradient(x) + u) / (c + w), c + w)

    def update_copies(self, agent: Agent, copies: Array, targets: Array) -> Array:
        c = self.linearization
        rho = self.penalty
        return (c * copies - agent.link_gradient(copies) + rho * targets) / (c + rho)

    def automatic_options(self, agent: Agent, tuning: bool) -> dict[str, Any]:
        return {"linearization": _LINEARIZATION * max(agent.lipschitz, agent.link_costs.lipschitz)}
