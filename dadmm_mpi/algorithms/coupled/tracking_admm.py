"""`tracking-admm`: the method of Falsone et al."""

import math
from typing import Any, NamedTuple

import numpy as np

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.algorithms.messages import Exchange, Step
from dadmm_mpi.algorithms.options import option
from dadmm_mpi.algorithms.rule import DROPOUT, Rule, Traits
from dadmm_mpi.arrays import Array
from dadmm_mpi.network.weights import RANDOM, checked_weights, random_weights
from dadmm_mpi.program.metric import Weight


class State(NamedTuple):
    """A_i x_i − b_i, the tracker d_i, and the price λ_i."""

    excess: Array
    tracker: Array
    price: Array


class Tracking(Rule):
    """The step of Tracking-ADMM, whichever way the means δ and ℓ are found."""

    forms = ("coupled",)
    penalty_shape = "matrix"

    def init(self, agent: Agent) -> State:
        price = -agent.start.subgradient
        is_cold = ~price.any(axis=-1, keepdims=True)
        at_own_minimum = agent.minimize() if is_cold.any() else 0.0
        excess = np.where(is_cold, at_own_minimum, agent.start.value) - agent.b
        return State(excess, excess, price)

    def at_solution(self, agent: Agent, state: State, edges: Array) -> State:
        excess = agent.start.value - agent.b
        return State(excess, excess - agent.sum(edges), state.price)

    def advance(self, agent: Agent, state: State, means: Array) -> State:
        c = self.penalty
        delta, ell = np.split(means, 2, axis=-1)
        excess = agent.solve(c, agent.b + state.excess - delta - ell / c) - agent.b
        tracker = delta + excess - state.excess
        return State(excess, tracker, ell + c * tracker)

    def after_new_data(self, agent: Agent, state: State) -> State:
        # The trackers must keep summing to the true violation, which the new data has moved.
        excess = agent.start.value - agent.b
        return State(excess, state.tracker + excess - state.excess, state.price)


class TrackingAdmm(Tracking):
    """ADMM whose agents track the mean violation and the mean price by consensus.

        δ = Σ w_ij d_j        ℓ = Σ w_ij λ_j
        x_i⁺ = argmin f_i(x) + ℓᵀA_i x + (c/2) ‖A_i x − A_i x_i + δ‖²
        d_i ← δ + A_i x_i⁺ − A_i x_i
        λ_i ← ℓ + c d_i

    c is `penalty`. With `rounds: 2` the mixing is done twice, and the `weights` need not be positive
    semidefinite. Algorithm 1 of Falsone, Notarnicola, Notarstefano and Prandini, "Tracking-ADMM for
    Distributed Constraint-Coupled Optimization".
    """

    name = "tracking-admm"
    tolerates = DROPOUT
    batched = True

    rounds: int = option(1, choices=(1, 2))
    weights: Any = None

    def step(self, agent: Agent, state: State) -> Step[State]:
        weights = None
        if self.weights is not None:
            weights = np.vectorize(lambda i, j: self._rows[i][j])(agent.index, agent.neighbors)
        means = np.concatenate([state.tracker, state.price], axis=-1)
        for _ in range(self.rounds):
            inbox = yield Exchange(means)
            means = agent.mix(means, inbox.values, weights)
        return self.advance(agent, state, means)

    def estimates(self, state: State) -> dict[str, Array]:
        return {"price": state.price, "tracker": state.tracker}

    def automatic_penalty(self, agent: Agent, curvature: Weight) -> Weight:
        return curvature * (0.5 * math.sqrt(self.rounds * agent.spectral_gap))

    def check(self, traits: Traits) -> None:
        if isinstance(self.weights, str) and self.weights == RANDOM:
            self._rows: Any = random_weights(traits.graph, traits.seed)
        elif self.weights is not None:
            matrix = checked_weights(self.weights, traits.graph, semidefinite=self.rounds == 1)
            self._rows = self.weights = matrix.tolist()
