"""Duals of the user's constraints that are computed only if somebody reads them.

CVXPY's `dual_value` is the `value` of the constraint's `dual_variables`. So the constraint gets dual
variables of the class here, whose `value` calls for the computation.
"""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, TypeAlias

import cvxpy as cp

DualValues: TypeAlias = Mapping[int, list[Any]]
"""By a constraint's id, the value of each of its dual variables. One that is left out has none."""


class DeferredDuals:
    """The duals of several constraints. `compute` is called at most once, when the first of them is read."""

    def __init__(self, compute: Callable[[], DualValues]) -> None:
        self._compute = compute

    @cached_property
    def values(self) -> DualValues:
        """Those of all the constraints."""
        return self._compute()


def defer_dual(constraint: cp.Constraint, duals: DeferredDuals | None) -> None:
    """Makes the constraint's `dual_value` come from `duals`, or be None without them."""
    variables = constraint.dual_variables
    for position, variable in enumerate(variables):
        if duals is not None and not isinstance(variable, _DeferredVariable):
            variable = variables[position] = _DeferredVariable(variable.shape, var_id=variable.id)
        variable.save_value(None)
        if duals is not None:
            variable.pending = duals, constraint.id, position


class _DeferredVariable(cp.Variable):
    pending: tuple[DeferredDuals, int, int] | None = None
    """Until the value is read: where it comes from, the constraint's id, and the variable's position."""

    @property
    def value(self) -> Any:
        if self.pending is not None:
            duals, constraint_id, position = self.pending
            values = duals.values.get(constraint_id)
            self.save_value(None if values is None else values[position])
        return self._value

    @value.setter
    def value(self, value: Any) -> None:
        self.save_value(self._validate_value(value))

    def save_value(self, value: Any, sparse_path: bool = False) -> None:
        """CVXPY calls this when it solves a problem with the constraint itself."""
        self._value = value
        self.pending = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_value": self.value, "pending": None}

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        self.save_value(self.value)  # a copy gets the value, and not all that it is computed from
        return super().__deepcopy__(memo)
