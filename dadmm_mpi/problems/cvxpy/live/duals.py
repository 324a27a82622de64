"""The duals of the constraints of one agent from `from_cvxpy`.

The local solvers keep no multipliers in the user's terms. But once its ties are charged at the run's
multipliers, the agent's own problem has the network's solution, and so the network's duals. CVXPY solves it.
"""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.cvxpy.compile import Model
from dadmm_mpi.problems.cvxpy.expressions.trees import safe_to_copy
from dadmm_mpi.problems.cvxpy.live.deferred_duals import DualValues
from dadmm_mpi.problems.cvxpy.live.remote_limits import RemoteLimits

_SOLVED = cp.OPTIMAL, cp.OPTIMAL_INACCURATE
_ACCURACY = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-10)


class Priced(NamedTuple):
    """An affine expression, with its multiplier and its value at the solution, in row-major order."""

    expression: cp.Expression
    multiplier: Array
    value: Array


class OwnProblem:
    """An agent's cost and constraints. It holds the constraints' arguments only, so they can be freed."""

    def __init__(self, model: Model) -> None:
        self._cost = model.cost
        self._recipes = {
            constraint.id: (type(constraint), [*constraint.args, *(constraint.get_data() or ())])
            for constraint in model.constraints
        }

    def duals(self, ties: Sequence[Priced], costs: Sequence[cp.Expression], x: Array) -> DualValues:
        """At the run's x, with the `ties` charged and `costs` added. The user's objects keep their values."""
        constraints = {key: kind(*arguments) for key, (kind, arguments) in self._recipes.items()}
        best = None
        for objective in self._objectives(ties, costs):
            solution = _solution(objective, list(constraints.values()), max(_largest([x]), 1.0))
            best = solution or best
            if solution and solution.status == cp.OPTIMAL:
                break
        if best is None:
            message = "Clarabel found no duals for an agent's own constraints"
            warnings.warn(message, RuntimeWarning, stacklevel=2)
            return {}
        for key, constraint in constraints.items():
            if key in best.dual_vars:
                constraint.save_dual_value(best.dual_vars[key])
        return {key: [dual.value for dual in rule.dual_variables] for key, rule in constraints.items()}

    def _objectives(self, ties: Sequence[Priced], costs: Sequence[cp.Expression]) -> Iterator[cp.Expression]:
        """The Lagrangian; then the same with a proximal term, as inexact prices can make it unbounded."""
        lagrangian = self._cost + sum(costs)
        squared_distance = 0
        for tie in ties:
            flat = cp.reshape(tie.expression, (tie.expression.size,), order="C")
            lagrangian += tie.multiplier @ flat
            squared_distance += cp.sum_squares(flat - tie.value)
        yield lagrangian
        weight = _largest([tie.multiplier for tie in ties]) / _largest([tie.value for tie in ties])
        yield lagrangian + weight * squared_distance


def _solution(objective: cp.Expression, constraints: list[cp.Constraint], size: float) -> Any:
    """CVXPY's `Solution`, which is not written into the variables; None if Clarabel finds no optimum."""
    problem = cp.Problem(cp.Minimize(*safe_to_copy([objective])), safe_to_copy(constraints))
    with suppress(cp.SolverError), warnings.catch_warnings(action="ignore"):
        data, chain, inverse = problem.get_problem_data(cp.CLARABEL, ignore_dpp=True, solver_opts={})
        remote = RemoteLimits(data, size)
        if remote.moved:
            answer = chain.solve_via_data(problem, data | {"b": remote.sides}, solver_opts=dict(_ACCURACY))
            solution = chain.invert(answer, inverse)
            if solution.status in _SOLVED and remote.are_idle(np.array(answer.s)):
                return solution
        solution = chain.invert(chain.solve_via_data(problem, data, solver_opts=dict(_ACCURACY)), inverse)
        if solution.status in _SOLVED:
            return solution
    return None


def _largest(arrays: Sequence[Array]) -> float:
    """The largest magnitude in them, or 1 if there is none."""
    return max((np.abs(array).max(initial=0) for array in arrays), default=0) or 1.0
