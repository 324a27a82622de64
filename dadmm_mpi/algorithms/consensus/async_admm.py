from typing import NamedTuple

import numpy as np

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.algorithms.messages import Exchange, Receive, Send, Step
from dadmm_mpi.algorithms.options import option
from dadmm_mpi.algorithms.rule import DROPOUT, FixedPoint, Rule, Traits
from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import SettingError


class State(NamedTuple):
    z: Array  # a row per neighbour; with blocks, a row per neighbour's block and last the agent's own
    p: Array


class AsyncAdmm(Rule):
    """ADMM in which only some edges, or blocks of agents, are active at a time.

    Each agent of an active edge or block updates x_i. Then all ends of that edge or block update:

        x_i ← argmin f_i(x) + (β/2) Σ_{all j} ‖S_ij x − z_ij − p_ij/β‖²
        (z_ij, z_ji) ← projection on Z_e of (S_ij x_i − p_ij/β, S_ji x_j − p_ji/β)
        p_ij ← p_ij − β (S_ij x_i − z_ij)

    β is `penalty`. A link's cost takes its proximal map in place of the projection. `blocks: nodes` makes
    each agent and all its neighbours one block of a consensus problem. Algorithms I and II and footnote 11 of
    Wei and Ozdaglar, "On the O(1/k) Convergence of Asynchronous Distributed ADMM".
    """

    name = "async-admm"
    forms = ("consensus", "network", "shared")
    tolerates = DROPOUT
    penalty_shape = "matrix"
    waits = True

    clock: str = option("poisson", choices=("poisson", "rounds"))
    blocks: str = option("edges", choices=("edges", "nodes"))

    def init(self, agent: Agent) -> State:
        z = np.broadcast_to(agent.start.value, (agent.degree + self._in_blocks(agent), agent.shape[-1]))
        return State(z.copy(), np.zeros(z.shape))

    def at_solution(self, agent: Agent, state: State, edges: Array) -> State:
        if self.blocks == "nodes":  # an edge lies in the blocks of both its ends
            edges = np.concatenate([edges, edges.sum(axis=0, keepdims=True)]) / 2
        return state._replace(p=edges)

    def step(self, agent: Agent, state: State) -> Step[State]:
        if self._in_blocks(agent):
            ticks = [[k] for _, k in agent.block_clocks.ticks(agent.iteration)]
            for active in ticks if self.clock == "poisson" else [list(range(agent.degree + 1))]:
                state = yield from self._serve_blocks(agent, state, active)
        elif self.clock == "poisson":
            # Everyone serves its ticks in time order, so the earliest unserved tick can always go ahead.
            for _, k in agent.edge_clocks.ticks(agent.iteration):
                if agent.up[k]:
                    offer = self._offer(agent, state)
                    yield Send(agent.neighbors[k], offer[k])
                    theirs = yield Receive(agent.neighbors[k])
                    state = self._update(state, offer, {k: self._meet(agent, k, offer[k], theirs)})
        else:
            offer = self._offer(agent, state) if agent.up.any() else state.z
            inbox = yield Exchange(offer)
            met = {k: self._meet(agent, k, offer[k], inbox.values[k]) for k in agent.up.nonzero()[0].tolist()}
            state = self._update(state, offer, met)
        return state

    def _offer(self, agent: Agent, state: State) -> Array:
        """Updates x and gives S x − p/β."""
        shift = state.p / self.penalty
        return agent.solve_edges(self.penalty, state.z + shift) - shift

    def _meet(self, agent: Agent, k: int, mine: Array, theirs: Array) -> Array:
        if agent.index < agent.neighbors[k]:
            return agent.tie(k, self.penalty, np.array([mine, theirs]))[0]
        return agent.tie(k, self.penalty, np.array([theirs, mine]))[1]

    def _update(self, state: State, offer: Array, met: dict[int, Array]) -> State:
        z, p = state.z.copy(), state.p.copy()
        for k, point in met.items():
            z[k] = point
        p[list(met)] = (self.penalty * (z - offer))[list(met)]
        return State(z, p)

    def _serve_blocks(self, agent: Agent, state: State, active: list[int]) -> Step[State]:
        """A block's owner collects the offers, projects and replies; with nothing, if a member is missing."""
        own = agent.degree
        joined = [k for k in active if k != own and agent.up[k] and agent.takes_part(k)]
        owning = own in active and agent.takes_part(own)
        if not joined and not owning:
            return state
        offer, met = self._offer(agent, state), {}
        for k in joined:
            yield Send(agent.neighbors[k], offer[k])
        if owning:
            present = [agent.neighbors[k] for k in agent.block_members if agent.up[k]]
            ends = [offer[own]]
            for j in present:
                ends.append((yield Receive(j)))
            replies = np.empty((len(ends), 0))
            if len(present) == len(agent.block_members):
                replies = agent.tie(own, self.penalty, np.array(ends))
                met[own] = replies[0]
            for j, reply in zip(present, replies[1:], strict=True):
                yield Send(j, reply)
        for k in joined:
            if (reply := (yield Receive(agent.neighbors[k]))).size:
                met[k] = reply
        return self._update(state, offer, met)

    def _in_blocks(self, agent: Agent) -> bool:
        return self.blocks == "nodes" or agent.layout == "blocks"

    def fixed_point(self, agent: Agent) -> FixedPoint:
        return FixedPoint({"z": self.penalty, "p": 1 / self.penalty})

    def check(self, traits: Traits) -> None:
        if self.blocks == "nodes" and traits.form != "consensus":
            raise SettingError(("algorithm", "blocks"), f"nodes is for the consensus form, not {traits.form}")
