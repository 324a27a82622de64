"""Newton's method on the optimality conditions of a composite program, from a point near its solution.

    Py + q + matrixᵀf = 0,   f = z,   where f is each term's response to z + σt

The response is a subgradient at a point s with f − z = σ(t − s). So the two residuals say how far y is from
stationary and from feasible, whatever σ is.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program.matrices import is_dense, positive, sparse
from dadmm_mpi.solvers.base import check_stop
from dadmm_mpi.solvers.conic.composite import Composite
from dadmm_mpi.solvers.conic.hessian import Hessian
from dadmm_mpi.solvers.conic.terms.base import Jacobian
from dadmm_mpi.solvers.numerics.positive_definite import Map
from dadmm_mpi.solvers.thresholds import FLOOR, LAST_BITS, SLOW

_MOST_STEPS = 25  # full steps that converge at all do so in far fewer
_PATIENCE = 4  # factorizations without a new least error
_LEAST_SIZE = 1e-20  # in sizes: where the solution is 0, a relative error would never fall


class Iterate(NamedTuple):
    """An iterate, with the terms' arguments t, their responses f, and the relative residuals."""

    y: Array
    z: Array
    """The multipliers, of the rows that have one."""
    t: Array
    f: Array
    gradient: Array
    dual_error: float
    primal_error: float
    jacobians: Sequence[Callable[[], Jacobian]]

    @property
    def error(self) -> float:
        """The larger of the two relative residuals."""
        return max(self.dual_error, self.primal_error)

    @property
    def residual(self) -> float:
        """The length of both residuals together, in the gradient's units."""
        gap = self.f[: len(self.z)] - self.z
        return float(self.gradient.dot(self.gradient) + gap.dot(gap)) ** 0.5


