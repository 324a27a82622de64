"""Refuses a CVXPY model that cannot be solved, and quotes the part that is to blame."""

import numpy as np
import scipy.sparse
from cvxpy import Constraint, Expression, FiniteSet

from dadmm_mpi.errors import InputError
from dadmm_mpi.problems.cvxpy.live.parameters import values_of

_ONLY_CONVEX = "only convex models can be solved"
_LONGEST_QUOTE = 100  # characters of an expression in a message


def require_continuous(piece: Expression | Constraint, name: str | None = None) -> None:
    """Raises InputError at anything discrete. `name` is the user's for a piece that is a variable."""
    if isinstance(piece, FiniteSet):
        raise InputError(f"the model has a discrete constraint; {_ONLY_CONVEX}")
    for variable in piece.variables():
        if variable.attributes["integer"] or variable.attributes["boolean"]:
            raise InputError(f"the variable {name or variable.name()} is integer; {_ONLY_CONVEX}")


def require_usable_data(pieces: list[Expression | Constraint]) -> None:
    """Raises InputError at anything discrete, and at data that are missing or NaN."""
    for piece in pieces:
        require_continuous(piece)
        for value in (*values_of(piece.parameters()), *(leaf.value for leaf in piece.constants())):
            if np.isnan(value.data if scipy.sparse.issparse(value) else value).any():
                raise InputError(f"the model's data has NaN in {quote(piece)}")


def require_convex(cost: Expression, constraints: list[Constraint]) -> None:
    """Raises InputError unless CVXPY's rules say that they are."""
    if not cost.is_convex():
        raise InputError("the cost is not convex by CVXPY's rules (DCP)")
    for constraint in constraints:
        if not constraint.is_dcp():
            raise InputError(f"a constraint is not convex by CVXPY's rules (DCP): {quote(constraint)}")


def quote(piece: Expression | Constraint) -> str:
    """Its text, cut short for a message."""
    text = " ".join(str(piece).split())
    return text if len(text) <= _LONGEST_QUOTE else text[: _LONGEST_QUOTE - 3] + "..."
