"""A model as its user writes it: one CVXPY part per agent, and a graph."""

from collections import defaultdict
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
    coupling: list[Any] | dict[str, Any] | None = None
    shared: dict[Any, Any] | None = None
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
        return self.assembled()[0]

    def assembled(self) -> tuple[Any, list[Part], dict[Any, Any]]:
        """The whole problem, its parts, and its ties: by a coupling's name, or by an agent and its key."""
        parts = [self.part(i) for i in range(len(self.graph))]
        goal = sum(p.cost if isinstance(p.cost, cp.Maximize) else cp.Minimize(p.cost) for p in parts)
        for i, part in enumerate(parts):
            if part.link is not None:
                goal += cp.Minimize(
                    sum(part.link(part.variable, parts[j].variable, j) for j in self.graph[i])
                )
        own, ties = [rule for part in parts for rule in part.constraints], _couplings(parts) | _shared(parts)
        if not ties and parts[0].link is None:
            own += [part.variable == parts[0].variable for part in parts[1:]]
        return cp.Problem(goal, [*own, *ties.values()]), parts, ties


def _couplings(parts: Sequence[Part]) -> dict[Any, Any]:
    rows = defaultdict(list)
    for coupling in (part.coupling or {} for part in parts):
        for name, row in coupling.items() if isinstance(coupling, dict) else enumerate(coupling):
            rows[name].append(row)
    return {name: type(own[0])(*(sum(r.args[k] for r in own) for k in (0, 1))) for name, own in rows.items()}


def _shared(parts: Sequence[Any]) -> dict[Any, Any]:
    ties, agreed = {}, dict[str, Any]()
    for i, part in enumerate(parts):
        for key, value in (part.shared or {}).items():
            if isinstance(key, str):
                ties[i, key] = value == agreed.setdefault(key, cp.Variable(value.shape))
            elif i < key:
                theirs, tie = parts[key].shared[i], (part.sets or {}).get(key)
                ties[i, key] = value == theirs if tie is None else value + theirs == tie["value"]
    return ties


def pack(**shapes: Any) -> tuple[Any, ...]:
    """One variable, which the result reports, and a view of it for each name."""
    ends = np.cumsum([0, *(int(np.prod(shape)) for shape in shapes.values())])
    whole, spans = cp.Variable(ends[-1]), zip(ends, ends[1:], shapes.values(), strict=False)
    return whole, *(cp.reshape(whole[a:b], shape, order="C") for a, b, shape in spans)
