"""The duals of an agent's own constraints, worked out when the first of them is read.

The local solvers keep no multipliers in the user's terms. But with its ties priced, the agent's own problem
has the network's solution, and so the network's multipliers. CVXPY solves that one.
"""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.cvxpy.compile import Model
from dadmm_mpi.problems.cvxpy.expressions.trees import safe_to_copy
from dadmm_mpi.problems.cvxpy.live.parameters import holding

_ACCURACY = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-10)


class Priced(NamedTuple):
    """An affine expression, with its multiplier and its value at the solution, in row-major order."""

    expression: cp.Expression
    multiplier: Array
    value: Array


Charges = Callable[[], tuple[list[Priced], list[cp.Expression]]]
"""Gives the ties, and any further costs."""


class OwnProblem:
    """An agent's cost and constraints. It holds the constraints' parts, so that they can die without it."""

    def __init__(self, model: Model) -> None:
        self._cost = model.cost
        self._parts = [(type(own), [*own.args, *(own.get_data() or ())], own.id) for own in model.constraints]

    def duals(self, ties: Sequence[Priced], costs: Sequence[cp.Expression]) -> Mapping[int, list[Any]]:
        """By the constraint's id. No value of the user's objects changes."""
        constraints = {key: kind(*arguments) for kind, arguments, key in self._parts}
        best = None
        for objective in self._objectives(ties, costs):
            problem = cp.Problem(
                cp.Minimize(*safe_to_copy([objective])), safe_to_copy([*constraints.values()])
            )
            with suppress(cp.SolverError), warnings.catch_warnings(action="ignore"):
                data, chain, inverse = problem.get_problem_data(cp.CLARABEL, ignore_dpp=True, solver_opts={})
                found = chain.invert(
                    chain.solve_via_data(problem, data, solver_opts=dict(_ACCURACY)), inverse
                )
                best = found if found.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE) else best
                if found.status == cp.OPTIMAL:
                    break
        if best is None:
            warnings.warn(
                "Clarabel found no duals for an agent's own constraints", RuntimeWarning, stacklevel=5
            )
            return {}
        for constraint in constraints.values():
            if constraint.id in best.dual_vars:
                constraint.save_dual_value(best.dual_vars[constraint.id])
        return {key: [dual.value for dual in own.dual_variables] for key, own in constraints.items()}

    def _objectives(self, ties: Sequence[Priced], costs: Sequence[cp.Expression]) -> Iterator[cp.Expression]:
        """Prices that are slightly off can make the first unbounded. A pull to the solution mends that."""
        flat = [cp.reshape(tie.expression, (tie.expression.size,), order="C") for tie in ties]
        charged = sum(
            (tie.multiplier @ own for tie, own in zip(ties, flat, strict=True)), self._cost + sum(costs)
        )
        yield charged
        price, size = (max((np.abs(tie[k]).max(initial=0) for tie in ties), default=0) or 1.0 for k in (1, 2))
        pulls = (cp.sum_squares(own - tie.value) for tie, own in zip(ties, flat, strict=True))
        yield charged + price / size * sum(pulls)


class Duals:
    """Of one agent after one solve."""

    def __init__(
        self,
        problem: OwnProblem,
        charges: Charges,
        parameters: Sequence[cp.Parameter],
        values: Sequence[Array],
    ) -> None:
        self._problem = problem
        self._charges = charges
        self._parameters = parameters
        self._values = values

    @cached_property
    def by_id(self) -> Mapping[int, list[Any]]:
        """At the values that the parameters had in that solve."""
        with holding(self._parameters, self._values):
            return self._problem.duals(*self._charges())


def promise(constraint: cp.Constraint, duals: Duals | None) -> None:
    """From now on, reading the constraint's `dual_value` asks `duals` for it."""
    for k, variable in enumerate(constraint.dual_variables):
        variable.__class__ = _LazyDual
        variable._value = None
        variable.promised = duals and (duals, constraint.id, k)


class _LazyDual(cp.Variable):
    promised: tuple[Duals, int, int] | None = None

    @property
    def value(self) -> Any:
        if self.promised is not None:
            duals, key, k = self.promised
            self._value = duals.by_id[key][k] if key in duals.by_id else None
            self.promised = None
        return self._value

    @value.setter
    def value(self, value: Any) -> None:
        self.save_value(self._validate_value(value))

    def save_value(self, value: Any, sparse_path: bool = False) -> None:
        """As when CVXPY itself solves a problem with this constraint."""
        self._value = value
        self.promised = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_value": self.value, "promised": None}

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        _ = self.value  # the promise is not to be copied
        return super().__deepcopy__(memo)
