"""`dadmm`: the default for the network form."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.algorithms.messages import Exchange, Step
from dadmm_mpi.algorithms.options import Compression
from dadmm_mpi.algorithms.rule import FixedPoint, Rule
from dadmm_mpi.arrays import Array
from dadmm_mpi.program.metric import Weight

_STEPS_TO_OWN_PRICE = 30  # other rules hold no λ_i, so a warm start finds it by the method of multipliers


class State(NamedTuple):
    """x_i, its copies, and their multipliers."""

    x: Array
    copies: Array  # y_i, then each z_ij
    duals: Array  # λ_i, then each μ_ij


class Dadmm(Rule):
    """ADMM for costs on the links; y_i is a copy of the agent's own variable, and z_ij of a neighbour's.

        w = ρ (1 + d_i)        u = ρ y_i − λ_i + Σ (ρ z_ji − μ_ji)
        x_i ← argmin f_i(x) + (w/2) ‖x − u/w‖²
        (y_i, z_ij) ← argmin Σ g_ij(y, z_j) + (ρ/2) ‖y − x_i − λ_i/ρ‖² + (ρ/2) Σ ‖z_j − x_j − μ_ij/ρ‖²
        λ_i ← λ_i + ρ (x_i − y_i),   μ_ij ← μ_ij + ρ (x_j − z_ij)

    Algorithm 1 of Cao and Liu, "Distributed Linearized ADMM for Network Cost Minimization".
    """

    name = "dadmm"
    forms = ("network",)
    penalty_shape = "diagonal"
    batched = True
    takes_events = True

    compress: Any = Compression(None)

    def init(self, agent: Agent) -> State:
        copies = np.array([agent.start.value] * (1 + agent.degree))
        return State(agent.start.value, copies, np.zeros_like(copies))

    def at_solution(self, agent: Agent, state: State, edges: Array) -> State:
        assert agent.link_point is not None
        values, duals = agent.link_point
        rho = self.penalty
        for _ in range(_STEPS_TO_OWN_PRICE):
            targets = values + duals / rho
            duals = np.concatenate([rho * (targets - agent.solve_links(rho, targets))[:1], edges])
        return State(state.x, values, duals)

    def step(self, agent: Agent, state: State) -> Step[State]:
        rho = self.penalty
        terms = rho * state.copies - state.duals
        inbox = yield Exchange(terms[1:])
        x = self.update_x(agent, state.x, rho * (1 + agent.degree), terms[0] + agent.sum(inbox.values))
        inbox = yield Exchange(x)
        originals = np.concatenate([x[None], inbox.values])
        copies = self.update_copies(agent, state.copies, originals + state.duals / rho)
        return State(x, copies, state.duals + rho * (originals - copies))

    def update_x(self, agent: Agent, x: Array, w: Weight, u: Array) -> Array:
        return agent.solve(w, u / w)

    def update_copies(self, agent: Agent, copies: Array, targets: Array) -> Array:
        return agent.solve_links(self.penalty, targets)

    def fixed_point(self, agent: Agent) -> FixedPoint:
        return FixedPoint({"copies": self.penalty, "duals": 1 / self.penalty})

    def message_weights(self) -> Sequence[Weight]:
        return 1 / self.penalty, self.penalty

    def automatic_penalty(self, agent: Agent, curvature: Weight) -> Weight:
        # Between what suits a link's step, with its one copy, and the agent's, with 1 + d of them.
        return curvature / (1 + agent.mean_degree) ** 0.5
