"""The differentiable part of a step: the quadratic and logistic costs, and the penalty."""

from collections.abc import Callable

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program.compose import or_zeros
from dadmm_mpi.program.losses import sigmoid
from dadmm_mpi.program.matrices import compact, dense, entries, gram, is_dense, norms, scaled, sparse, stack
from dadmm_mpi.solvers.prepared import PreparedSolver
from dadmm_mpi.solvers.thresholds import LAST_BITS

_WIDEST_GRAM = 1000  # variables up to which a tall squared loss is cheaper as a part of P
_HIDDEN = 1e-3  # the share of the linear cost that rounding may blur
_LEAST_CURVATURE = 1e-100  # of a variable without curvature, so that it can divide


class SmoothPart:
    """xᵀ(P + diagonal)x/2 + linearᵀx + Σ loss(t),  with  t = x @ columns + offset.

    The logistic rows come first. Each other row costs max(t, floor)²/2, where the floor is 0 or −∞.
    """

    def __init__(self, step: PreparedSolver) -> None:
        program = step.program
        n = step.program.size
        self._step = step
        self._q = or_zeros(program.q, n)
        logistic = [loss for loss in program.losses if loss.kind == "logistic"]
        self._counts = np.concatenate([[], *(loss.row_weights for loss in logistic)])
        self.logistic_rows = len(self._counts)
        blocks = [(loss.matrix, loss.offset) for loss in logistic]
        squares = [] if program.P is None else [program.P]
        for loss in program.losses:
            if loss.kind == "squared" and n <= min(len(loss.offset), _WIDEST_GRAM):
                squares.append(dense(gram(loss.matrix)))
                self._q = self._q + loss.matrix.T @ loss.offset
            elif loss.kind == "squared":
                blocks.append((loss.matrix, loss.offset))

        self._roots = np.sqrt(step.row_weights)
        rows = scaled(step.rows, self._roots)
        self._is_diagonal = not step.one_sided.any() and ((rows != 0).sum(axis=1) <= 1).all()
        self.diagonal = norms(rows, 0) ** 2 if self._is_diagonal else np.zeros(n)
        self._terms = entries(rows) if self._is_diagonal else None
        if not self._is_diagonal:
            blocks.append((rows, np.zeros(len(self._roots))))
        self.P: Matrix | None = compact(sum(squares[1:], squares[0])) if squares else None
        if self.P is not None and (self.P != 0).sum() == np.count_nonzero(self.P.diagonal()):
            self.diagonal = self.diagonal + self.P.diagonal()
            self.P = None

        columns = compact(stack([np.empty((0, n)), *(matrix for matrix, _ in blocks)])).T
        self.columns: Matrix = np.ascontiguousarray(columns) if is_dense(columns) else sparse(columns)
        self.offset = np.concatenate([[], *(offset for _, offset in blocks)])
        self._penalty_rows = slice(len(self.offset) - len(self._roots) * (not self._is_diagonal), None)
        self.floor = np.full(len(self.offset), -np.inf)
        if not self._is_diagonal:
            self.floor[self._penalty_rows][step.one_sided] = 0
        self._row_scales = np.concatenate([self._counts, np.ones(len(self.offset) - self.logistic_rows)])
        self._lengths = norms(scaled(self.columns, 1.0, np.sqrt(self._row_scales)), 1)
        self._quadratic_diagonal = self.diagonal if self.P is None else self.diagonal + self.P.diagonal()
        self.curvature_bound = self._quadratic_diagonal + self._lengths**2 + _LEAST_CURVATURE
        """A bound on the Hessian's diagonal."""
        self._rounding_factors = LAST_BITS * np.sqrt(self.curvature_bound)

    def set_target(self, target: Array) -> None:
        """Moves the penalty to this target."""
        weighted_target = self._roots * self._step.row_target(target)
        self.linear = self._cost_slope = (
            self._q if self._step.extra_q is None else self._q + self._step.extra_q
        )
        if self._terms is not None:
            rows, columns, values = self._terms
            self.linear = self.linear - np.bincount(columns, values * weighted_target[rows], len(self._q))
        else:
            self.offset[self._penalty_rows] = -weighted_target

    def slopes(self, t: Array) -> Array:
        """Each row's derivative."""
        slopes = np.maximum(t, self.floor)
        if count := self.logistic_rows:
            slopes[:count] = self._counts * sigmoid(t[:count])
        return slopes

    def curvatures(self, t: Array) -> Array:
        """Each row's second derivative."""
        curvatures = (t > self.floor).astype(float)
        if count := self.logistic_rows:
            tail = sigmoid(-np.abs(t[:count]))
            curvatures[:count] = self._counts * tail * (1 - tail)
        return curvatures

    def times(self, x: Array) -> Array:
        """(P + diagonal) x."""
        return self.diagonal * x if self.P is None else self.diagonal * x + self.P.dot(x)

    def gradient(self, x: Array, t: Array, free: Array | slice, block: Matrix) -> tuple[Array, Array]:
        """The gradient, right only on `free`, whose rows of `columns` are `block`; and its terms' size."""
        slopes = self.slopes(t)
        gradient = self.times(x) + self.linear
        terms = np.abs(gradient) + np.sqrt(slopes.dot(slopes / self._row_scales)) * self._lengths
        gradient[free] += block.dot(slopes)
        return gradient, terms

    def rounding(self, x: Array) -> Array:
        """How much of each entry of the gradient may be rounding error."""
        return self._rounding_factors * np.sqrt(x.dot(self.curvature_bound * x)) + LAST_BITS * np.abs(
            self.linear
        )

    def has_diverged(self, x: Array) -> bool:
        """Whether x has followed the linear cost so far that rounding hides its slope."""
        q = self._cost_slope
        return bool(q.dot(x) < 0 and self.rounding(x).dot(np.abs(x)) > _HIDDEN * np.abs(q).dot(np.abs(x)))

    def hessian(self, free: Array, block: Matrix, curvatures: Array) -> Array:
        """The Hessian on the variables `free`, whose rows of `columns` are `block`."""
        if self.logistic_rows or not is_dense(block):
            root = scaled(block, 1.0, np.sqrt(curvatures))
        else:
            root = block.take(curvatures.nonzero()[0], axis=1)
        H = dense(root @ root.T)
        if self.P is not None:
            H += dense(self.P[free][:, free])
        H.flat[:: len(H) + 1] += self.diagonal[free]
        return H

    def operator(
        self, free: Array, block: Matrix, curvatures: Array
    ) -> tuple[Callable[[Array], Array], Array]:
        """The same Hessian as a function, and its diagonal."""
        P = None if self.P is None else self.P[free][:, free]
        diagonal = self.diagonal[free]
        rows = block.T

        def times(d: Array) -> Array:
            product = diagonal * d + block @ (curvatures * (rows @ d))
            return product if P is None else product + P @ d

        return times, self._quadratic_diagonal[free] + (block * block) @ curvatures
