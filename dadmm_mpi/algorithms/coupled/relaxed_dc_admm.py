"""`relaxed-dc-admm`: the default for the coupled form."""

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.algorithms.consensus.relaxed_admm import RelaxedAdmm, State
from dadmm_mpi.arrays import Array
from dadmm_mpi.program.metric import Weight


class RelaxedDcAdmm(RelaxedAdmm):
    """Relaxed ADMM on the prices; survives lost and late messages.

        w = ρ d_i        s = Σ_j z_ij
        x_i ← argmin f_i(x) + (1/2w) ‖A_i x − b_i + s‖²
        y_i = (A_i x_i − b_i + s) / w

    Messages and z are as in `relaxed-admm`, with the price y_i in place of x_i. At α = 1/2 and ρ = 2c this is
    Chang's DC-ADMM.
    """

    name = "relaxed-dc-admm"
    forms = ("coupled",)
    batched = True

    def init(self, agent: Agent) -> State:
        usage, subgradient = agent.start
        excess = (usage - agent.b) * subgradient.any(axis=-1, keepdims=True)
        return State(-subgradient, agent.per_neighbor(self.penalty * -subgradient - excess / agent.degree))

    def at_solution(self, agent: Agent, state: State, edges: Array) -> State:
        return State(state.x, self.penalty * state.x - edges)

    def update_x(self, agent: Agent, z: Array) -> Array:
        w = self.penalty * agent.degree
        target = agent.b - agent.sum(z)
        return (agent.solve(1 / w, target) - target) / w

    fixed_point = RelaxedAdmm.fixed_point

    def automatic_penalty(self, agent: Agent, curvature: Weight) -> Weight:
        return self.averaging_gain(agent) / curvature
