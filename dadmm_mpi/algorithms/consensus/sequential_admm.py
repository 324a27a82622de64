"""`sequential-admm`: consensus ADMM in which the agents take turns."""

from typing import NamedTuple

import numpy as np

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.algorithms.messages import Receive, Send, Step
from dadmm_mpi.algorithms.rule import Rule
from dadmm_mpi.arrays import Array


class State(NamedTuple):
    """A row per neighbour of x_j and of the edge's λ."""

    theirs: Array
    duals: Array  # λ_ij towards a higher neighbour, −λ_ji towards a lower one


class SequentialAdmm(Rule):
    """ADMM in which the agents update in the order of their numbers.

        x_i ← argmin f_i(x) + (ρ/2) Σ_{j<i} ‖x − x_j⁺ + λ_ji/ρ‖² + (ρ/2) Σ_{j>i} ‖x − x_j − λ_ij/ρ‖²
        λ_ij ← λ_ij − ρ (x_i⁺ − x_j⁺)            for i < j

    Algorithm 1 of Liu, Guo, Wang and Wu, "A Distributed Parallel Optimization Algorithm via ADMM".
    """

    name = "sequential-admm"
    penalty_shape = "matrix"
    waits = True

    def init(self, agent: Agent) -> State:
        theirs = agent.per_neighbor(agent.start.value)
        return State(theirs, np.zeros_like(theirs))

    def at_solution(self, agent: Agent, state: State, edges: Array) -> State:
        return state._replace(duals=edges)

    def step(self, agent: Agent, state: State) -> Step[State]:
        rho = self.penalty
        theirs = state.theirs.copy()
        for k, j in enumerate(agent.neighbors):
            if j < agent.index:
                theirs[k] = yield Receive(j)
        x = agent.solve_edges(rho, theirs + state.duals / rho)
        for j in agent.neighbors:
            yield Send(j, x)
        for k, j in enumerate(agent.neighbors):
            if j > agent.index:
                theirs[k] = yield Receive(j)
        return State(theirs, state.duals - rho * (x - theirs))
