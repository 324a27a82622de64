"""All agents' models and ties as one. Agents may have used the same objects, so all are copied."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.centralized.assemble import tie_clause
from dadmm_mpi.centralized.cvxpy_program import constraints_of
from dadmm_mpi.network.graph import Graph
from dadmm_mpi.problems import links
from dadmm_mpi.problems.cvxpy.expressions.complex_parts import as_real
from dadmm_mpi.problems.cvxpy.expressions.trees import nodes_of, substituted
from dadmm_mpi.problems.cvxpy.expressions.written import WrittenLink, WrittenModel
from dadmm_mpi.problems.local import LocalProblem
from dadmm_mpi.problems.ties.records import UNNAMED
from dadmm_mpi.program.matrices import identity
from dadmm_mpi.program.program import Smooth


class Requirement(NamedTuple):
    """A constraint, and the clause that says who violates it."""

    constraint: cp.Constraint
    clause: str


class Projected(NamedTuple):
    """A tie whose set is known only by its projection."""

    link: links.Projection
    ends: list[cp.Expression]
    clause: str


class WrittenNetwork:
    """Minimize the sum of `costs` and `smooth` under `rules`. Absent agents have no `models`."""

    def __init__(
        self, models: Mapping[int, WrittenModel], problems: list[LocalProblem], graph: Graph
    ) -> None:
        self._models = models
        self._problems = problems
        self._edges = [(i, j) for i, j in graph.edges if i in models and j in models]
        self._is_consensus = all(problems[i].form == "consensus" for i in models)
        self._leaves = {i: _leaves(model.pieces, model.parameter_values) for i, model in models.items()}
        self.sign = -1 if any(isinstance(model.cost, cp.Maximize) for model in models.values()) else 1
        self.costs = [self._copy(i, _to_minimize(model.cost)) for i, model in models.items()]
        self.smooth: list[tuple[Smooth, cp.Expression]] = [
            (term, self._public(i)) for i in models for term in problems[i].program.smooth
        ]
        self.rules = [*self._couplings(), *self._own_rules(), *self._shared_names()]
        self.projected: list[Projected] = []
        for i, j in self._edges:
            self._tie(i, j)

    def for_copies(self, agent: int, values: Mapping[int, Array]) -> dict[int, Array]:
        """From values by the ids of the user's variables, those by the ids of this agent's copies."""
        leaves = self._leaves[agent]
        return {leaves[key].id: value for key, value in values.items() if key in leaves}

    @property
    def variables(self) -> list[cp.Variable]:
        """All that the costs and the rules have."""
        pieces = [*self.costs, *(end for _, end in self.smooth), *(rule.constraint for rule in self.rules)]
        pieces += [end for tie in self.projected for end in tie.ends]
        return [node for node in nodes_of(pieces) if isinstance(node, cp.Variable)]

    def _copy(self, agent: int, piece: Any) -> Any:
        return substituted(piece, self._leaves[agent])

    def _public(self, agent: int) -> cp.Expression:
        """In the order of x."""
        return cp.hstack([_flat(self._copy(agent, variable)) for variable in self._models[agent].public])

    def _own_rules(self) -> Iterator[Requirement]:
        for i, model in self._models.items():
            for constraint in model.constraints:
                yield Requirement(self._copy(i, constraint), own_clause(i))

    def owners(self) -> dict[int, int]:
        """The agent of each variable, by its id. A link's own variables have none."""
        copies = ((i, leaf) for i, leaves in self._leaves.items() for leaf in leaves.values())
        return {leaf.id: i for i, leaf in copies if isinstance(leaf, cp.Variable)}

    def _couplings(self) -> Iterator[Requirement]:
        terms: dict[tuple[str, bool], list[cp.Expression]] = defaultdict(list)
        for i, model in self._models.items():
            rows: dict[tuple[str, bool], list[cp.Expression]] = defaultdict(list)
            for name, constraints in model.couplings.items():
                for constraint in constraints:
                    excess = -constraint.expr if isinstance(constraint, cp.NonNeg) else constraint.expr
                    is_equality = isinstance(constraint, cp.constraints.Equality | cp.Zero)
                    rows[name, is_equality].append(_flat(self._copy(i, excess)))
            for key, own_rows in rows.items():
                terms[key].append(cp.hstack(own_rows))
        for (name, is_equality), parts in terms.items():
            total = cp.sum(cp.vstack(parts), axis=0)
            called = "the coupling constraint" if name == UNNAMED else f"the coupling {name!r}"
            yield Requirement(total == 0 if is_equality else total <= 0, f"the agents together miss {called}")

    def _shared(self, agent: int, key: int | str) -> cp.Expression:
        return _flat(self._copy(agent, _expression(self._models[agent].shared[key])))

    def _shared_names(self) -> Iterator[Requirement]:
        first_users: dict[str, int] = {}
        for i, model in self._models.items():
            for name in (key for key in model.shared if isinstance(key, str)):
                if (j := first_users.setdefault(name, i)) != i:
                    clause = tie_clause((j, i), links.Equal(), name)
                    yield Requirement(self._shared(j, name) == self._shared(i, name), clause)

    def _tie(self, i: int, j: int) -> None:
        """What holds on this edge."""
        first = self._models[i]
        second = self._models[j]
        if j in first.shared and i in second.shared:
            sets = (self._problems[i].links or {}).get(j), (self._problems[j].links or {}).get(i)
            self._in_set(
                (i, j), sets[0] or sets[1] or links.Equal(), [self._shared(i, j), self._shared(j, i)]
            )
        elif self._is_consensus:
            self._in_set((i, j), links.Equal(), [self._public(i), self._public(j)])
        for agent, other in (i, j), (j, i):
            if (link := self._models[agent].links.get(other)) is not None:
                self.costs.append(self._link_cost(link, agent, other))

    def _in_set(self, agents: tuple[int, int], link: links.Link, ends: list[cp.Expression]) -> None:
        clause = tie_clause(agents, link)
        if isinstance(link, links.Projection):
            self.projected.append(Projected(link, ends, clause))
            return
        program = link.over([identity(end.size) for end in ends])
        assert program is not None
        self.rules += [Requirement(rule, clause) for rule in constraints_of(program, cp.hstack(ends))]

    def _link_cost(self, link: WrittenLink, holder: int, other: int) -> cp.Expression:
        leaves = _leaves([link.cost], link.parameter_values)
        for end, agent in zip(link.ends, (holder, other), strict=True):
            leaves[end.id] = cp.reshape(self._public(agent), end.shape, order="C")
        return substituted(link.cost, leaves)


