"""Minimum-cost flow, with one agent per node.

    minimize  Σ over arcs (cost·flow + congestion·flow²/2)
    subject to  0 ≤ flow ≤ capacity, and at each node  outflow − inflow = supply

x_i holds the flows on the arcs that leave node i: to the next node of a ring, then to others drawn from the
seed. The coupling has one row per node. The agents may talk over any graph, whatever the arcs are.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.catalog.base import ProblemKind, Section, Solution, SolutionRow
from dadmm_mpi.catalog.common.keys import Count, NonNegative, refuse
from dadmm_mpi.catalog.common.seeded_data import check_size, common_rng
from dadmm_mpi.problems.local import Coupling, LocalProblem, Node
from dadmm_mpi.program.program import Program


class _Network(NamedTuple):
    """A row per node and a column per arc that leaves it; `supply` has one number per node."""

    heads: Array
    capacity: Array
    cost: Array
    supply: Array


@lru_cache(maxsize=1)
def _network(seed: int, nodes: int, arcs: int) -> _Network:
    """Draw the whole network, since a node's supply depends on the arcs into it. It is no larger than b."""
    if nodes < 2:
        raise refuse("kind", cause="a flow needs at least two agents")
    rng = common_rng(seed)
    arcs = min(arcs, nodes - 1)
    check_size(nodes * arcs)
    steps = np.array([[1, *(2 + rng.choice(nodes - 2, arcs - 1, replace=False))] for _ in range(nodes)])
    heads = (np.arange(nodes)[:, None] + steps) % nodes
    capacity = rng.uniform(5, 15, heads.shape)
    cost = rng.uniform(1, 10, heads.shape)
    feasible = capacity * rng.random(heads.shape)
    supply = feasible.sum(axis=1) - np.bincount(heads.ravel(), feasible.ravel())
    return _Network(heads, capacity, cost, supply)


class NetworkFlow(ProblemKind):
    """The kind `network-flow`: a drawn network whose supplies can be met."""

    class Settings(Section):
        """The keys under `problem`; docs/problems.md describes them."""

        arcs: Count = 3
        congestion: NonNegative = 0.0

    default_agents = 10
    is_public = True

    def local(self, node: Node) -> LocalProblem:
        network = _network(self.seed, node.count, self.settings.arcs)
        heads, capacity, cost, supply = (part[node.index] for part in network)
        arcs = len(heads)
        A = np.zeros((node.count, arcs))
        b = np.zeros(node.count)
        A[node.index] = 1
        A[heads, range(arcs)] = -1
        b[node.index] = supply
        P = self.settings.congestion * np.eye(arcs) if self.settings.congestion else None
        program = Program(arcs, P=P, q=cost, lower=np.zeros(arcs), upper=capacity)
        return LocalProblem(program, coupling=Coupling(A, b, np.zeros(node.count, bool)))

    def table(self, solution: Solution) -> list[SolutionRow]:
        picture = self.picture(solution)
        columns = (picture[key].tolist() for key in ("ends", "flow", "limit", "cost"))
        return [
            {"from": tail, "to": head, "flow": flow, "capacity": capacity, "cost": cost}
            for (tail, head), flow, capacity, cost in zip(*columns, strict=True)
        ]

    def picture(self, solution: Solution) -> dict[str, Array]:
        """Per arc its `ends` (from, to), `flow`, `limit` and `cost`; per node its `supply`."""
        network = _network(self.seed, len(solution.x), self.settings.arcs)
        tails = np.indices(network.heads.shape)[0]
        return {
            "ends": np.column_stack([tails.ravel(), network.heads.ravel()]),
            "flow": np.ravel(solution.x),
            "limit": network.capacity.ravel(),
            "cost": network.cost.ravel(),
            "supply": network.supply,
        }
