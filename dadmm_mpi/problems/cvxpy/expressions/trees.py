"""Walks and copies CVXPY's expression trees, with the parts that CVXPY's own methods lose."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import cvxpy as cp
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.suppfunc import SuppFuncAtom
from cvxpy.lin_ops.lin_utils import get_id
from cvxpy.transforms.indicator import indicator


def nodes_of(pieces: Iterable[Any]) -> Iterator[Any]:
    """Every expression and constraint within these, once."""
    pending = list(pieces)[::-1]
    seen = {}
    while pending:
        if id(node := pending.pop()) not in seen:
            seen[id(node)] = node
            yield node
            if isinstance(node, cp.Problem):
                pending += [*reversed(node.constraints), node.objective]
            else:
                pending += reversed([*node.args, *settings_of(node)])


def settings_of(node: Any) -> list[cp.Expression]:
    """The expressions that it holds beside its arguments, such as an exponent or a variable's bounds."""
    settings: Iterable[object] | None
    if isinstance(node, cp.perspective):
        settings = node.f, node.f_recession
    elif isinstance(node, cp.Variable):
        settings = node.attributes["bounds"]
    else:
        settings = node.get_data() if isinstance(node, Atom | cp.Constraint) else None
    return [setting for setting in settings or () if isinstance(setting, cp.Expression)]


def with_arguments(node: Any, args: Sequence[Any]) -> Any:
    """A copy of an atom or a constraint. CVXPY's copy of some norms forgets `keepdims`."""
    copy = node.copy(list(args))
    return cp.reshape(copy, node.shape, order="C") if _keeps_dims(node) and copy.shape != node.shape else copy


def substituted(node: Any, leaves: Mapping[int, cp.Expression]) -> Any:
    """A copy with these in place of the variables and parameters, by id. Constraints get new ids."""
    if isinstance(node, cp.Variable | cp.Parameter):
        return leaves.get(node.id, node)
    if isinstance(node, cp.Constant) or node is None:
        return node
    if isinstance(node, cp.perspective):
        return cp.perspective(
            *(substituted(part, leaves) for part in (node.f, node.args[0], node.f_recession))
        )
    if isinstance(node, cp.Problem):
        return cp.Problem(
            substituted(node.objective, leaves), [substituted(c, leaves) for c in node.constraints]
        )
    args = [substituted(arg, leaves) for arg in node.args]
    if isinstance(node, indicator):
        return indicator(args, node.err_tol)
    if isinstance(node, SuppFuncAtom):
        return node._parent(*args)
    copy = with_arguments(node, args)
    for setting in settings_of(copy):
        for name in [name for name, value in vars(copy).items() if value is setting]:
            setattr(copy, name, cp.Constant(substituted(setting, leaves).value))
    if isinstance(copy, cp.Constraint):
        copy.constr_id = get_id()
    return copy


def safe_to_copy(pieces: Sequence[Any]) -> list[Any]:
    """The same, in a form that stays the same where CVXPY copies it, as it does to put in a parameter."""
    return list(map(_without_keepdims, pieces) if any(map(_keeps_dims, nodes_of(pieces))) else pieces)


def _keeps_dims(node: Any) -> bool:
    return bool(getattr(node, "keepdims", False))


def _without_keepdims(node: Any) -> Any:
    if not isinstance(node, Atom | cp.Constraint):
        return node
    args = list(map(_without_keepdims, node.args))
    is_same = all(a is b for a, b in zip(args, node.args, strict=True))
    return node if is_same and not _keeps_dims(node) else with_arguments(node, args)
