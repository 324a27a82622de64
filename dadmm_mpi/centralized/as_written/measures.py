"""The user's expressions at a point: their values, and the sizes of their terms to measure a violation by."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.suppfunc import SuppFuncAtom
from cvxpy.transforms.indicator import indicator
from cvxpy.transforms.partial_optimize import PartialProblem

from dadmm_mpi.arrays import Array
from dadmm_mpi.program.matrices import positive

_STEP = 1e-3  # of an argument's size, by which it is moved to see how much a curved function follows
_INSIDE = 1e-30  # of an argument's size: where a function is taken whose argument is a rounding below zero
_SMALLEST_SCALE = 1e-9  # of its size: a perspective's scale counts as no less


class Measured(NamedTuple):
    """An expression's value, and for each entry the sum of its terms' sizes. A constant has no `size`."""

    value: Any
    size: Array | None = None

    @property
    def sizes(self) -> Array:
        """With zeros for a constant."""
        return np.zeros(self.value.shape) if self.size is None else self.size


class Violation(NamedTuple):
    """By how much a constraint is violated."""

    relative: float
    absolute: float


class Evaluator:
    """Evaluates at the variables' `values`, with their typical `sizes`. Both are by id."""

    def __init__(self, values: Mapping[int, Array], sizes: Mapping[int, Array]) -> None:
        self._values = values
        self._sizes = sizes
        self._known: dict[int, tuple[cp.Expression, Measured]] = {}
        self._implied: list[cp.Constraint] = []

    def of(self, expression: cp.Expression) -> Measured:
        """Outside a function's domain, the value is that on its edge."""
        if id(expression) not in self._known:
            with warnings.catch_warnings(action="ignore"):
                self._known[id(expression)] = expression, self._measure(expression)
        return self._known[id(expression)][1]

    def violations(self, piece: cp.Expression | cp.Constraint) -> Iterator[Violation]:
        """Of a constraint, and of the domains of those functions in the piece that were not seen before."""
        if isinstance(piece, cp.Constraint):
            self._implied.append(piece)
        else:
            self.of(piece)
        while self._implied:
            yield self._violation(self._implied.pop())

    def attribute_violations(self, variable: cp.Variable) -> Iterator[Violation]:
        """Of its sign, bounds, symmetry and the like."""
        for constraint in variable.domain:
            yield from self.violations(constraint)
        value = self.of(variable).value
        size = self._sizes[variable.id]
        with warnings.catch_warnings(action="ignore"):
            gap = float(np.abs(_dense(variable.project(value.copy())) - value).max())
        yield Violation(gap / float(np.max(size)), gap)

    def _measure(self, node: Any) -> Measured:
        if isinstance(node, cp.Variable):
            return Measured(np.asarray(self._values[node.id]), self._sizes[node.id])
        if isinstance(node, cp.Constant):
            return Measured(node.value if hasattr(node.value, "toarray") else np.asarray(node.value))
        if isinstance(node, indicator):
            self._implied += node.args
            return Measured(np.zeros(()))
        if isinstance(node, PartialProblem):
            self._implied += node.args[0].constraints
            return self.of(node.args[0].objective.expr)
        if isinstance(node, cp.perspective):
            return self._perspective(node)
        args = list(map(self.of, node.args))
        if all(arg.size is None for arg in args):
            return Measured(node.value if hasattr(node.value, "toarray") else np.asarray(node.value))
        if isinstance(node, AffAtom):
            return Measured(_numeric(node, [arg.value for arg in args]), _affine_size(node, args))
        self._implied += node._domain()
        return _curved(node, args)

    def _perspective(self, node: cp.perspective) -> Measured:
        given = self.of(node.args[0])
        scale = max(given.value.item(), _SMALLEST_SCALE * given.sizes.item())
        ids = [variable.id for variable in node.f.variables()]
        values = {key: self._values[key] / scale for key in ids}
        sizes = {key: self._sizes[key] / scale for key in ids}
        found = Evaluator(values, sizes).of(node.f)
        return Measured(scale * found.value, scale * found.sizes)

    def _violation(self, constraint: cp.Constraint) -> Violation:
        kinds = cp.constraints
        if isinstance(
            constraint, kinds.Equality | kinds.Zero | kinds.Inequality | kinds.NonPos | kinds.NonNeg
        ):
            found = self.of(constraint.expr)
            excess = _dense(-found.value if isinstance(constraint, kinds.NonNeg) else found.value)
            is_equality = isinstance(constraint, kinds.Equality | kinds.Zero)
            excess = np.nan_to_num(np.abs(excess) if is_equality else np.maximum(excess.real, 0), nan=np.inf)
            relative = float(np.max(excess / positive(found.sizes), initial=0))
            return Violation(relative, float(np.max(excess, initial=0)))
        args = list(map(self.of, constraint.args))  # a cone, which looks the same at every scale
        unit = max(float(np.max(arg.sizes)) for arg in args) or 1.0
        at_point = constraint.copy([cp.Constant(_dense(arg.value) / unit) for arg in args])
        with warnings.catch_warnings(action="ignore"):
            relative = float(np.max(np.abs(at_point.violation())))
        return Violation(relative, relative * unit)


def _dense(value: Any) -> Array:
    return np.asarray(value.toarray() if hasattr(value, "toarray") else value)


def _numeric(atom: Any, values: list[Any]) -> Array:
    if isinstance(atom, SuppFuncAtom):
        return np.asarray(atom._parent(cp.Constant(values[0])).value)
    return _dense(atom.numeric(values)).reshape(atom.shape)


def _affine_size(atom: AffAtom, args: list[Measured]) -> Array:
    """With all signs left out, so that no terms cancel. A constant that is added counts for nothing."""
    if isinstance(atom, cp.real | cp.imag):
        return args[0].sizes
    at_sizes, at_zero = (
        _numeric(atom, [abs(arg.value) if arg.size is None else share * arg.size for arg in args])
        for share in (1, 0)
    )
    return np.abs(np.nan_to_num(at_sizes - at_zero))


def _curved(atom: Any, args: list[Measured]) -> Measured:
    values = [_dense(arg.value) for arg in args]
    value = _numeric(atom, values)
    if not np.isfinite(value).all() and not any(map(np.iscomplexobj, values)):
        values = [np.maximum(at, _INSIDE * arg.sizes) for at, arg in zip(values, args, strict=True)]
        value = np.where(np.isfinite(value), value, _numeric(atom, values))
    size = np.abs(value)
    if isinstance(atom, SuppFuncAtom):  # each value takes a solve
        return Measured(value, size)
    for direction in np.ones_like, lambda at: -np.ones_like(at), np.sign:
        moved = [at + _STEP * direction(at) * arg.sizes for at, arg in zip(values, args, strict=True)]
        change = np.abs(_numeric(atom, moved) - value) / _STEP
        size = np.fmax(size, np.where(np.isfinite(change), change, 0))
    return Measured(value, np.where(np.isfinite(size), size, 0))
