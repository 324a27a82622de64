"""A model with complex numbers as one in real and imaginary parts. CVXPY knows how each atom comes apart."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.wraps import skew_symmetric_wrap, symmetric_wrap
from cvxpy.lin_ops.lin_utils import get_id
from cvxpy.reductions.complex2real.complex2real import Complex2Real

from dadmm_mpi.errors import InputError
from dadmm_mpi.problems.cvxpy.checks import quote
from dadmm_mpi.problems.cvxpy.live.parameters import derived


def has_complex(piece: cp.Expression | cp.Constraint) -> bool:
    """Whether any variable, parameter or constant in it is complex."""
    return any(leaf.is_complex() for leaf in (*piece.variables(), *piece.parameters(), *piece.constants()))


def as_real(expression: cp.Expression) -> cp.Expression:
    """A complex expression gets a row for each entry, in row-major order: its real and its imaginary part."""
    if not expression.is_complex():
        return expression
    column = cp.reshape(expression, (expression.size, 1), order="C")
    return cp.hstack([cp.real(column), cp.imag(column)])


def as_complex(pairs: cp.Expression, shape: tuple[int, ...]) -> cp.Expression:
    """From a vector of real and imaginary parts in turn."""
    real, imaginary = _unpaired(pairs, shape)
    return real + 1j * imaginary


def _unpaired(pairs: cp.Expression, shape: tuple[int, ...]) -> list[cp.Expression]:
    return [cp.reshape(pairs[k::2], shape, order="C") for k in range(2)]


class RealParts:
    """Restates the pieces of one model. A complex variable becomes a vector of its entries' parts in turn."""

    def __init__(self, variables: list[cp.Variable]) -> None:
        self._variables = [variable for variable in variables if variable.is_complex()]
        self._pairs = {z.id: cp.Variable(2 * z.size, z.name()) for z in self._variables}
        self._imaginary_ids: dict[int, int] = defaultdict(get_id)
        self._reduction = Complex2Real()

    def variable(self, variable: cp.Variable) -> cp.Variable:
        """The real one that stands for it."""
        return self._pairs.get(variable.id, variable)

    def expression(self, expression: cp.Expression) -> cp.Expression:
        """One whose value is real."""
        real, _ = self._parts(expression)
        return cp.Constant(np.zeros(expression.shape)) if real is None else real

    def constraints(self, given: list[cp.Constraint]) -> list[cp.Constraint]:
        """These, and what the attributes of the complex variables say."""
        parts = [part for rule in given for part in self._parts(rule) if part is not None]
        stated = [rule for part in parts for rule in (part if isinstance(part, list) else [part])]
        return stated + [rule for variable in self._variables for rule in self._attributes(variable)]

    def dual(self, constraint: cp.Constraint, real_duals: Mapping[int, Any]) -> Any:
        """A given constraint's, from those of the real ones by id. None where CVXPY defines none."""
        real = real_duals.get(constraint.id)
        if not constraint.is_complex():
            return real
        if isinstance(constraint, cp.constraints.Equality | cp.Zero):
            imaginary = real_duals.get(self._imaginary_ids[constraint.id], 0.0)
            return (0.0 if real is None else real) + 1j * imaginary
        if isinstance(constraint, cp.constraints.PSD) and real is not None:  # of [[Re, −Im], [Im, Re]]
            n = constraint.shape[0]
            return real[:n, :n] + real[n:, n:] + 1j * (real[n:, :n] - real[:n, n:])
        return None

    def _parts(self, piece: Any) -> tuple[Any, Any]:
        """The real and the imaginary part, of which one may be None."""
        if not has_complex(piece):
            return piece, None
        if isinstance(piece, cp.Variable):
            real, imaginary = _unpaired(self._pairs[piece.id], piece.shape)
            if _is_hermitian(piece):
                return symmetric_wrap(real), skew_symmetric_wrap(imaginary)
            return real, imaginary
        if isinstance(piece, cp.Parameter):
            return derived(cp.real(piece)), derived(cp.imag(piece))
        reals = [None] * len(piece.args)
        imaginaries = reals.copy()
        for k, arg in enumerate(piece.args):
            reals[k], imaginaries[k] = self._parts(arg)
        if isinstance(piece, cp.quad_over_lin):  # CVXPY would join the parts entry by entry
            parts = [part for part in (reals[0], imaginaries[0]) if part is not None]
            return sum(piece.copy([part, reals[1]]) for part in parts), None
        try:
            return self._reduction.canonicalize_expr(piece, reals, imaginaries, self._imaginary_ids, {})
        except (AssertionError, AttributeError, TypeError, ValueError) as error:
            raise InputError(f"CVXPY cannot take complex numbers in {quote(piece)}") from error

    def _attributes(self, variable: cp.Variable) -> Iterator[cp.Constraint]:
        pairs = self._pairs[variable.id]
        attributes = variable.attributes
        real, imaginary = _unpaired(pairs, variable.shape)
        yield from [real == 0] * variable.is_imag()
        if _is_hermitian(variable):
            yield from (part == 0 for part in _mirror_gaps(real, imaginary))
        for name, sign in ("PSD", 1), ("NSD", -1):
            if attributes[name]:
                yield sign * cp.bmat([[real, -imaginary], [imaginary, real]]) >> 0
        if attributes["diag"] or attributes["sparsity"]:
            is_zero = np.ones(variable.shape, dtype=bool)
            is_zero[np.diag_indices(variable.shape[0]) if attributes["diag"] else variable.sparse_idx] = False
            yield pairs[np.flatnonzero(is_zero.repeat(2))] == 0


def _is_hermitian(variable: cp.Variable) -> bool:
    return any(variable.attributes[name] for name in ("hermitian", "PSD", "NSD"))


def _mirror_gaps(real: cp.Expression, imaginary: cp.Expression) -> list[cp.Expression]:
    """What is zero in a Hermitian matrix, with nothing said twice."""
    gaps = [(imaginary + imaginary.T)[np.triu_indices(real.shape[0])]]
    return gaps + [(real - real.T)[np.triu_indices(real.shape[0], 1)]] if real.size > 1 else gaps
