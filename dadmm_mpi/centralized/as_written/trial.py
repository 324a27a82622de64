"""What a point costs, and what it violates, by the user's expressions."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.centralized.as_written.measures import Meter, Miss
from dadmm_mpi.centralized.as_written.network import WrittenNetwork, like, own_clause
from dadmm_mpi.centralized.cvxpy_program import solve
from dadmm_mpi.errors import RunError
from dadmm_mpi.problems.cvxpy.expressions.trees import substituted

Values = Mapping[int, Array]
"""By the ids of a network's variables."""


class Trial(NamedTuple):
    """A point, with its cost and its worst violation."""

    values: Values
    cost: float
    violation: float
    relative_violation: float
    violated: str


def tried(network: WrittenNetwork, values: Values, sizes: Values) -> Trial:
    """Variables that only a link's cost has may lack a value. They get their best."""
    values = {**values, **_best_for_links(network, values)}
    sizes = {key: np.maximum(np.abs(value), sizes.get(key, 1.0)) for key, value in values.items()}
    meter = Meter(values, sizes)
    misses = [(Miss(0.0, 0.0), ""), *_misses(network, meter)]
    cost = sum(float(np.real(meter.of(own).value).sum()) for own in network.costs)
    cost += sum(term.function(meter.of(end).value)[0] for term, end in network.smooth)
    worst, clause = max(misses, key=lambda pair: pair[0].relative)
    return Trial(values, cost, max(miss.absolute for miss, _ in misses), worst.relative, clause)


def _misses(network: WrittenNetwork, meter: Meter) -> Iterator[tuple[Miss, str]]:
    for constraint, clause in network.rules:
        yield from ((miss, clause) for miss in meter.misses(constraint))
    for cost in network.costs:
        yield from ((miss, "a cost is taken outside its domain") for miss in meter.misses(cost))
    owners = network.owners()
    for variable in (own for own in network.variables if own.id in owners):
        yield from ((miss, own_clause(owners[variable.id])) for miss in meter.attribute_misses(variable))
    for link, ends, clause in network.projected:
        found = list(map(meter.of, ends))
        at = np.array([own.value for own in found])
        gap = float(np.abs(link.prox(1.0, at.copy()) - at).max())
        yield Miss(gap / (max(own.sizes.max() for own in found) or 1.0), gap), clause


def _best_for_links(network: WrittenNetwork, values: Values) -> Values:
    free = {own.id: like(own, {}) for own in network.variables if own.id not in values}
    if not free:
        return {}
    leaves = {key: cp.Constant(value) for key, value in values.items()} | free
    costs = [own for own in network.costs if any(variable.id in free for variable in own.variables())]
    if (
        status := solve(cp.Problem(cp.Minimize(sum(substituted(own, leaves) for own in costs))))
    ) != "optimal":
        raise RunError(f"the links' costs have no value at the solution: their own variables are {status}")
    return {key: own.value for key, own in free.items()}
