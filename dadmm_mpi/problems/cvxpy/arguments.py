"""Checks the arguments of `from_cvxpy`, and says what is wrong with them."""

from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import cvxpy as cp
import numpy as np

from dadmm_mpi.errors import InputError, suggest
from dadmm_mpi.problems.links import Distance, Equal, Link, Projection, Sum, SumAtMost

_SETS: dict[str, Any] = {"equal": Equal, "sum": Sum, "sum-at-most": SumAtMost, "distance": Distance}


def require_variable(variable: object) -> None:
    """Raises InputError unless it is a CVXPY variable."""
    if not isinstance(variable, cp.Variable):
        raise InputError(f"the first argument of from_cvxpy must be a cvxpy.Variable, not {_name(variable)}")


def _name(value: object) -> str:
    return type(value).__name__


def _expression(value: object, what: str) -> cp.Expression:
    if isinstance(value, cp.Expression):
        return value
    if np.asarray(value).dtype.kind not in "iufc":
        raise InputError(f"{what} must be a CVXPY expression or a number, not {_name(value)}")
    return cp.Constant(np.asarray(value))


def scalar_cost(value: object) -> cp.Expression:
    """A cost, which may be a number or a `Minimize`, as a scalar expression."""
    cost = _expression(value.args[0] if isinstance(value, cp.Minimize) else value, "the cost")
    if cost.size != 1:
        raise InputError(f"the cost has shape {cost.shape}, but must be a scalar; add it up with cvxpy.sum")
    return cost


def constraint_list(given: object, what: str) -> list[cp.Constraint]:
    """One constraint or several, as a list. `what` names the argument in a message."""
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, cp.Expression) else [given]
    for item in listed:
        if not isinstance(item, cp.Constraint):
            is_plain = isinstance(item, bool | np.bool_)
            hint = "; a comparison of plain numbers needs cvxpy.Constant on one side" if is_plain else ""
            raise InputError(f"{what} must hold CVXPY constraints, not {_name(item)}{hint}")
    return listed


def coupling_rows(coupling: object) -> list[tuple[cp.Expression, bool]]:
    """For each constraint, the expression whose sum is zero or at most zero, and whether the latter."""
    if not (constraints := constraint_list(coupling, "coupling")):
        raise InputError("coupling is empty; leave it out for the consensus form")
    return list(map(_coupling_row, constraints))


def _coupling_row(constraint: cp.Constraint) -> tuple[cp.Expression, bool]:
    kind = _name(constraint)
    if kind not in ("Equality", "Zero", "Inequality", "NonPos", "NonNeg") or not constraint.expr.is_affine():
        raise InputError(
            "coupling must be an affine ==, <= or >= constraint; bound a convex term by a new variable"
        )
    return -constraint.expr if kind == "NonNeg" else constraint.expr, kind not in ("Equality", "Zero")


def shared_ends(
    shared: Mapping[int, object] | None, sets: Mapping[int, object] | None
) -> dict[int, cp.Expression]:
    """The affine expression that is shared with each neighbour."""
    for name, given in (("shared", shared), ("sets", sets)):
        is_by_number = isinstance(given, Mapping) and all(isinstance(j, Integral) for j in given)
        if given is not None and not is_by_number:
            raise InputError(f"{name} must be a dict whose keys are the neighbours' numbers")
    ends = {int(j): _expression(end, f"shared[{j}]") for j, end in (shared or {}).items()}
    for j, end in ends.items():
        if not end.is_affine():
            raise InputError(f"shared[{j}] must be affine")
    for j in sets or {}:
        if j not in ends:
            raise InputError(f"sets[{j}] has no shared[{j}] to apply to")
    return ends


def link_set(j: int, tie: object, length: int) -> Link:
    """The set that `sets[j]` describes, for ends with `length` entries."""
    if callable(tie):
        return Projection(tie, length)
    if not isinstance(tie, Mapping):
        raise InputError(
            f"sets[{j}] must be a dict such as {{'kind': 'sum', 'value': 1}}, or a projection function"
        )
    kind = tie.get("kind")
    if not isinstance(kind, str) or kind not in _SETS:
        raise InputError(f"sets[{j}] has the unknown kind {kind!r}; {suggest(kind, _SETS)}")
    keys = ["kind"] if kind == "equal" else ["kind", "value"]
    if set(tie) != set(keys):
        raise InputError(f"sets[{j}] of kind '{kind}' must have exactly the keys {' and '.join(keys)}")
    if kind == "equal":
        return Equal()
    value = np.asarray(tie["value"]).ravel()
    is_valid = value.dtype.kind in "iuf" and value.size in (1, length) and np.isfinite(value).all()
    if kind == "distance" and not (is_valid and value.size == 1 and value[0] >= 0):
        raise InputError(f"sets[{j}] needs one distance of 0 or more")
    if not is_valid:
        raise InputError(f"sets[{j}] needs one finite value, or one for each of the {length} shared entries")
    return _SETS[kind](float(value[0]) if value.size == 1 else value.astype(float))
