"""What a point costs, and what it violates, by the user's expressions."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.centralized.as_written.measures import Evaluator, Violation
from dadmm_mpi.centralized.as_written.network import WrittenNetwork, own_clause, variable_like
from dadmm_mpi.centralized.cvxpy_program import solve
from dadmm_mpi.errors import RunError
from dadmm_mpi.problems.cvxpy.expressions.trees import substituted

Values = Mapping[int, Array]
"""By the ids of a network's variables."""


class EvaluatedPoint(NamedTuple):
    """A point, with its cost and its worst violation."""

    values: Values
    cost: float
    violation: float
    relative_violation: float
    violated: str


def evaluate(network: WrittenNetwork, values: Values, sizes: Values) -> EvaluatedPoint:
    """The cost and violation at `values`. A link's own variables that lack one get their cheapest."""
    values = {**values, **_best_for_links(network, values)}
    sizes = {key: np.maximum(np.abs(value), sizes.get(key, 1.0)) for key, value in values.items()}
    evaluator = Evaluator(values, sizes)
    violations = [(Violation(0.0, 0.0), ""), *_violations(network, evaluator)]
    cost = sum(float(np.real(evaluator.of(term).value).sum()) for term in network.costs)
    cost += sum(term.function(evaluator.of(end).value)[0] for term, end in network.smooth)
    worst, clause = max(violations, key=lambda pair: pair[0].relative)
    return EvaluatedPoint(
        values, cost, max(violation.absolute for violation, _ in violations), worst.relative, clause
    )


def _violations(network: WrittenNetwork, evaluator: Evaluator) -> Iterator[tuple[Violation, str]]:
    for constraint, clause in network.rules:
        yield from ((violation, clause) for violation in evaluator.violations(constraint))
    for cost in network.costs:
        yield from (
            (violation, "a cost is taken outside its domain") for violation in evaluator.violations(cost)
        )
    owners = network.owners()
    for variable in (x for x in network.variables if x.id in owners):
        yield from (
            (violation, own_clause(owners[variable.id]))
            for violation in evaluator.attribute_violations(variable)
        )
    for link, ends, clause in network.projected:
        found = list(map(evaluator.of, ends))
        at = np.array([end.value for end in found])
        gap = float(np.abs(link.prox(1.0, at.copy()) - at).max())
        yield Violation(gap / (max(end.sizes.max() for end in found) or 1.0), gap), clause


def _best_for_links(network: WrittenNetwork, values: Values) -> Values:
    free = {x.id: variable_like(x, {}) for x in network.variables if x.id not in values}
    if not free:
        return {}
    leaves = {key: cp.Constant(value) for key, value in values.items()} | free
    costs = [cost for cost in network.costs if any(variable.id in free for variable in cost.variables())]
    total = sum(substituted(cost, leaves) for cost in costs)
    status = solve(cp.Problem(cp.Minimize(total)))
    if status != "optimal":
        raise RunError(f"the links' costs have no value at the solution: their own variables are {status}")
    return {key: variable.value for key, variable in free.items()}
