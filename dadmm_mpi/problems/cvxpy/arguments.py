"""Checks the arguments of `from_cvxpy`, and says what is wrong with them."""

from collections.abc import Iterable, Mapping
from itertools import accumulate
from numbers import Integral, Real
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import InputError, suggest
from dadmm_mpi.problems.cvxpy.checks import require_continuous
from dadmm_mpi.problems.cvxpy.compile import real_size
from dadmm_mpi.problems.cvxpy.expressions.complex_parts import as_real
from dadmm_mpi.problems.links import SETS, Link, LinkKey, Projection
from dadmm_mpi.problems.ties.records import UNNAMED, Key, Slot
from dadmm_mpi.problems.ties.uses import called


class CouplingRow(NamedTuple):
    """One constraint of a coupling: the sum of `expression` over the agents is zero, or at most zero."""

    expression: cp.Expression
    is_inequality: bool
    bounds: list[cp.Constraint]
    """A side that is not affine is a new variable in `expression`, which these bound by that side."""
    constraint: cp.Constraint
    """As the user wrote it."""


def variables_of(given: object) -> tuple[list[cp.Variable], dict[str, Slot] | None]:
    """The user's variables in the order of x, and their slots if they have names.

    That order is by name, so that it is the same at all agents.
    """
    if isinstance(given, cp.Variable):
        return [given], {UNNAMED: _slot(given, 0)} if given.is_complex() else None
    if not isinstance(given, Mapping):
        wanted = "a cvxpy.Variable, or a dict of them by name"
        raise InputError(f"the first argument of from_cvxpy must be {wanted}, not {_name(given)}")
    for name, variable in given.items():
        _require_name(name, "the dict of variables")
        if not isinstance(variable, cp.Variable):
            is_expression = isinstance(variable, cp.Expression)
            hint = "; to report an expression, set a new variable equal to it" if is_expression else ""
            raise InputError(f"the variable {name!r} must be a cvxpy.Variable, not {_name(variable)}{hint}")
        require_continuous(variable, repr(name))
    names = sorted(given)
    variables = [given[name] for name in names]
    starts = dict(zip(names, accumulate(map(real_size, variables), initial=0), strict=False))
    return variables, {name: _slot(given[name], starts[name]) for name in given}


def _slot(variable: cp.Variable, start: int) -> Slot:
    return Slot(start, (*variable.shape, 2), True) if variable.is_complex() else Slot(start, variable.shape)


def _require_name(name: object, where: str) -> None:
    if not isinstance(name, str) or not name:
        raise InputError(f"{where} has the key {name!r}; a name must be a string that is not empty")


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
    if cost.is_complex():
        raise InputError("the cost is complex, but must be real; take cvxpy.real of it")
    return cost


def cost_and_sense(value: object) -> tuple[cp.Expression, bool | None]:
    """The cost to minimize, and whether the user maximizes its negative; None if there is no cost."""
    if not isinstance(value, cp.Maximize):
        is_absent = isinstance(value, Real) and value == 0
        return scalar_cost(value), None if is_absent else False
    if not value.args[0].is_concave():
        raise InputError("the objective in Maximize is not concave by CVXPY's rules (DCP)")
    return -scalar_cost(value.args[0]), True


def constraint_list(given: object, what: str) -> list[cp.Constraint]:
    """One constraint or several, as a list. `what` names the argument in a message."""
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, cp.Expression) else [given]
    for item in listed:
        if not isinstance(item, cp.Constraint):
            is_plain = isinstance(item, bool | np.bool_)
            hint = "; a comparison of plain numbers needs cvxpy.Constant on one side" if is_plain else ""
            raise InputError(f"{what} must hold CVXPY constraints, not {_name(item)}{hint}")
    return listed