def own_clause(agent: int) -> str:
    """Says that this agent violates its constraints."""
    return f"agent {agent} violates its own constraints"


def variable_like(variable: cp.Variable, leaves: Mapping[int, cp.Expression]) -> cp.Variable:
    """A new variable with the same attributes. `leaves` has what stands for the parameters in its bounds."""
    attributes = {
        name: value for name, value in variable.attributes.items() if value is not None and value is not False
    }
    if "bounds" in attributes:
        bounds = attributes["bounds"]
        attributes["bounds"] = [
            substituted(b, leaves).value if isinstance(b, cp.Expression) else b for b in bounds
        ]
    return cp.Variable(variable.shape, **attributes)


def _leaves(pieces: list[Any], parameter_values: Mapping[int, Array]) -> dict[int, cp.Expression]:
    """By id: a constant for each parameter, and a new variable for each variable."""
    constants = {key: cp.Constant(value) for key, value in parameter_values.items()}
    return constants | {
        node.id: variable_like(node, constants) for node in nodes_of(pieces) if isinstance(node, cp.Variable)
    }


def _expression(given: Any) -> cp.Expression:
    return given if isinstance(given, cp.Expression) else cp.Constant(np.asarray(given))


def _to_minimize(cost: Any) -> cp.Expression:
    if isinstance(cost, cp.Minimize | cp.Maximize):
        return cost.expr if isinstance(cost, cp.Minimize) else -cost.expr
    return _expression(cost)


def _flat(expression: cp.Expression) -> cp.Expression:
    return cp.vec(as_real(expression), order="C")
