"""A model's parameters: their values as one vector, and what stands in for them."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.suppfunc import SuppFuncAtom

from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import InputError
from dadmm_mpi.problems.cvxpy.expressions.trees import nodes_of, settings_of


def parameters_of(pieces: Iterable[cp.Expression | cp.Constraint]) -> list[cp.Parameter]:
    """Each of them once, in the order in which they appear. CVXPY's own list leaves some out."""
    return [node for node in nodes_of(pieces) if isinstance(node, cp.Parameter)]


def has_hidden_parameters(pieces: Iterable[cp.Expression | cp.Constraint]) -> bool:
    """Whether CVXPY takes some parameter for a constant, so that only compiling again can follow it."""
    for node in nodes_of(pieces):
        hidden = node.args if isinstance(node, SuppFuncAtom) else settings_of(node)
        if hidden and not isinstance(node, cp.huber | cp.Variable) and parameters_of(hidden):
            return True
    return False


def values_of(parameters: Sequence[cp.Parameter]) -> list[Array]:
    """Copies of their values. Raises InputError if one has none."""
    values = []
    for parameter in parameters:
        is_sparse = _sparse_entries(parameter) is not None
        if (value := parameter.value_sparse if is_sparse else parameter.value) is None:
            raise InputError(f"the parameter {parameter.name()} has no value")
        kind = complex if parameter.is_complex() else float
        values.append(np.array(value.toarray() if hasattr(value, "toarray") else value, dtype=kind))
    return values


def _sparse_entries(parameter: cp.Parameter) -> Any:
    """None for a dense parameter, to which CVXPY 1.6 gives an empty list."""
    return parameter.sparse_idx if parameter.attributes["sparsity"] else None


def as_bytes(values: Sequence[Array]) -> bytes:
    """A snapshot of the values that is quick to compare."""
    return b"".join([value.tobytes() for value in values])


@contextmanager
def holding(parameters: Sequence[cp.Parameter], values: Sequence[Array]) -> Iterator[None]:
    """Within this, the parameters have these values. One that a callback computes goes on doing so."""
    before = [parameter._value for parameter in parameters]
    try:
        for parameter, value in zip(parameters, values, strict=True):
            at = _sparse_entries(parameter)
            parameter._value = value if at is None else value[at]
        yield
    finally:
        for parameter, value in zip(parameters, before, strict=True):
            parameter._value = value


@contextmanager
def with_stand_ins(parameters: Sequence[cp.Parameter]) -> Iterator[None]:
    """Within this, those without a value have ones in its place."""
    lacking = [parameter for parameter in parameters if parameter._value is None]
    with holding(lacking, list(map(_stand_in, lacking))):
        yield


def _stand_in(parameter: cp.Parameter) -> Array:
    if any(parameter.attributes[name] for name in ("PSD", "NSD", "diag")):
        return np.broadcast_to(np.eye(parameter.shape[-1]), parameter.shape) * (1 - 2 * parameter.is_nsd())
    return np.full(parameter.shape, -1.0 if parameter.is_nonpos() else 1.0)


def with_derived(piece: Any) -> Any:
    """An expression or constraint in which each curved function of parameters alone is a parameter itself.

    CVXPY would give it variables and cones, as if it were to be optimized.
    """
    if not isinstance(piece, Atom | cp.Constraint):
        return piece
    if isinstance(piece, Atom) and not isinstance(piece, AffAtom) and piece.is_constant():
        return derived(piece) if piece.parameters() else piece
    args = list(map(with_derived, piece.args))
    return piece if all(a is b for a, b in zip(args, piece.args, strict=True)) else piece.copy(args)


def derived(constant: cp.Expression) -> cp.Parameter:
    """A parameter that always has the value of this expression of other parameters."""
    sign = {"nonneg": True} if constant.is_nonneg() else {"nonpos": constant.is_nonpos()}
    return _Derived(constant, **sign)


class _Derived(cp.Parameter):
    def __init__(self, constant: cp.Expression, **sign: bool) -> None:
        self._constant = constant
        super().__init__(constant.shape, **sign)

    @property
    def value(self) -> Any:
        return self._constant.value

    @value.setter
    def value(self, _: Any) -> None:
        raise AttributeError("it follows its expression")
