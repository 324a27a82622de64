"""Finds the curved losses of a CVXPY model, which CVXPY would turn into variables and cones for each row."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.atom import Atom

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.cvxpy.live.parameters import derived


class Term(NamedTuple):
    """A function of an affine expression.

    `kind` is a loss (`data`: each entry's weight), a block loss (a weight for each block along the first
    axis), "form" (the matrix of a quadratic form), "norms" (a weight for each norm along `axis`) or "ball"
    (the radius). The function is taken of `scale` times the argument.
    """

    kind: str
    argument: cp.Expression
    data: Any
    axis: int | None = None
    exponent: float | None = None
    scale: float = 1.0


def recognize_curved(atom: Atom, weights: Array) -> tuple[Term, cp.Expression | float] | None:
    """Σ weights·atom as a term, and an affine expression whose entries are to be added with those weights."""
    is_convex = (atom.is_convex() and (weights >= 0).all()) or (atom.is_concave() and (weights <= 0).all())
    if not (is_convex and atom.args and weights.any()):
        return None
    if term := _squared_hinge(atom, weights) or _absolute_power(atom, weights):
        return term, 0.0
    if not all(arg.is_affine() for arg in atom.args):
        return None
    if isinstance(atom, cp.minimum) and len(atom.args) == 2:
        return Term("hinge", atom.args[1] - atom.args[0], -weights), atom.args[1]
    if isinstance(atom, cp.kl_div | cp.rel_entr):
        return _divergence(atom, weights)
    term = _entrywise(atom, np.abs(weights)) or _blockwise(atom, np.abs(weights))
    return None if term is None else (term, 0.0)


def exponent_of(atom: Atom) -> float | None:
    """Of a power, as CVXPY takes it: that may be a nearby fraction."""
    if not type(atom).__name__.lower().startswith("power"):
        return None
    used = getattr(atom, "p_used", getattr(atom, "p_rational", None))
    return None if used is None else float(used)


def _squared_hinge(atom: Atom, weights: Array) -> Term | None:
    inner, *others = atom.args
    is_sum_of_squares = isinstance(atom, cp.quad_over_lin) and atom.size == 1
    if is_sum_of_squares and others[0].is_constant() and others[0].value > 0:
        weights = weights.item() / np.asarray(others[0].value).item()
    elif exponent_of(atom) != 2:
        return None
    if not (isinstance(inner, cp.maximum) and len(inner.args) == 2):
        return None
    for t, floor in inner.args, inner.args[::-1]:
        if t.is_affine() and t.shape == inner.shape and floor.is_constant() and floor.is_zero():
            return Term("squared-hinge", t, 2 * weights)
    return None


def _absolute_power(atom: Atom, weights: Array) -> Term | None:
    inner = atom.args[0]
    p = exponent_of(atom)
    if p is None or p <= 1 or not (isinstance(inner, cp.abs) and inner.args[0].is_affine()):
        return None
    if p == 2:
        return Term("squared", inner.args[0], 2 * weights)
    return Term("absolute-power", inner.args[0], weights, exponent=p)


def _entrywise(atom: Atom, weights: Array) -> Term | None:
    t = atom.args[0]
    p = exponent_of(atom)
    if isinstance(atom, cp.huber) and atom.M.is_constant() and (width := float(atom.M.value)) > 0:
        if atom.M.parameters():  # its value must stay out of the expression
            return Term("huber", t, 2 * width**2 * weights, scale=1 / width)
        return Term("huber", t / width, 2 * width**2 * weights)
    if isinstance(atom, cp.log):
        return Term("log", 1 + t if isinstance(atom, cp.log1p) else t, weights)
    if isinstance(atom, cp.exp | cp.entr):
        return Term("exp" if isinstance(atom, cp.exp) else "entropy", t, weights)
    if p is not None and p > 2 and np.log2(p) % 1 == 0:  # only these powers of CVXPY take negative arguments
        return Term("absolute-power", t, weights, exponent=p)
    if p is not None and not (p > 1 and p % 2 == 0):
        return Term("power", t, weights, exponent=p)
    return None


def _divergence(atom: Atom, weights: Array) -> tuple[Term, cp.Expression | float] | None:
    """x log(x / y), where one of the two is a positive constant."""
    x, y = (arg + np.zeros(atom.shape) for arg in atom.args)
    rest = y - x if isinstance(atom, cp.kl_div) else 0.0
    if y.is_constant() and np.all(y.value > 0):
        logs = derived(cp.log(y)) if y.parameters() else np.log(y.value)
        return Term("entropy", x, weights), rest - cp.multiply(logs, x)
    if x.is_constant() and np.all(x.value >= 0):
        x_log_x = -cp.entr(x) if x.parameters() else x.value * np.log(np.where(x.value > 0, x.value, 1))
        return Term("log", y, weights * x.value), rest + x_log_x
    return None


def _blockwise(atom: Atom, weights: Array) -> Term | None:
    t = atom.args[0]
    if isinstance(atom, cp.normNuc | cp.log_det) and t.ndim == 2:
        tall = t if t.shape[0] >= t.shape[1] else t.T
        return Term("nuclear" if isinstance(atom, cp.normNuc) else "log-det", tall, weights.ravel())
    if isinstance(atom, cp.log_sum_exp) or (isinstance(atom, cp.Pnorm) and atom.p == 2):
        if atom.size > 1 and not (t.ndim == 2 and atom.axis in (0, 1)):
            return None
        blocks = t.T if atom.size > 1 and atom.axis == 0 else t
        kind = "log-sum-exp" if isinstance(atom, cp.log_sum_exp) else "norm"
        return Term(kind, blocks, weights.ravel())
    return None
