"""Chang's inner solver for DC-ADMM: a second ADMM that splits the polyhedron from the cost.

With M the rows of I, G, E and the one-sided rows of A, each of length 1, and a copy s of Mx:

    x ← argmin of  the two-sided penalty + (ρ/2) ‖Mx − s + u‖²
    s ← the proximal point of Mx + u:  of the cost, of the polyhedron's sides, and of the one-sided penalty
    u ← u + Mx − s

The paper leaves the details open. Here the cost's copy is returned, and ρ follows the ratio of the residuals.
Given the paper's c₁, ρ is that and the rows keep their own lengths. The paper's test is on the sum of ADMM's
primal and dual residuals, each over its number of entries.
"""

from collections.abc import Callable

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program.matrices import dense, gram, norms, positive, split_blocks
from dadmm_mpi.program.numbers.scale import slopes
from dadmm_mpi.solvers.base import Subproblem, check_stop
from dadmm_mpi.solvers.prepared import PreparedSolver, require_finite
from dadmm_mpi.solvers.published_inner.method import InnerMethod, norm
from dadmm_mpi.solvers.thresholds import CANCELLING

_MOST_STEPS = 20_000  # then the set may be empty, and that is checked
_CHECK_EVERY = 5  # steps; the residuals cost as much as a step
_FIRST_CHANGE = 25  # steps before ρ may change
_SPACING = 1.2  # ρ changes ever more rarely, so that the method still converges
_MOST_CHANGE = 1e2  # of the residuals' ratio that one change of ρ answers
_IMBALANCE = 25.0  # the ratio of the residuals at which ρ changes
_LEAST_RESIDUAL = 1e-16  # stands for 0 in that ratio


class InnerAdmm(PreparedSolver):
    """The iteration above, from the last copies and multipliers, until the tolerance is met."""

    method = "inner ADMM"

    def __init__(
        self, subproblem: Subproblem, prox: PreparedSolver, chosen: InnerMethod, check: Callable[[], object]
    ) -> None:
        """`prox` solves the step with A = I and without G and E. `check` raises if the set is empty."""
        super().__init__(subproblem)
        self._prox = prox
        self._check = check
        program = self.program
        n = program.size
        self._chosen = chosen
        soft = self.one_sided.nonzero()[0]
        blocks = (program.G, -np.inf, program.h), (program.E, program.e, program.e)
        matrices, (lower, upper) = split_blocks([(self.A[soft], -np.inf, np.zeros(len(soft))), *blocks])
        matrix = np.concatenate(list(map(dense, matrices)))
        self._lengths = lengths = np.ones(len(matrix)) if chosen.penalty else positive(norms(matrix, 1))
        self._matrix = matrix / lengths[:, None]
        self._lower = lower / lengths
        self._upper = upper / lengths
        self._gram = np.eye(n) + gram(self._matrix)
        self._cost_slope = float(np.linalg.norm(slopes(program)))
        self._s, self._y = np.zeros((2, n + len(matrix)))  # y = ρu
        self._rho = chosen.penalty or 0.0

    def prepare(self) -> None:
        self._H = dense(gram(self.rows, self.row_weights * ~self.one_sided))
        self._inverted_for = 0.0

    def step(self, target: Array) -> Array:
        require_finite(target.dot(target))
        n = self.program.size
        M = self._matrix
        soft = np.count_nonzero(self.one_sided)
        target_term = self.rows.T @ (self.row_weights * ~self.one_sided * self.row_target(target))
        self._upper[:soft] = target[self.one_sided] / self._lengths[:soft]
        soft_weights = self.row_weights[self.one_sided] * self._lengths[:soft] ** 2
        rho = self._rho or float(self.row_weights @ norms(self.rows, 1) ** 2 / n) or 1.0
        s = self._s
        y = self._y
        next_change = _FIRST_CHANGE
        for count in range(1, _MOST_STEPS + 1):
            check_stop()
            if rho != self._inverted_for:
                self._inverse = np.linalg.inv(self._H + rho * self._gram)
                self._inverted_for = rho
            shifted_copy = rho * s - y
            x = self._inverse.dot(target_term + shifted_copy[:n] + shifted_copy[n:].dot(M))
            image = np.concatenate([x, M.dot(x)])
            point = image + y / rho
            earlier = s
            clipped = np.clip(point[n:], self._lower, self._upper)
            s = np.concatenate([self._prox.solve(rho, point[:n]), clipped])
            s[n : n + soft] += (point - s)[n : n + soft] * (rho / (rho + soft_weights))
            y = rho * (point - s)
            if self._chosen.stop == "published":
                moved = s - earlier
                primal = norm(image - s) / len(s)
                dual = rho * norm(moved[:n] + moved[n:].dot(M)) / n
            elif count % _CHECK_EVERY:
                continue
            else:
                primal, dual = self._residuals(image, s, y, target_term)
            if not primal + dual > self.tolerance:
                break
            ratio = primal / (dual or _LEAST_RESIDUAL)
            if count >= next_change and not self._chosen.penalty and not 1 / _IMBALANCE < ratio < _IMBALANCE:
                rho *= float(np.clip(ratio, 1 / _MOST_CHANGE, _MOST_CHANGE)) ** 0.5
                next_change = int(_SPACING * count) + _FIRST_CHANGE
        else:
            self._check()
        self.error = sum(self._residuals(image, s, y, target_term))
        self._s = s
        self._y = y
        self._rho = rho
        return s[:n].copy()

    def _residuals(self, image: Array, s: Array, y: Array, target_term: Array) -> tuple[float, float]:
        """How far the copies are apart, in value or in slope, and how far x is from stationary; relative."""
        n = self.program.size
        Hx = self._H.dot(image[:n])
        multiplier_term = y[n:].dot(self._matrix)
        terms = self._cost_slope + norm(y) + CANCELLING * (norm(Hx) + self._inverted_for * norm(s))
        size = norm(s) + CANCELLING * norm(y) / self._inverted_for
        apart = max(norm(image - s) / (size or 1.0), norm(self._H.dot(s[:n]) - Hx) / (terms or 1.0))
        return apart, norm(Hx - target_term + y[:n] + multiplier_term) / (terms or 1.0)

    def memory(self) -> Array:
        return np.concatenate([[self._rho], self._s, self._y, self._prox.memory()])

    def restart(self, memory: Array) -> None:
        self._rho = float(memory[0])
        self._s, self._y, rest = np.split(memory[1:].copy(), [len(self._s), 2 * len(self._s)])
        self._prox.restart(rest)
