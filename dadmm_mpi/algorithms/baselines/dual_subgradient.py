"""`dual-subgradient`: dual decomposition by consensus on the price."""

import math
from typing import NamedTuple

import numpy as np

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.algorithms.messages import Exchange, Step
from dadmm_mpi.algorithms.options import option
from dadmm_mpi.algorithms.rule import Rule
from dadmm_mpi.arrays import Array


class State(NamedTuple):
    """λ_i, and the sum of the steps so far."""

    price: Array
    step_sum: float


class DualSubgradient(Rule):
    """Subgradient ascent on the prices; a slow baseline, for agents whose best response is bounded.

        ℓ = Σ w_ij λ_j        c = step/√k
        x_i = argmin f_i(x) + ℓᵀA_i x
        λ_i ← ℓ + c (A_i x_i − b_i), kept nonnegative on inequality rows

    The result is the mean of the x_i, weighted by the steps c. From Falsone, Margellos, Garatti and Prandini,
    "Dual Decomposition for Multi-Agent Distributed Optimization with Coupling Constraints".
    """

    name = "dual-subgradient"
    forms = ("coupled",)
    needs = "response"
    penalty = None

    step_size: float = option(1.0, above=0, key="step")

    def init(self, agent: Agent) -> State:
        return State(-agent.start.subgradient, 0.0)

    def step(self, agent: Agent, state: State) -> Step[State]:
        c = self.step_size / math.sqrt(agent.iteration)
        inbox = yield Exchange(state.price)
        ell = agent.mix(state.price, inbox.values)
        price = ell + c * (agent.respond(ell, share=c / (state.step_sum + c)) - agent.b)
        return State(np.where(agent.inequality, np.maximum(price, 0), price), state.step_sum + c)
