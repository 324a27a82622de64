"""`parallel-admm`: the method of Liu et al."""

from bisect import bisect
from typing import NamedTuple

import numpy as np

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.algorithms.messages import Exchange, Step
from dadmm_mpi.algorithms.options import option
from dadmm_mpi.algorithms.rule import Rule
from dadmm_mpi.arrays import Array
from dadmm_mpi.program.metric import Weight

_GAIN = 0.6  # of the usual penalty, as the proximal term m already holds x back


class State(NamedTuple):
    """x_i, and a row per neighbour of x_j and of the edge's λ."""

    x: Array
    theirs: Array
    duals: Array  # λ of each edge; both ends keep a copy


class ParallelAdmm(Rule):
    """Sequential ADMM remodelled so that all agents update at once.

    With P and S the neighbours below and above i, and previous iterates on the right:

        m = 2ρ ((1 + ε1)|P| + ε2|S|)        w = ρ d_i + m
        g = Σ_P (λ_ji − ρ (x_j − x_i)) − Σ_S λ_ij
        x_i⁺ = argmin f_i(x) + (w/2) ‖x − (ρ Σ x_j + m x_i − g)/w‖²
        λ_ij ← λ_ij − ρ (x_i⁺ − x_j)            for j in S

    Algorithm 2 of Liu, Guo, Wang and Wu, "A Distributed Parallel Optimization Algorithm via ADMM".
    """

    name = "parallel-admm"
    penalty_shape = "matrix"

    epsilon1: float = option(0.0, at_least=0)
    epsilon2: float = option(0.0, at_least=0)

    def init(self, agent: Agent) -> State:
        theirs = agent.per_neighbor(agent.start.value)
        return State(agent.start.value, theirs, np.zeros_like(theirs))

    def at_solution(self, agent: Agent, state: State, edges: Array) -> State:
        return state._replace(duals=np.sign(np.subtract(agent.neighbors, agent.index))[:, None] * edges)

    def step(self, agent: Agent, state: State) -> Step[State]:
        rho = self.penalty
        x, theirs, duals = state
        below = bisect(agent.neighbors, agent.index)
        P = slice(below)
        S = slice(below, None)
        m = 2 * ((1 + self.epsilon1) * below + self.epsilon2 * (agent.degree - below))  # m and w without ρ
        w = agent.degree + m
        g = (duals[P] - rho * (theirs[P] - x)).sum(axis=0) - duals[S].sum(axis=0)
        new = agent.solve(rho * w, (theirs.sum(axis=0) + m * x - g / rho) / w)
        inbox = yield Exchange(new)
        return State(new, inbox.values, duals - rho * np.concatenate([inbox.values[P] - x, new - theirs[S]]))

    def automatic_penalty(self, agent: Agent, curvature: Weight) -> Weight:
        return curvature * (_GAIN * self.averaging_gain(agent))
