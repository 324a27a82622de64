"""`subgradient`: the distributed subgradient method."""

import math
from typing import NamedTuple

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.algorithms.messages import Exchange, Step
from dadmm_mpi.algorithms.options import option
from dadmm_mpi.algorithms.rule import DROPOUT, Rule
from dadmm_mpi.arrays import Array


class State(NamedTuple):
    """The iterate x_i."""

    x: Array


class Subgradient(Rule):
    """The distributed subgradient method; a baseline whose error falls like 1/√k.

        x_i ← projection on X_i of  Σ w_ij x_j − (step/√k) ∂f_i(x_i)

    The DSM baseline (eq. 41) of Liu, Guo, Wang and Wu, "A Distributed Parallel Optimization Algorithm via
    ADMM".
    """

    name = "subgradient"
    tolerates = DROPOUT
    needs = "subgradient"
    batched = True
    penalty = None

    step_size: float = option(1.0, above=0, key="step")

    def init(self, agent: Agent) -> State:
        return State(agent.start.value)

    def step(self, agent: Agent, state: State) -> Step[State]:
        size = self.step_size / math.sqrt(agent.iteration)
        inbox = yield Exchange(state.x)
        target = agent.mix(state.x, inbox.values) - size * agent.gradient(state.x)
        return State(agent.project(target, 1 / size))
