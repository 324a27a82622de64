"""The inverse of compiling, for duals: from a program's multipliers back to the model's constraints."""

from collections.abc import Sequence
from typing import NamedTuple

import cvxpy as cp

from dadmm_mpi.problems.cvxpy.assembly import ConicRows
from dadmm_mpi.problems.cvxpy.conic_form import CvxpyInverse
from dadmm_mpi.problems.cvxpy.expressions.complex_parts import RealParts
from dadmm_mpi.problems.cvxpy.live.deferred_duals import DualValues
from dadmm_mpi.problems.cvxpy.reductions.multipliers import Inverse, Multipliers, invert_all
from dadmm_mpi.problems.cvxpy.terms import SplitConstraints


class ConstraintDuals(NamedTuple):
    """The steps that led from the `constraints` to a program, in order. None reads a parameter again."""

    constraints: Sequence[cp.Constraint]
    real_parts: RealParts | None
    split: SplitConstraints
    cvxpy: CvxpyInverse
    conic_rows: ConicRows
    inverses: Sequence[Inverse]

    def invert(self, multipliers: Multipliers) -> DualValues:
        """The constraints' duals, in CVXPY's shapes and signs."""
        multipliers = invert_all(self.inverses, multipliers)
        compiled_by_cvxpy = self.cvxpy.duals(self.conic_rows.duals(multipliers))
        real = self.split.duals(multipliers.balls, compiled_by_cvxpy)
        values = {}
        for constraint in self.constraints:
            dual = self.real_parts.dual(constraint, real) if self.real_parts else real.get(constraint.id)
            if dual is not None:
                copy = constraint.copy()  # it knows how a dual is spread over its dual variables
                copy.save_dual_value(dual)
                values[constraint.id] = [variable.value for variable in copy.dual_variables]
        return values
