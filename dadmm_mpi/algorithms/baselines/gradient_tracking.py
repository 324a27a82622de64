"""`gradient-tracking`: DIGing."""

from typing import Any, NamedTuple

import numpy as np

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.algorithms.messages import Exchange, Step
from dadmm_mpi.algorithms.options import AUTO, option
from dadmm_mpi.algorithms.rule import Rule, Traits
from dadmm_mpi.arrays import Array

_STEP = 0.4  # over the largest Lipschitz constant; the tracker's lag needs a shorter step than EXTRA's


class State(NamedTuple):
    """The iterate x_i, its gradient ∇f_i(x_i), and the tracker d_i."""

    x: Array
    gradient: Array
    tracker: Array


class GradientTracking(Rule):
    """Gradient descent along a running estimate of the mean gradient; a baseline for smooth, free problems.

        x_i⁺ = Σ w_ij x_j − step · d_i
        d_i ← Σ w_ij d_j + ∇f_i(x_i⁺) − ∇f_i(x_i)

    DIGing, from Nedić, Olshevsky and Shi, "Achieving Geometric Convergence for Distributed Optimization over
    Time-Varying Graphs".
    """

    name = "gradient-tracking"
    needs = "gradient"
    batched = True
    penalty = None

    step_size: float = option(AUTO, above=0, key="step")

    def init(self, agent: Agent) -> State:
        gradient = agent.gradient(agent.start.value)
        return State(agent.start.value, gradient, gradient)

    def at_solution(self, agent: Agent, state: State, edges: Array) -> State:
        return state._replace(tracker=state.gradient - agent.sum(edges))

    def step(self, agent: Agent, state: State) -> Step[State]:
        message = np.concatenate([state.x, state.tracker], axis=-1)
        inbox = yield Exchange(message)
        x, tracker = np.split(agent.mix(message, inbox.values), 2, axis=-1)
        x = agent.project(x - self.step_size * state.tracker, 1 / self.step_size)
        gradient = agent.gradient(x)
        return State(x, gradient, tracker + gradient - state.gradient)

    def automatic_options(self, agent: Agent, tuning: bool) -> dict[str, Any]:
        return {"step_size": _STEP / (agent.largest_lipschitz or 1.0)}

    @classmethod
    def misfit(cls, traits: Traits) -> str | None:
        if traits.form in cls.forms and "free variables" in traits.lacks:
            return f"takes no constraints, but {traits.lacks['free variables']}"
        return super().misfit(traits)
