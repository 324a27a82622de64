"""One solve of the models as they were written, by CVXPY and Clarabel."""

import warnings
from collections.abc import Collection
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.centralized.as_written.measures import Evaluator
from dadmm_mpi.centralized.as_written.network import WrittenNetwork, variable_like
from dadmm_mpi.centralized.as_written.trial import EvaluatedPoint, Values, evaluate
from dadmm_mpi.centralized.cvxpy_program import Status, solve
from dadmm_mpi.centralized.smooth_costs import hessian_of
from dadmm_mpi.problems.cvxpy.expressions.trees import nodes_of, substituted
from dadmm_mpi.program import smooth
from dadmm_mpi.program.matrices import positive

_PRICE_OF_VIOLATION = 1e3  # in sizes of the cost, so that no point wins by missing a constraint
_STRUCTURED = ("symmetric", "PSD", "NSD", "diag", "sparsity", "complex", "imag", "hermitian")


class Hints(NamedTuple):
    """What the check of the compiled programs suggests: a point near the answer, and the units."""

    point: EvaluatedPoint
    sizes: Values
    cost_size: float

    def merit(self, point: EvaluatedPoint) -> float:
        """The lower, the better."""
        return point.cost + _PRICE_OF_VIOLATION * point.relative_violation * self.cost_size


class Answer(NamedTuple):
    """The `status` is None if the solve failed."""

    status: Status | None
    point: EvaluatedPoint | None = None


def attempt(
    network: WrittenNetwork,
    hints: Hints,
    is_scaled: bool = True,
    reach: float = np.inf,
    fixed: Collection[int] = (),
) -> Answer:
    """Solves in the units of the hints or the user's own, within `reach` sizes of the hints' point.

    The variables with the `fixed` ids stay at that point, and constraints on them alone are left out.
    """
    start = hints.point.values
    sizes = {key: np.maximum(np.abs(value), hints.sizes.get(key, 1.0)) for key, value in start.items()}
    evaluator = Evaluator(start, sizes)
    variables = network.variables
    costs = [*network.costs, *_quadratic_models(network, evaluator)]
    rules = [_in_own_units(rule, evaluator) if is_scaled else rule for rule, _ in network.rules]
    if reach < np.inf:
        rules += [cp.abs(x - start[x.id]) / sizes[x.id] <= reach for x in variables]
    scales = {node.args[0].id for node in nodes_of([*costs, *rules]) if isinstance(node, cp.perspective)}
    leaves = {}
    for variable in variables:
        if variable.id in fixed and variable.id not in scales:
            leaves[variable.id] = cp.Constant(start[variable.id])
        elif (
            is_scaled
            and variable.id not in scales
            and not any(variable.attributes[name] for name in _STRUCTURED)
        ):
            leaves[variable.id] = _scaled(variable, sizes[variable.id])
            rules += [_in_own_units(rule, evaluator) for rule in variable.domain]
        else:
            leaves[variable.id] = variable_like(variable, {})
            if variable.id in fixed:
                rules.append(variable == start[variable.id])
    try:
        total = cp.sum(cp.hstack([cp.sum(substituted(cost, leaves)) for cost in costs]))
        goal = cp.Minimize(total / hints.cost_size if is_scaled else total)
        stated = [substituted(rule, leaves) for rule in rules]
        status = solve(cp.Problem(goal, [rule for rule in stated if rule.variables() or not fixed]))
    except Exception:  # CVXPY refuses, in many ways, some spellings that `from_cvxpy` takes
        return Answer(None)
    if status != "optimal":
        return Answer(status)
    values = {key: start[key] if key in fixed else _value(leaf) for key, leaf in leaves.items()}
    return Answer(status, evaluate(network, values, hints.sizes))


def _scaled(variable: cp.Variable, size: Array) -> cp.Expression:
    """It keeps the sign, on which CVXPY's rules of convexity may rest."""
    sign = {"nonneg": True} if variable.is_nonneg() else {"nonpos": variable.is_nonpos()}
    return cp.multiply(size, cp.Variable(variable.shape, **sign))


def _in_own_units(constraint: cp.Constraint, evaluator: Evaluator) -> cp.Constraint:
    """Each row is divided by the size of its terms, or by its distance from its limit if that is more."""
    if not isinstance(constraint, cp.constraints.Equality | cp.constraints.Inequality):
        return constraint
    found = evaluator.of(constraint.expr)
    if hasattr(found.value, "toarray"):
        return constraint
    distance = np.where(np.isfinite(found.value), np.abs(found.value), 0)
    rows = cp.multiply(1 / positive(np.maximum(found.sizes, distance)), constraint.expr)
    return rows == 0 if isinstance(constraint, cp.constraints.Equality) else rows <= 0


def _quadratic_models(network: WrittenNetwork, evaluator: Evaluator) -> list[cp.Expression]:
    """Of the costs that are functions. Unless the point is the optimum, these lead to a better one."""
    models = []
    for term, variable in network.smooth:
        here = smooth.sample([term], evaluator.of(variable).value)
        hessian = hessian_of((term,), here)
        move = variable - here.x
        models.append(here.gradient @ move + cp.quad_form(move, (hessian + hessian.T) / 4, assume_PSD=True))
    return models


def _value(expression: cp.Expression) -> Array:
    with warnings.catch_warnings(action="ignore"):  # of reading a sparse variable
        value = expression.value
    return np.asarray(value.toarray() if hasattr(value, "toarray") else value)
