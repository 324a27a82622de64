"""`extra`: exact decentralized gradient descent."""

from typing import Any, NamedTuple

import numpy as np

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.algorithms.messages import Exchange, Step
from dadmm_mpi.algorithms.options import AUTO, option
from dadmm_mpi.algorithms.rule import Rule
from dadmm_mpi.arrays import Array

_STEP = 0.9  # over the largest Lipschitz constant; with lazy weights the proof allows 1


class State(NamedTuple):
    """The iterate x_i and its correction c_i."""

    x: Array
    correction: Array


class Extra(Rule):
    """Decentralized gradient descent with a correction that makes it exact; a baseline for smooth costs.

        x_i⁺ = projection on X_i of  Σ w_ij x_j − step · ∇f_i(x_i) + c_i
        c_i ← c_i + (Σ w_ij x_j − x_i)/2

    The summed form, with W̃ = (I + W)/2, of Shi, Ling, Wu and Yin, "EXTRA: An Exact First-Order Algorithm for
    Decentralized Consensus Optimization". With the projection it is their PG-EXTRA.
    """

    name = "extra"
    needs = "gradient"
    batched = True
    penalty = None

    step_size: float = option(AUTO, above=0, key="step")

    def init(self, agent: Agent) -> State:
        return State(agent.start.value, np.zeros(agent.shape))

    def at_solution(self, agent: Agent, state: State, edges: Array) -> State:
        return state._replace(correction=self.step_size * agent.sum(edges))

    def step(self, agent: Agent, state: State) -> Step[State]:
        inbox = yield Exchange(state.x)
        mixed = agent.mix(state.x, inbox.values)
        x = agent.project(
            mixed - self.step_size * agent.gradient(state.x) + state.correction, 1 / self.step_size
        )
        return State(x, state.correction + (mixed - state.x) / 2)

    def automatic_options(self, agent: Agent, tuning: bool) -> dict[str, Any]:
        return {"step_size": _STEP / (agent.largest_lipschitz or 1.0)}
