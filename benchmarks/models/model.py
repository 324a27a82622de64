"""A model as its user writes it: one CVXPY part per agent, and a graph."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import networkx as nx
import numpy as np

import dadmm_mpi as dadmm
from dadmm_mpi.problems.local import LocalProblem, Node


@dataclass(frozen=True)
class Draws:
    """`Draws(seed)(*key)` is a generator that depends on the seed and the key alone."""

    seed: int

    def __call__(self, *key: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, *key])


@dataclass
class Part:
    """One agent, in the arguments of `from_cvxpy`."""

    variable: Any
    cost: Any
    constraints: list[Any] = field(default_factory=list)
    coupling: list[Any] | None = None
    shared: dict[int, Any] | None = None
    sets: dict[int, Any] | None = None
    link: Callable[[Any, Any, int], Any] | None = None


@dataclass(frozen=True)
class Model:
    """`agent` and `graph` go to `dadmm_mpi.solve`."""

    part: Callable[[int], Part]
    graph: nx.Graph

    def agent(self, node: Node) -> LocalProblem:
        return dadmm.from_cvxpy(**vars(self.part(node.index)))

    def central(self) -> Any:
        """The whole problem, for CVXPY alone."""
        parts = [self.part(i) for i in range(len(self.graph))]
        cost = sum(part.cost for part in parts)
        for i, part in enumerate(parts):
            if part.link is not None:
                cost += sum(part.link(part.variable, parts[j].variable, j) for j in self.graph[i])
        own = [rule for part in parts for rule in part.constraints]
        return cp.Problem(cp.Minimize(cost), own + self._ties(parts))

    def _ties(self, parts: Sequence[Any]) -> list[Any]:
        first, ties = parts[0], []
        if first.coupling is not None:
            for rows in zip(*(part.coupling for part in parts), strict=True):
                left, right = (sum(row.args[k] for row in rows) for k in (0, 1))
                ties.append(left == right if isinstance(rows[0], cp.constraints.Equality) else left <= right)
        elif first.shared is not None:
            for i, j in self.graph.edges:
                a, b, tie = parts[i].shared[j], parts[j].shared[i], (parts[i].sets or {}).get(j)
                ties.append(a == b if tie is None else a + b == tie["value"])
        elif first.link is None:
            ties = [part.variable == first.variable for part in parts[1:]]
        return ties


def pack(**shapes: Any) -> tuple[Any, ...]:
    """One variable, which the result reports, and a view of it for each name."""
    ends = np.cumsum([0, *(int(np.prod(shape)) for shape in shapes.values())])
    whole, spans = cp.Variable(ends[-1]), zip(ends, ends[1:], shapes.values(), strict=False)
    return whole, *(cp.reshape(whole[a:b], shape, order="C") for a, b, shape in spans)
