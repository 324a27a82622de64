"""Finds the terms of a CVXPY model that a Program states directly, with no auxiliary variables."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.lin_ops.lin_utils import get_id

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.cvxpy.atoms import Term, recognize_curved
from dadmm_mpi.problems.cvxpy.live.parameters import parameters_of
from dadmm_mpi.program.matrices import dense


class Piece(NamedTuple):
    """Σ weights·expression, for CVXPY to compile."""

    weights: Array
    expression: cp.Expression
    varies: bool
    """Whether the weights depend on a parameter."""


class SplitCost(NamedTuple):
    """A cost as known terms and other pieces."""

    terms: list[Term]
    pieces: list[Piece]
    read: list[cp.Parameter]
    """The parameters whose values went into the terms' data or the pieces' weights."""
    pattern: list[tuple[int, str]]
    """If two splits of a cost agree in this, they differ only in those numbers."""


def split_cost(cost: cp.Expression, simplifies: bool = True) -> SplitCost:
    """The known terms of a scalar cost, and the rest. If it `simplifies`, it also finds those in disguise."""
    split = SplitCost([], [], [], [])
    pending = [Piece(np.ones(cost.shape), cost, False)]
    while pending:
        weights, expression, varies = piece = pending.pop()
        is_curved = isinstance(expression, Atom) and not expression.is_affine()
        parts = _open(expression, weights) if is_curved else None
        if parts is None and is_curved and simplifies:
            parts = _rearrange(expression, weights)
        if parts is not None:
            read = _parameters_read(expression)
            split.read.extend(read)
            pending += [Piece(factors, part, varies or bool(read)) for part, factors in reversed(parts)]
            continue
        term = _recognize(expression, weights) if is_curved and (weights >= 0).all() else None
        if term is not None and isinstance(expression, cp.maximum):
            pending.append(Piece(_total(weights, expression.args[1].shape), expression.args[1], varies))
        elif term is None and is_curved and simplifies and (found := recognize_curved(expression, weights)):
            term = found[0]
            split.pieces.append(piece._replace(expression=found[1] + np.zeros(weights.shape)))
        elif term is None:
            split.pieces.append(piece)
        if term is not None:
            split.terms.append(term)
            split.read.extend(_parameters_read(expression))
        split.pattern.append((id(expression), "" if term is None else term.kind))
    return split


def _parameters_read(atom: cp.Expression) -> list[cp.Parameter]:
    """Those in a factor or a setting of the atom. What is added to its argument is left to CVXPY."""
    if isinstance(atom, AddExpression | Hstack | cp.maximum | cp.minimum):
        return []
    settings = [item for item in (*atom.args, *(atom.get_data() or ())) if isinstance(item, cp.Expression)]
    return parameters_of(item for item in settings if item.is_constant())


class SplitConstraints(NamedTuple):
    """Constraints as balls, which a Program states directly, and others, which are left to CVXPY."""

    balls: list[cp.Constraint]
    others: list[cp.Constraint]
    parts: list[tuple[cp.Constraint, list[cp.Constraint]]]
    """Each constraint that was given, with the balls or others that stand for it."""

    def duals(self, of_balls: list[Array], of_others: Mapping[int, Any]) -> dict[int, Any]:
        """Of the constraints that were given, by id: the sum of the duals of their parts."""
        found = dict(of_others)
        for ball, normal in zip(self.balls, of_balls, strict=True):
            found[ball.id] = np.linalg.norm(normal)
        duals: dict[int, Any] = {}
        for constraint, parts in self.parts:
            if all(part.id in found for part in parts):
                dual = sum(found[part.id] for part in parts)
                if isinstance(constraint, cp.constraints.Inequality) and constraint.size == 1:
                    dual = np.full(constraint.shape, np.sum(dual))[()]  # a largest magnitude has many rows
                duals[constraint.id] = duals.get(constraint.id, 0) + dual
        return duals


def split_constraints(constraints: list[cp.Constraint]) -> SplitConstraints:
    """Sets the balls apart, and writes a bound on a magnitude as two inequalities."""
    split = SplitConstraints([], [], [])
    seen = set()
    for constraint in constraints:
        is_inequality = isinstance(constraint, cp.constraints.Inequality)
        parts = [constraint]
        if is_inequality and _is_bound_on_entries(*constraint.args):
            magnitude, limit = constraint.args
            parts = [magnitude.args[0] <= limit, -magnitude.args[0] <= limit]
        elif constraint.id in seen:  # it is listed twice, and CVXPY keeps one dual for each id
            parts = [constraint.copy()]
            parts[0].constr_id = get_id()
        seen.add(constraint.id)
        is_ball = is_inequality and _is_ball(*constraint.args)
        (split.balls if is_ball else split.others).extend(parts)
        split.parts.append((constraint, parts))
    return split


def ball_term(ball: cp.Constraint) -> Term | None:
    """At the parameters' present values; None if its radius is no longer positive."""
    norm, radius = ball.args
    return Term("ball", norm.args[0], _value(radius).item()) if _is_ball(norm, radius) else None


