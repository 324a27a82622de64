"""All that an update rule may see: one agent's own problem and its own neighbourhood."""

from functools import cached_property
from typing import Any

import numpy as np

from dadmm_mpi.algorithms.link_ends import LinkEnds
from dadmm_mpi.arrays import Array
from dadmm_mpi.network.component import Component
from dadmm_mpi.network.draws import Draws, edge_keys
from dadmm_mpi.network.graph import Graph
from dadmm_mpi.problems.interface import Interface
from dadmm_mpi.problems.oracle import Oracle
from dadmm_mpi.program.metric import Weight
from dadmm_mpi.program.stacks import add_rows


class Agent(Oracle):
    """One agent, as its rule sees it. The runtime makes it, and hands it to `init` and `step`.

    Attributes:
        index: its number in the graph.
        neighbors: their numbers, in ascending order, which is that of the rows of an inbox.
        degree: how many they are.
        count: how many agents its connected component has.
        shape: of the value that it shares.
        b: its share of the coupling's right-hand side, in the coupled form.

    Examples:
        >>> import dadmm_mpi as dadmm
        >>> class Listener(dadmm.Rule):
        ...     def init(self, agent):
        ...         print(agent.index, agent.neighbors, agent.shape)
        ...     def step(self, agent, state):
        ...         yield dadmm.Exchange(agent.solve(1.0, np.zeros(agent.shape)))
        >>> problem, line = {"kind": "sensing", "dimension": 2}, {"kind": "line", "agents": 3}
        >>> result = dadmm.solve(problem, line, algorithm=Listener, stop={"max_iterations": 1})
        0 (1,) (2,)
        1 (0, 2) (2,)
        2 (1,) (2,)
    """

    iteration = 0
    """The iteration under way, from 1."""
    largest_lipschitz = 0.0
    """The largest Lipschitz constant of any agent's gradient, for rules that need gradients."""

    def __init__(
        self, index: Any, interface: Interface, graph: Graph, component: Component, seed: int
    ) -> None:
        super().__init__(interface)
        self.index = index
        self.lowest: int = int(index[0]) if self.batch else index
        """The agent's number, or that of a batch's first agent, which error messages name."""
        self.neighbors = self._neighbors_in(graph)
        self.degree = len(self.neighbors)
        self.count = len(component.agents)
        self.mean_degree = component.mean_degree
        self.spectral_gap = component.spectral_gap
        if self.layout == "consensus":
            self.block_members = range(self.degree)
        self.up = np.ones(self.degree, dtype=bool)
        """Which links work in this iteration, as both their ends know."""
        self._seed = seed
        self._graph = graph
        self._component = component

    def _neighbors_in(self, graph: Graph) -> Any:
        return graph.neighbors[self.index]

    def neighbors_of(self, position: int) -> tuple[int, ...]:
        """The neighbours of the agent at this position of a batch. A lone agent is at 0."""
        return tuple(self.neighbors[:, position].tolist()) if self.batch else self.neighbors

    sum = staticmethod(add_rows)
    """Σ_j of a row per neighbour, with the same bits in a batch as alone."""

    @cached_property
    def mixing(self) -> Array:
        """The lazy Metropolis weight of each neighbour."""
        return self._graph.mixing_weight(self.index, np.array(self.neighbors, int))

    @cached_property
    def parent(self) -> int | None:
        """The agent's parent in the component's spanning tree, or None at the root."""
        return self._parent_of(self.index)

    @cached_property
    def children(self) -> list[int]:
        """The agent's children in the component's spanning tree."""
        return [j for j in self.neighbors if self._parent_of(j) == self.index]

    def _parent_of(self, index: int) -> int | None:
        agents = self._component.agents
        position = self._component.parents[agents.searchsorted(index)]
        return int(agents[position]) if position >= 0 else None

    def mix(self, own: Array, theirs: Array, weights: Array | None = None) -> Array:
        """Σ w_ij x_j over this agent and its neighbours."""
        if weights is None:
            weights = self.mixing
        return own + add_rows(weights[..., None] * (theirs - own))

    def reflect(self, weight: Weight, mine: Array, theirs: Array) -> Array:
        """This agent's half of both ends' messages, reflected in each link. Equal ends swap messages."""
        if not self.link_ends.unequal:
            return theirs
        projected, _ = self.link_ends.project(weight, mine / weight, theirs / weight)
        return 2 * weight * projected - mine

    @cached_property
    def link_ends(self) -> LinkEnds:
        """What the links of the shared layout do to this agent's ends."""
        return LinkEnds(self.interface, [not self.batch and self.index > j for j in self.neighbors])

    def per_neighbor(self, value: Array) -> Array:
        """`value` repeated in one row per neighbour, unless it has such rows already."""
        return np.broadcast_to(value, (self.degree, *self.batch, value.shape[-1])).copy()

    def clocks(self, purpose: str, keys: Array) -> Draws:
        """A Poisson clock per key, which all agents that ask for it see alike."""
        return Draws(self._seed, purpose, keys)

    @cached_property
    def edge_clocks(self) -> Draws:
        """A Poisson clock per neighbour, which both ends see alike."""
        return self.clocks("edge clock", edge_keys(self.index, np.array(self.neighbors)))

    @cached_property
    def block_clocks(self) -> Draws:
        """The clocks of the neighbours' blocks, and last of this agent's own."""
        return self.clocks("block clock", np.array([*self.neighbors, self.index]))
