"""`jacobi-admm`: textbook consensus ADMM."""

from typing import NamedTuple

import numpy as np

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.algorithms.messages import Exchange, Step
from dadmm_mpi.algorithms.options import AUTO, option
from dadmm_mpi.algorithms.rule import Rule, Traits
from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import SettingError
from dadmm_mpi.program.metric import Weight


class State(NamedTuple):
    """x_i, Σ x_j over the neighbours, and p_i."""

    x: Array
    neighbor_sum: Array
    p: Array


class JacobiAdmm(Rule):
    """Proximal Jacobian ADMM; at damping 1, ordinary consensus ADMM.

        m = damping · ρ d_i + proximal        w = ρ d_i + m
        x_i⁺ = argmin f_i(x) + (w/2) ‖x − (ρ Σ x_j + m x_i − p_i)/w‖²
        p_i ← p_i + ρ Σ (x_i⁺ − x_j⁺)

    The PJADMM baseline (eq. 40) of Liu, Guo, Wang and Wu, "A Distributed Parallel Optimization Algorithm via
    ADMM", with the sign of its dual step mended. The paper's m is `damping: 0, proximal: 1`.
    """

    name = "jacobi-admm"
    penalty_shape = "matrix"
    batched = True

    damping: float = option(1.0, at_least=0)
    proximal: float = option(0.0, at_least=0)

    def init(self, agent: Agent) -> State:
        x = agent.start.value
        return State(x, agent.degree * x, np.zeros_like(x))

    def at_solution(self, agent: Agent, state: State, edges: Array) -> State:
        return state._replace(p=-agent.sum(edges))

    def step(self, agent: Agent, state: State) -> Step[State]:
        rho = self.penalty
        m = self.damping * agent.degree  # m and w without ρ
        if self.proximal:
            m += self.proximal / rho
        w = agent.degree + m
        x = agent.solve(rho * w, (state.neighbor_sum + m * state.x - state.p / rho) / w)
        inbox = yield Exchange(x)
        return State(x, agent.sum(inbox.values), state.p + rho * agent.sum(x - inbox.values))

    def automatic_penalty(self, agent: Agent, curvature: Weight) -> Weight:
        return curvature * (self.averaging_gain(agent) / (1 + self.damping))

    def check(self, traits: Traits) -> None:
        if self.proximal and self.penalty is AUTO:
            raise SettingError(("algorithm", "proximal"), "is in the penalty's units, so fix the penalty too")
