"""`tree-admm`: ADMM for the coupled form with exact sums."""

import numpy as np

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.algorithms.coupled.tracking_admm import State, Tracking
from dadmm_mpi.algorithms.messages import Step
from dadmm_mpi.algorithms.tree_sums import total


class TreeAdmm(Tracking):
    """Tracking-ADMM with exact means, summed along a spanning tree.

        δ = mean of d_j        ℓ = mean of λ_j

    and the rest as in `tracking-admm`. The "parallel ADMM" (eq. 3) of Falsone, Notarnicola, Notarstefano and
    Prandini, "Tracking-ADMM for Distributed Constraint-Coupled Optimization", without its central unit.
    """

    name = "tree-admm"
    waits = True

    def step(self, agent: Agent, state: State) -> Step[State]:
        sums = yield from total(agent, np.concatenate([state.excess, state.price]))
        return self.advance(agent, state, sums / agent.count)
