"""The optimum of the models as they were written, by CVXPY and Clarabel.

A solver can be wrong on a model in odd units, so a point counts only once the user's expressions bear it out,
and a claim that there is no optimum needs a second witness.
"""

import warnings
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.centralized.as_written.measures import Meter
from dadmm_mpi.centralized.as_written.network import WrittenNetwork, like
from dadmm_mpi.centralized.as_written.trial import Trial, Values, tried
from dadmm_mpi.centralized.cvxpy_program import Status, solve
from dadmm_mpi.centralized.smooth_costs import hessian_of
from dadmm_mpi.errors import RunError
from dadmm_mpi.problems.cvxpy.trees import nodes_of, substituted
from dadmm_mpi.program import smooth
from dadmm_mpi.program.matrices import positive

_SAME = 1e-6  # of the cost's size: two solves that differ by less have found the same optimum
_PRICE_OF_VIOLATION = 1e3  # in sizes of the cost, so that no point wins by missing a constraint
_FAR = 1e3  # in sizes: the box in which an unbounded problem must show a lower cost
_STRUCTURED = ("symmetric", "PSD", "NSD", "diag", "sparsity", "complex", "imag", "hermitian")


class Hints(NamedTuple):
    """What the check of the compiled programs has found."""

    status: Status | None
    """None if it failed."""
    point: Trial
    """Its optimum, or else the run's point."""
    sizes: Values
    cost_size: float


class Optimum(NamedTuple):
    """Without an optimum, the `cost` is infinite."""

    status: Status
    cost: float
    is_confirmed: bool = True
    """Otherwise CVXPY could not solve the models as written, and this rests on the compiled ones."""


class _Answer(NamedTuple):
    status: Status | None
    point: Trial | None = None


def optimum_of(network: WrittenNetwork, hints: Hints, allowance: float) -> Optimum:
    """A point is feasible if no relative violation is above the `allowance`."""

    def merit(point: Trial) -> float:
        return point.cost + _PRICE_OF_VIOLATION * point.relative_violation * hints.cost_size

    def feasible(*points: Trial | None) -> list[Trial]:
        return [
            own for own in points if own and own.relative_violation <= allowance and np.isfinite(own.cost)
        ]

    known = feasible(hints.point) if hints.status == "optimal" else []
    to_reach = min((own.cost for own in known), default=np.inf) + _SAME * hints.cost_size
    answers = []
    for is_scaled in True, False:
        answers.append(answer := _attempt(network, hints, is_scaled))
        if hints.status != "optimal" and answer.status and answer.status == hints.status:
            return _without_optimum(answer.status)
        if hints.status == "optimal" and any(own.cost <= to_reach for own in feasible(answer.point)):
            break
    found = feasible(*(answer.point for answer in answers))
    claims = [answer.status for answer in answers if answer.status not in (None, "optimal")]
    if "unbounded" in claims and not found:  # said of any falling direction, and of limits that are far away
        boxed = feasible(_attempt(network, hints, True, _FAR).point)
        if any(own.cost < to_reach - 2 * _SAME * hints.cost_size for own in boxed):
            return _without_optimum("unbounded")
        found = boxed
    if found or known:
        return Optimum("optimal", min(found + known, key=merit).cost, bool(found))
    if "infeasible" in claims:
        return _without_optimum("infeasible")
    if hints.status is None:
        raise RunError("the centralized solve failed, on the models as written and on what they compile to")
    if hints.status == "optimal":
        return Optimum("optimal", hints.point.cost, is_confirmed=False)
    return _without_optimum(hints.status)._replace(is_confirmed=False)


def _without_optimum(status: Status) -> Optimum:
    return Optimum(status, np.inf if status == "infeasible" else -np.inf)


def _attempt(network: WrittenNetwork, hints: Hints, is_scaled: bool, reach: float = np.inf) -> _Answer:
    """One solve, in the user's units or in those of the hints; within `reach` sizes of their point."""
    start = hints.point.values
    sizes = {key: np.maximum(np.abs(value), hints.sizes.get(key, 1.0)) for key, value in start.items()}
    meter, variables = Meter(start, sizes), network.variables
    costs = [*network.costs, *_quadratic_models(network, meter)]
    rules = [_in_own_units(own, meter) if is_scaled else own for own, _ in network.rules]
    if reach < np.inf:
        rules += [cp.abs(own - start[own.id]) / sizes[own.id] <= reach for own in variables]
    scales = {own.args[0].id for own in nodes_of([*costs, *rules]) if isinstance(own, cp.perspective)}
    leaves = {}
    for own in variables:
        if is_scaled and own.id not in scales and not any(own.attributes[name] for name in _STRUCTURED):
            leaves[own.id] = _scaled(own, sizes[own.id])
            rules += [_in_own_units(rule, meter) for rule in own.domain]
        else:
            leaves[own.id] = like(own, {})
    total = cp.sum(cp.hstack([cp.sum(substituted(own, leaves)) for own in costs]))
    goal = cp.Minimize(total / hints.cost_size if is_scaled else total)
    try:
        status = solve(cp.Problem(goal, [substituted(own, leaves) for own in rules]))
    except Exception:  # CVXPY refuses, in many ways, some spellings that `from_cvxpy` takes
        return _Answer(None)
    if status != "optimal":
        return _Answer(status)
    return _Answer(status, tried(network, {key: _value(own) for key, own in leaves.items()}, hints.sizes))


def _scaled(variable: cp.Variable, size: Array) -> cp.Expression:
    """It keeps the sign, on which CVXPY's rules of convexity may rest."""
    sign = {"nonneg": True} if variable.is_nonneg() else {"nonpos": variable.is_nonpos()}
    return cp.multiply(size, cp.Variable(variable.shape, **sign))


def _in_own_units(constraint: cp.Constraint, meter: Meter) -> cp.Constraint:
    """Each row is divided by the size of its terms, or by its distance from its limit if that is more."""
    if not isinstance(constraint, cp.constraints.Equality | cp.constraints.Inequality):
        return constraint
    found = meter.of(constraint.expr)
    if hasattr(found.value, "toarray"):
        return constraint
    distance = np.where(np.isfinite(found.value), np.abs(found.value), 0)
    rows = cp.multiply(1 / positive(np.maximum(found.sizes, distance)), constraint.expr)
    return rows == 0 if isinstance(constraint, cp.constraints.Equality) else rows <= 0


def _quadratic_models(network: WrittenNetwork, meter: Meter) -> list[cp.Expression]:
    """Of the costs that are functions. Unless the point is the optimum, these lead to a better one."""
    models = []
    for term, variable in network.smooth:
        here = smooth.sample([term], meter.of(variable).value)
        hessian, move = hessian_of((term,), here), variable - here.x
        models.append(here.gradient @ move + cp.quad_form(move, (hessian + hessian.T) / 4, assume_PSD=True))
    return models


def _value(expression: cp.Expression) -> Array:
    with warnings.catch_warnings(action="ignore"):  # of reading a sparse variable
        value = expression.value
    return np.asarray(value.toarray() if hasattr(value, "toarray") else value)