class CompositeNewton:
    """Full semismooth Newton steps. Factors are kept from one target to the next while they serve."""

    accuracy = acceptable = 0.0
    """The error to reach, and the one that will do where rounding stops further progress."""

    def __init__(self, composite: Composite, hessian: Hessian) -> None:
        self.composite = composite
        self.hessian = hessian
        self.matrix = composite.matrix
        self.q = composite.q
        self.offset = composite.offset.copy()
        self.transposed = self.matrix.T if is_dense(self.matrix) else sparse(self.matrix.T)
        self._magnitudes = abs(self.matrix)
        # A tall smooth loss has most of the rows, and many products can leave those out.
        self._dual_rows = self.matrix[: composite.dual]
        self._dual_columns = self.transposed[:, : composite.dual]
        self._dual_magnitudes = self._magnitudes[: composite.dual]
        self._penalty_magnitudes = self._magnitudes[composite.penalty_rows]
        self._transposed_magnitudes = abs(self.transposed)
        self._square_magnitudes = None if composite.P is None else abs(composite.P)
        self._weights: list[Jacobian] | None = None

    def set_scales(self, levels: Array, penalty: Array) -> None:
        """Chooses σ from the cost's curvature along each y_k, and the weights on the penalty's rows."""
        squares = self._magnitudes * self._magnitudes
        composite = self.composite
        self.curvatures = levels + penalty @ squares[composite.penalty_rows]
        inverse_curvatures = squares @ (1 / self.curvatures)
        self.sigma = np.ones(len(inverse_curvatures))
        for term, at in composite.terms:
            if not term.is_smooth:
                blocks = inverse_curvatures[at].reshape(-1, term.length)
                mean = blocks.sum(axis=1) / positive(np.count_nonzero(blocks, axis=1))
                self.sigma[at] = (1 / positive(mean, 1 / self.curvatures.min())).repeat(term.length)
        self._penalty = penalty
        self._roots = np.sqrt(self.curvatures)
        self._least_term = _LEAST_SIZE * self._roots.min()
        self._weights = None

    def forget(self) -> None:
        """Drops all that depends on the steps before."""
        self._weights = None
        for term, _ in self.composite.terms:
            term.forget()

    def respond(self, t: Array, z: Array, sigma: Array) -> tuple[Array, list[Callable[[], Jacobian]]]:
        """All terms' responses to z + σt, and how to work out their derivatives."""
        responses = np.empty(len(t))
        jacobians = []
        for term, at in self.composite.terms:
            u = t[at] if term.is_smooth else z[at] + sigma[at] * t[at]
            f, jacobian = term.respond(u.reshape(-1, term.length), sigma[at][:: term.length, None])
            jacobians.append(jacobian)
            responses[at] = f.ravel()
        return responses, jacobians

    def at(self, y: Array, z: Array, sigma: Array) -> Iterate:
        """The iterate (y, z), with each residual measured against its own terms."""
        composite = self.composite
        dual = len(z)
        size = np.abs(y)
        t = self.matrix.dot(y) + self.offset
        f, jacobians = self.respond(t, z, sigma)
        gradient = self.transposed.dot(f) + self.q
        response_sizes = np.abs(f)
        response_sizes[composite.penalty_rows] += self._penalty * self._penalty_magnitudes.dot(size)
        terms = self._transposed_magnitudes.dot(response_sizes) + np.abs(self.q)
        if composite.P is not None and self._square_magnitudes is not None:
            gradient += composite.P.dot(y)
            terms += self._square_magnitudes.dot(size)
        typical = (terms / self._roots).sum() / len(y) + self._least_term
        dual_error = (np.abs(gradient) / (terms + FLOOR * typical * self._roots)).max()
        primal_error = 0.0
        if dual:
            row_terms = self._dual_magnitudes.dot(size) + np.abs(self.offset[:dual])
            row_terms += FLOOR * (size.sum() / len(y) + _LEAST_SIZE)
            misses = np.abs(f[:dual] - z) / (sigma[:dual] * row_terms + FLOOR * response_sizes[:dual])
            primal_error = misses.max()
        if not dual_error + primal_error < np.inf:
            dual_error = primal_error = np.inf
        return Iterate(y, z, t, f, gradient, float(dual_error), float(primal_error), jacobians)

    def factor(self, point: Iterate, sigma: Array, transform: Map, ridge: float) -> list[Jacobian]:
        """Factors the Hessian. A term with a multiplier enters with σ·transform(its Jacobian)."""
        self._weights = None
        weights = [jacobian() for jacobian in point.jacobians]
        for weight, (term, at) in zip(weights, self.composite.terms, strict=True):
            if not term.is_smooth:
                weight.apply(transform, sigma[at][:: term.length, None])
        self.hessian.factor(weights, self.curvatures, ridge)
        return weights

    def solve(self, y: Array, z: Array) -> Iterate:
        """The best point that full steps from (y, z) reach."""
        best = point = self.at(y, z, self.sigma)
        last_error = np.inf
        idle = 0
        ridge = self.hessian.regularization
        for count in range(_MOST_STEPS):
            check_stop()
            wanted = self.accuracy if count else LAST_BITS  # a first step is taken even where none is needed
            if point.error <= wanted or (best.error <= self.acceptable and idle):
                break
            try:
                is_fresh = self._weights is None or point.error > SLOW * last_error
                if is_fresh:
                    self._weights = self.factor(point, self.sigma, self._eliminate_multiplier, ridge)
                last_error = point.error
                point = self._step(point)
            except np.linalg.LinAlgError:
                break
            if point.error < best.error:
                best = point
                idle = 0
            else:
                idle += is_fresh
            if idle >= _PATIENCE or not point.error < np.inf:
                break
        return best

    def _step(self, point: Iterate) -> Iterate:
        dual = len(point.z)
        if not dual:
            return self.at(point.y - self.hessian.solve(point.gradient, point.residual), point.z, self.sigma)
        correction = self._weighted((point.f[:dual] - point.z) / self.sigma[:dual])
        move = self.hessian.solve(-point.gradient - self._dual_columns.dot(correction), point.residual)
        z = point.f[:dual] + correction + self._weighted(self._dual_rows.dot(move))
        return self.at(point.y + move, z, self.sigma)

    def _weighted(self, v: Array) -> Array:
        assert self._weights is not None
        result = np.empty(len(v))
        for weight, (term, at) in zip(self._weights, self.composite.terms, strict=True):
            if not term.is_smooth:
                result[at] = weight.times(v[at].reshape(-1, term.length)).ravel()
        return result

    def _eliminate_multiplier(self, share: Array) -> Array:
        """The derivative of f by σt once z follows f, from that at a fixed z."""
        return share / (1 + self.hessian.regularization - share)
