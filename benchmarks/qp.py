"""An LP or a QP as plain matrices, and the judge of what a run says of it."""

import warnings
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse
from scipy.optimize import linprog

from dadmm_mpi.arrays import Array, Matrix

_NO_LIMIT = 9e19
_INFEASIBLE = 2  # a status of linprog


class Qp(NamedTuple):
    """Minimize  xᵀPx/2 + qᵀx + r  with  low ≤ Ax ≤ high. The matrices are sparse."""

    P: Matrix
    q: Array
    r: float
    A: Matrix
    low: Array
    high: Array

    def cost(self, x: Any) -> Any:
        """At a CVXPY variable."""
        half = scipy.sparse.csc_matrix(self.P + self.P.T) / 4
        return self.q @ x + self.r + (cp.quad_form(x, half, assume_PSD=True) if self.P.nnz else 0)

    def constraints(self, x: Any, chosen: Array | bool = True) -> list[Any]:
        """Of the rows that are marked."""
        A, low, high = self.A, self.low, self.high
        same = low == high
        rules = [A[rows] @ x == high[rows]] if (rows := chosen & same).any() else []
        if (rows := chosen & ~same & (high < _NO_LIMIT)).any():
            rules.append(A[rows] @ x <= high[rows])
        if (rows := chosen & ~same & (low > -_NO_LIMIT)).any():
            rules.append(A[rows] @ x >= low[rows])
        return rules

    def in_cvxpy(self) -> tuple[Any, Any]:
        """The problem as a user would write it, and its variable."""
        x = cp.Variable(len(self.q), name="x")
        return cp.Problem(cp.Minimize(self.cost(x)), self.constraints(x)), x

    def optimum(self) -> float:
        """By HiGHS for an LP and by Clarabel for a QP. It is ∞ if infeasible, and −∞ if unbounded."""
        whole, x = self.in_cvxpy()
        with warnings.catch_warnings(action="ignore"):
            try:
                best = whole.solve(cp.CLARABEL if self.P.nnz else cp.HIGHS)
            except cp.SolverError:
                best = whole.solve(cp.SCS, eps=1e-9)
            if whole.status != cp.OPTIMAL and self._is_infeasible():  # either solver may mix the two up
                return np.inf
        return float(best) if best is not None and np.isfinite(best) else -np.inf

    def _is_infeasible(self) -> bool:
        finite = [np.abs(side) < _NO_LIMIT for side in (self.low, self.high)]
        rows = scipy.sparse.vstack([-self.A[finite[0]], self.A[finite[1]]])
        sides = np.concatenate([-self.low[finite[0]], self.high[finite[1]]])
        return linprog(np.zeros(len(self.q)), rows, sides, bounds=(None, None)).status == _INFEASIBLE

    def error(self, x: Array, optimum: float) -> float:
        """The larger of the relative gap and of the violation over the size of its row's terms."""
        at = self.A @ x
        violation = np.maximum(self.low - at, at - self.high) / (1 + abs(self.A) @ abs(x))
        cost = x @ (self.P @ x) / 2 + self.q @ x + self.r
        gap = abs(cost - optimum) / max(1, abs(optimum)) if np.isfinite(optimum) else np.inf
        return float(violation.max(initial=gap))


def status_for(optimum: float) -> str:
    """The one that a run should end with."""
    return "converged" if np.isfinite(optimum) else "infeasible" if optimum > 0 else "unbounded"
