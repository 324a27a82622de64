"""Walks and copies CVXPY's expression trees, with the parts that CVXPY's own methods lose."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import cvxpy as cp
from cvxpy.atoms.atom import Atom


def nodes_of(pieces: Iterable[Any]) -> Iterator[Any]:
    """Every expression and constraint within these, once."""
    pending, seen = list(pieces)[::-1], {}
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
    if isinstance(node, cp.perspective):
        settings = node.f, node.f_recession
    elif isinstance(node, cp.Variable):
        settings = node.attributes["bounds"]
    else:
        settings = node.get_data() if isinstance(node, Atom | cp.Constraint) else None
    return [own for own in settings or () if isinstance(own, cp.Expression)]


def with_arguments(node: Any, args: Sequence[Any]) -> Any:
    """A copy of an atom or a constraint. CVXPY's copy of some norms forgets `keepdims`."""
    copy = node.copy(list(args))
    return cp.reshape(copy, node.shape, order="C") if _keeps_dims(node) and copy.shape != node.shape else copy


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