def coupling_rows(coupling: object) -> dict[str, list[CouplingRow]]:
    """By name. The coupling without a name may have several constraints."""
    if coupling is None:
        return {}
    if not isinstance(coupling, Mapping):
        if not (constraints := constraint_list(coupling, "coupling")):
            raise InputError("coupling is empty; leave it out for the consensus form")
        return {UNNAMED: [_coupling_row(constraint, "coupling") for constraint in constraints]}
    rows = {}
    for name, given in coupling.items():
        _require_name(name, "coupling")
        if len(constraints := constraint_list(given, called(name))) != 1:
            raise InputError(
                f"{called(name)} has {len(constraints)} constraints; give each a name of its own"
            )
        rows[name] = [_coupling_row(constraints[0], called(name))]
    return rows


def _coupling_row(constraint: cp.Constraint, what: str) -> CouplingRow:
    kind = _name(constraint)
    if kind not in ("Equality", "Zero", "Inequality", "NonPos", "NonNeg"):
        raise InputError(f"{what} must be an ==, <= or >= constraint, not {kind}")
    expression = -constraint.expr if kind == "NonNeg" else constraint.expr
    is_inequality = kind not in ("Equality", "Zero")
    if expression.is_affine():
        return CouplingRow(as_real(expression), is_inequality, [], constraint)
    if not is_inequality:
        raise InputError(f"{what} is not convex: both sides of == must be affine; <= may have a convex side")
    if not expression.is_convex():
        cause = "the smaller side must be convex, and the larger one concave"
        raise InputError(f"{what} is not convex by CVXPY's rules (DCP): {cause}")
    small, large = constraint.args if kind == "Inequality" else (expression, cp.Constant(0))
    left, right = (side if side.is_affine() else cp.Variable(side.shape) for side in (small, large))
    bounds = [a <= b for a, b in ((small, left), (right, large)) if a is not b]
    return CouplingRow(left - right, True, bounds, constraint)


def shared_ends(
    shared: Mapping[Any, object] | None, sets: Mapping[int, object] | None
) -> dict[Key, cp.Expression]:
    """The affine expression that is shared with each neighbour, or under each name."""
    if shared is not None and not isinstance(shared, Mapping):
        raise InputError("shared must be a dict whose keys are names or the neighbours' numbers")
    if sets is not None and not (isinstance(sets, Mapping) and all(isinstance(j, Integral) for j in sets)):
        raise InputError("sets must be a dict whose keys are the neighbours' numbers")
    ends: dict[Key, cp.Expression] = {}
    for given, end in (shared or {}).items():
        if not isinstance(given, Integral | str) or given == UNNAMED:
            cause = "its keys are the neighbours' numbers, or names as strings"
            raise InputError(f"shared has the key {given!r}; {cause}")
        key = str(given) if isinstance(given, str) else int(given)
        ends[key] = as_real(_expression(end, f"shared[{key!r}]"))
        if not ends[key].is_affine():
            raise InputError(f"shared[{key!r}] must be affine")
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
    if not isinstance(kind, str) or kind not in SETS:
        raise InputError(f"sets[{j}] has the unknown kind {kind!r}; {suggest(kind, SETS)}")
    keys = SETS[kind].keys
    if set(tie) != {"kind", *keys}:
        raise InputError(
            f"sets[{j}] of kind '{kind}' must have exactly the keys {' and '.join(['kind', *keys])}"
        )
    return SETS[kind](**{name: _numbers(j, name, tie[name], key, length) for name, key in keys.items()})


def _numbers(j: int, name: str, given: object, key: LinkKey, length: int) -> float | Array:
    value = np.asarray(given).ravel()
    sizes = (1, length) if key.is_per_entry else (1,)
    if not (value.dtype.kind in "iuf" and value.size in sizes and key.allows(value)):
        each = f", or one for each of the {length} shared entries" if key.is_per_entry else ""
        raise InputError(f"the `{name}` of sets[{j}] must be {key.wording}{each}")
    return float(value[0]) if value.size == 1 else value.astype(float)
