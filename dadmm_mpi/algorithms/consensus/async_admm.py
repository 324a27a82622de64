"""`async-admm`: ADMM on whichever edges are active. It takes any convex set or cost on a link."""

from typing import Any, NamedTuple

import numpy as np

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.algorithms.consensus import async_blocks
from dadmm_mpi.algorithms.consensus.async_partition import ProperPartition, Rows
from dadmm_mpi.algorithms.messages import Exchange, Receive, Send, Step
from dadmm_mpi.algorithms.options import option
from dadmm_mpi.algorithms.rule import DROPOUT, FixedPoint, Rule, Traits
from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import SettingError


class State(NamedTuple):
    """z and p have a row per neighbour. With blocks, one per neighbour's block, and last the agent's own."""

    z: Array
    p: Array


class AsyncAdmm(Rule):
    """ADMM in which only some edges are active at a time. Both ends of an active edge (i, j) take:

        (a)  x_i ← argmin f_i(x) + (β/2) Σ_{all j} ‖S_ij x − z_ij − p_ij/β‖²        v_ij = S_ij x_i − p_ij/β
        (b)  (z_ij, z_ji) ← projection of (v_ij, v_ji) on the edge's set
        (c)  p_ij ← p_ij − β (S_ij x_i − z_ij) = β (z_ij − v_ij)

    β is `penalty`. A link's cost takes its proximal map in place of the projection. With blocks, (b) is for
    an agent and its neighbours together; `blocks: nodes` makes such blocks of a consensus problem.
    Each edge or block has its own clock, unless a `partition` groups them into sets, with relative `rates`.
    Algorithms I and II and footnote 11 of Wei and Ozdaglar, "On the O(1/k) Convergence of Asynchronous
    Distributed ADMM".
    """

    name = "async-admm"
    forms = ("consensus", "network", "shared")
    tolerates = DROPOUT
    penalty_shape = "matrix"
    sends_shared_rows = True
    waits = True
    batched = True

    clock: str = option("poisson", choices=("poisson", "rounds"))
    blocks: str = option("edges", choices=("edges", "nodes"))
    partition: Any = None
    rates: Any = None
    _sets = None  # the partition, once it is checked

    def init(self, agent: Agent) -> State:
        rows = agent.degree + self.has_blocks(agent)
        z = np.broadcast_to(agent.start.value, (rows, *agent.batch, agent.shape[-1]))
        return State(z.copy(), np.zeros(z.shape))

    def step(self, agent: Agent, state: State) -> Step[State]:
        if self.has_blocks(agent):
            for active in async_blocks.activations(agent, self.clock, self._sets):
                v = self.update_x(agent, state)
                new_z = yield from async_blocks.project(agent, self.penalty, v, active)
                state = self.update_p(state, v, new_z)
        elif self.clock == "poisson":
            # Everyone serves its ticks in time order, so the earliest unserved tick can always go ahead.
            for ticking in self.ticks(agent):
                rows = {k: entries for k, entries in ticking.items() if agent.up[k]}
                if rows:
                    state = yield from self.serve(agent, state, rows)
        else:
            v = self.update_x(agent, state) if agent.up.any() else state.z
            inbox = yield Exchange(v)
            z, _ = agent.link_ends.project(self.penalty, v, inbox.values)
            state = State(
                inbox.where_arrived(z, state.z), inbox.where_arrived(self.penalty * (z - v), state.p)
            )
        return state

    def ticks(self, agent: Agent) -> list[Rows]:
        """This iteration's active edges, tick by tick."""
        if self._sets:
            return self._sets.ticks(agent)
        return [{k: None} for _, k in agent.edge_clocks.ticks(agent.iteration)]

    def serve(self, agent: Agent, state: State, rows: Rows) -> Step[State]:
        """Take steps (a) to (c) for one tick."""
        v = self.update_x(agent, state)
        new_z = {}
        for k in rows:
            yield Send(agent.neighbors[k], v[k])
        for k in rows:
            v_ji = yield Receive(agent.neighbors[k])
            new_z[k] = self.project(agent, k, v[k], v_ji)
        new = self.update_p(state, v, new_z)
        for k, entries in rows.items():
            if entries:
                resting = np.delete(np.arange(v.shape[1]), entries)
                new.z[k, resting] = state.z[k, resting]
                new.p[k, resting] = state.p[k, resting]
        return new

    def update_x(self, agent: Agent, state: State) -> Array:
        """Take step (a), and return v."""
        shift = state.p / self.penalty
        return agent.solve_edges(self.penalty, state.z + shift) - shift

    def project(self, agent: Agent, k: int, v_ij: Array, v_ji: Array) -> Array:
        """Take step (b) on the edge to neighbour k, and return z_ij. The lower agent's row goes first."""
        if agent.index < agent.neighbors[k]:
            return agent.tie(k, self.penalty, np.array([v_ij, v_ji]))[0]
        return agent.tie(k, self.penalty, np.array([v_ji, v_ij]))[1]

    def update_p(self, state: State, v: Array, new_z: dict[int, Array]) -> State:
        """Take step (c) on the rows that have a new z."""
        z = state.z.copy()
        p = state.p.copy()
        active = list(new_z)
        for k in active:
            z[k] = new_z[k]
        p[active] = (self.penalty * (z - v))[active]
        return State(z, p)

    def has_blocks(self, agent: Agent) -> bool:
        return self.blocks == "nodes" or agent.layout == "blocks"

    def fixed_point(self, agent: Agent) -> FixedPoint:
        return FixedPoint({"z": self.penalty, "p": 1 / self.penalty})

    def at_solution(self, agent: Agent, state: State, edges: Array) -> State:
        if self.blocks == "nodes":  # an edge lies in the blocks of both its ends
            edges = np.concatenate([edges, edges.sum(axis=0, keepdims=True)]) / 2
        return state._replace(p=edges)

    def check(self, traits: Traits) -> None:
        if self.blocks == "nodes" and traits.form != "consensus":
            raise SettingError(("algorithm", "blocks"), f"nodes is for the consensus form, not {traits.form}")
        if self.partition is None:
            if self.rates is not None:
                raise SettingError(
                    ("algorithm", "rates"), "these are for the sets of a `partition`; give one"
                )
            return
        if self.clock == "rounds":
            raise SettingError(("algorithm", "partition"), "under clock: rounds all sets are always active")
        self._sets = ProperPartition(self.partition, self.rates, traits)
        if self._sets.splits_edges:  # a full matrix would tie an edge's entries together
            vars(self)["penalty_shape"] = "diagonal"

    def check_agent(self, agent: Agent) -> None:
        if self._sets:
            self._sets.check(agent, self.has_blocks(agent))