def _open(expression: cp.Expression, weights: Array) -> list[tuple[cp.Expression, Array]] | None:
    """Passes the weights down through a sum or a constant factor."""
    args = expression.args
    if isinstance(expression, AddExpression | Promote):
        return [(arg, _total(weights, arg.shape)) for arg in args]
    if isinstance(expression, NegExpression):
        return [(args[0], -weights)]
    if isinstance(expression, Sum | cp.reshape | index) and expression.size == 1:
        if isinstance(expression, Sum) or args[0].size == 1:
            return [(args[0], np.full(args[0].shape, weights.item()))]
    elif isinstance(expression, DivExpression) and args[1].is_constant():
        return [(args[0], _total(weights / _value(args[1]), args[0].shape))]
    elif isinstance(expression, MulExpression):
        is_entrywise = isinstance(expression, cp.multiply) or (args[0].ndim == args[1].ndim == 1)
        for factor, other in (args, args[::-1]):
            if is_entrywise and factor.is_constant():
                return [(other, _total(weights * _value(factor), other.shape))]
    return None


def _rearrange(expression: cp.Expression, weights: Array) -> list[tuple[cp.Expression, Array]] | None:
    """Passes the weights down through a sum along an axis, a new shape, or vectors in a row."""
    args = expression.args
    if isinstance(expression, Sum):
        spread = weights if expression.keepdims else np.expand_dims(weights, expression.axis)
        return [(args[0], np.broadcast_to(spread, args[0].shape))]
    if isinstance(expression, cp.reshape):
        return [(args[0], weights.reshape(args[0].shape, order=expression.order))]
    if isinstance(expression, Hstack) and expression.ndim == 1:
        pieces = np.split(weights, np.cumsum([arg.size for arg in args])[:-1])
        return [(arg, piece.reshape(arg.shape)) for arg, piece in zip(args, pieces, strict=True)]
    return None


def _recognize(expression: cp.Expression, weights: Array) -> Term | None:
    if not expression.args:
        return None
    inner, *others = expression.args
    if _is_square(expression) and _is_norm(inner) and inner.size == 1 and inner.args[0].is_affine():
        return Term("squared", inner.args[0], 2 * weights.item())
    if not all(arg.is_affine() for arg in expression.args):
        return None
    if _is_square(expression):
        return Term("squared", inner, 2 * weights)
    if isinstance(expression, cp.logistic):
        return Term("logistic", inner, weights)
    if isinstance(expression, cp.abs):
        return Term("absolute", inner, weights)
    if isinstance(expression, cp.maximum) and len(others) == 1:
        return Term("hinge", inner - others[0], weights)
    if _is_norm(expression) and _is_part(inner):
        return Term("norms", inner, weights, expression.axis)
    if expression.size > 1:
        return None
    if isinstance(expression, cp.norm1):
        return Term("absolute", inner, weights.item())
    if isinstance(expression, cp.quad_over_lin) and others[0].is_constant() and _value(others[0]) > 0:
        return Term("squared", inner, 2 * weights.item() / _value(others[0]).item())
    if isinstance(expression, QuadForm) and others[0].is_constant() and expression.is_convex():
        return Term("form", inner, 2 * weights.item() * others[0].value)
    return None


def _is_square(expression: cp.Expression) -> bool:
    return type(expression).__name__.lower().startswith("power") and expression.p.value == 2


def _is_norm(expression: cp.Expression) -> bool:
    return isinstance(expression, cp.Pnorm) and expression.p == 2


def _is_bound_on_entries(left: cp.Expression, right: cp.Expression) -> bool:
    """Whether left ≤ right says  |t| ≤ right  entry by entry. Against several limits, max |t| does not."""
    is_largest = isinstance(left, cp.norm_inf) and left.size == right.size == 1
    return (is_largest or isinstance(left, cp.abs)) and left.args[0].is_affine() and right.is_affine()


def _is_part(expression: cp.Expression) -> bool:
    """Whether each entry of the expression is an entry of a plain variable."""
    if isinstance(expression, index | special_index):
        return _is_part(expression.args[0])
    special = ("diag", "sparsity", "symmetric", "PSD", "NSD")
    return isinstance(expression, cp.Variable) and not any(expression.attributes[name] for name in special)


def _is_ball(norm: cp.Expression, radius: cp.Expression) -> bool:
    """Whether norm ≤ radius keeps a part of a variable near a constant center."""
    if not (_is_norm(norm) and norm.size == radius.size == 1 and radius.is_constant()):
        return False
    gap = norm.args[0]
    moving = [arg for arg in gap.args if not arg.is_constant()] if isinstance(gap, AddExpression) else [gap]
    is_shifted_part = len(moving) == 1 and _is_part(moving[0]) and moving[0].size == gap.size
    return is_shifted_part and _value(radius).item() > 0


def _value(constant: cp.Expression) -> Array:
    value = constant.value
    return dense(value if hasattr(value, "toarray") else np.asarray(value))


def _total(weights: Array, shape: tuple[int, ...]) -> Array:
    """The weights on an operand that was broadcast from `shape`."""
    weights = weights.sum(axis=tuple(range(weights.ndim - len(shape))))
    return weights.sum(axis=tuple(k for k, length in enumerate(shape) if length == 1), keepdims=True)
