"""A step in fixed units, and three ways to take it: from a solution nearby, from any point, and from none."""

from typing import TYPE_CHECKING

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program.compose import box
from dadmm_mpi.program.program import Program
from dadmm_mpi.solvers import thresholds
from dadmm_mpi.solvers.base import Infeasible, SolverError, Unbounded
from dadmm_mpi.solvers.conic.composite import Composite
from dadmm_mpi.solvers.conic.hessian import DenseHessian, SparseHessian
from dadmm_mpi.solvers.conic.lagrangian import descend
from dadmm_mpi.solvers.conic.matrix_free import MatrixFreeHessian
from dadmm_mpi.solvers.conic.newton import CompositeNewton, Iterate

if TYPE_CHECKING:
    from dadmm_mpi.solvers.conic.clarabel_adapter import Clarabel

_ACCURACY = 1e-11  # of the residuals; extrapolation between iterations amplifies what is left
_LOOSEST_ACCURACY = 1e-7  # where each digit has its price
_ACCEPTED = 100.0  # times the accuracy, where rounding stops further progress
_SOLVED = 1e-8  # an error at which no further attempt is made
_USABLE = 1e-4  # an error at which a point counts at all
_EMPTY = 1e-8  # in sizes: a violation that no point avoids, a hundred times what Clarabel resolves


class ConicStep:
    """Chooses the linear algebra from the program's pattern, and holds each method's set-up."""

    def __init__(self, program: Program, sizes: Array, rows: Matrix, one_sided: Array) -> None:
        self.rows = rows
        self._composite = Composite(program, sizes, rows, one_sided)
        composite = self._composite
        n = program.size
        self.length = n + composite.dual
        """The length of a solution, which is x and its multipliers."""
        counts = (composite.matrix != 0).sum(axis=1)
        ranks = np.zeros(len(composite.offset))
        for term, at in composite.terms:
            ranks[at] = term.rank
        filled = counts.sum() + ranks.sum() + (0 if composite.P is None else (composite.P != 0).sum())
        has_equalities = program.e is not None or bool(np.equal(*box(program)).any())
        largest = thresholds.LARGE_TIED_BLOCK if has_equalities else thresholds.LARGE_BLOCK
        self.is_huge = bool(ranks.max(initial=0) > largest)
        is_filled = n <= thresholds.LARGE_CONIC and filled >= thresholds.DENSE * n * n
        is_dense = n <= thresholds.SMALL_CONIC or is_filled
        hessian = MatrixFreeHessian if self.is_huge else DenseHessian if is_dense else SparseHessian
        self.newton = CompositeNewton(composite, hessian(composite))
        has_logistic = any(loss.kind == "logistic" for loss in program.losses)  # two cones for each row
        is_slow_cold = has_logistic or (counts**2.0 + ranks**2).sum() > thresholds.QUICK_CLARABEL
        self.prefers_lagrangian = (is_slow_cold and (is_dense or self.is_huge)) or not composite.dual

    def set_penalty(self, levels: Array, row_weights: Array) -> None:
        """`levels` is how much the cost changes as each variable moves by its size."""
        self._scales = levels, self._composite.set_penalty(row_weights)
        self.newton.set_scales(*self._scales)
        self._clarabel: Clarabel | None = None

    def set_target(self, target: Array, extra_q: Array | None, tolerance: float) -> None:
        """Sets the target and the added linear cost. Only a huge step heeds the tolerance."""
        composite = self._composite
        newton = self.newton
        newton.offset[composite.penalty_rows] = -target / composite.units[composite.penalty_rows]
        newton.q = composite.q if extra_q is None else composite.q + extra_q * composite.sizes
        newton.accuracy = min(max(tolerance, _ACCURACY), _LOOSEST_ACCURACY) if self.is_huge else _ACCURACY
        newton.acceptable = _ACCEPTED * newton.accuracy

    def accepts(self, point: Iterate) -> bool:
        """Whether the point is as accurate as was asked, but for rounding."""
        return point.error <= self.newton.acceptable

    def is_usable(self, point: Iterate) -> bool:
        """Clarabel's time grows with the sixth power of a matrix's side, so a rough point will do."""
        return self.is_huge and point.error <= _USABLE

    def solution_at(self, point: Iterate) -> Array:
        """x and its multipliers in the program's units, which outlast a change of sizes or penalty."""
        return self._composite.scaling.invert(np.concatenate([point.y, point.z]))

    def _start(self, solution: Array) -> tuple[Array, Array]:
        point = self._composite.scaling.apply(solution) if len(solution) else np.zeros(self.length)
        return point[: self._composite.size], point[self._composite.size :]

    def start_warm(self, solution: Array) -> Iterate:
        """Full Newton steps from the last solution."""
        return self.newton.solve(*self._start(solution))

    def descend(self, solution: Array) -> Iterate:
        """The augmented Lagrangian method, from the last solution or from 0."""
        return descend(self.newton, *self._start(solution))

    def start_cold(self) -> Iterate:
        """The best of Clarabel's attempts, each finished by Newton's method."""
        from dadmm_mpi.solvers.conic.clarabel_adapter import ATTEMPTS, Clarabel

        newton = self.newton
        points = []
        self._clarabel = self._clarabel or Clarabel(self._composite, *self._scales)
        for attempt in range(len(ATTEMPTS)):
            answer = self._clarabel.solve(attempt, newton.q, newton.offset)
            if answer.status in ("PrimalInfeasible", "DualInfeasible"):
                break
            if answer.error <= _USABLE:
                newton.forget()
                points.append(newton.solve(answer.y, answer.z))
                if points[-1].primal_error > newton.acceptable:  # full steps overshoot a barely active cone
                    points.append(descend(newton, answer.y, answer.z, is_brief=True))
                if self.accepts(points[-1]) or answer.error <= _SOLVED:
                    break
        best = min(points, key=lambda point: point.error, default=None)
        if best is not None and best.primal_error <= _SOLVED:
            return best
        if best is None and "DualInfeasible" in answer.status:
            raise Unbounded("its cost has no lower bound on its own set")
        is_empty = best is None and "PrimalInfeasible" in answer.status
        if is_empty or self._clarabel.least_violation > _EMPTY:
            raise Infeasible("its own constraints cannot be met")
        if best is None:
            raise SolverError(f"Clarabel could not solve its program ({answer.status})")
        return best
