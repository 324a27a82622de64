"""What the methods share: the subproblem, and work that is done once per weight."""

from abc import abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program.compose import or_zeros
from dadmm_mpi.program.matrices import compact, dense, gram, identity, scaled
from dadmm_mpi.program.metric import Metric, Weight
from dadmm_mpi.program.program import Program
from dadmm_mpi.program.stacks import weighted_rows
from dadmm_mpi.solvers.base import Solver, SolverError


class Subproblem(NamedTuple):
    """What stays the same from step to step. See `Solver` for the step."""

    program: Program
    A: Matrix | None = None
    """None is the identity."""
    one_sided: Array | None = None
    """Marks the rows of A on which only an excess over the target counts."""


class PreparedSolver(Solver):
    """A solver that calls `prepare` when the weight changes, and `step` for each target."""

    extra_q: Array | None = None
    """Added to the program's q: a linear cost that may change between solves."""
    chosen_for: Subproblem | None = None
    """What `make_solver` was asked for, by which it tells what has changed."""
    magnitudes: Array | None = None
    """Of the data for which its units were chosen, once that has been asked."""

    def __init__(self, subproblem: Subproblem) -> None:
        self.program, A, one_sided = subproblem
        self.A = identity(self.program.size) if A is None else compact(A)
        self.one_sided = np.zeros(self.A.shape[0], dtype=bool) if one_sided is None else one_sided
        self.subproblem = Subproblem(self.program, self.A, self.one_sided)
        self.weight: Any = None
        self.row_weights = np.zeros(len(self.one_sided))
        self.rows = self.A

    def solve(self, weight: Weight, target: Array) -> Array:
        if weight is not self.weight:
            if not _is_same(weight, self.weight):
                self.set_weight(weight)
            self.weight = weight
        self.steps += 1
        return self.step(target)

    def set_weight(self, weight: Weight) -> None:
        """Writes the penalty as Σ row_weights·(rows @ x − row_target(target))²/2, for any kind of weight."""
        values = weight.values if isinstance(weight, Metric) else np.full(len(self.one_sided), weight)
        if not np.isfinite(values).all():
            raise SolverError("the penalty is not finite")
        self.weight = None  # in case `prepare` fails
        self._root = _triangular_root(values) if isinstance(weight, Metric) and weight.dense else None
        if self._root is None:
            has_agents = bool(self.program.batch) and values.ndim > 1  # their axis is the last but one
            flat = (
                np.moveaxis(values, -2, 0).reshape(*self.program.batch, -1) if has_agents else values.ravel()
            )
            self.rows = self.A
            self.row_weights = flat.astype(float)
        else:
            self.rows = self._root @ self.A
            self.row_weights = np.ones(len(values))
        self.prepare()
        self.weight = weight

    def row_target(self, target: Array) -> Array:
        """The target of `rows`."""
        return target if self._root is None else self._root.dot(target)

    def pull(self, weights: Array) -> Matrix:
        """The matrix that maps a target to the force of the rows, at these weights, on x = 0."""
        pull = scaled(self.rows, weights)
        pull = pull.T if pull.ndim == 2 else pull.mT
        return pull if self._root is None else pull @ self._root

    def excess(self, x: Array, target: Array) -> Array:
        """What the penalty charges on each row."""
        gap = self.rows @ x - self.row_target(target)
        return np.where(self.one_sided, np.maximum(gap, 0), gap)

    def delegate(self, other: "PreparedSolver", target: Array) -> Array:
        """Lets another solver of the same subproblem take this step."""
        other.extra_q = self.extra_q
        x = other.solve(self.weight, target)
        self.error = other.error
        return x

    def take_vectors(self, program: Program) -> bool:
        """Go on with a program that has the same matrices, and keep the factors. False if it cannot."""
        return False

    def take_warm_start(self, earlier: Self) -> None:
        """From a solver whose program had the same layout, but another cost and set.

        The earlier solution may lie outside the new set, and is no proof that this has a point.
        """

    def set_program(self, program: Program) -> None:
        """For `take_vectors`."""
        self.program = program
        self.subproblem = self.subproblem._replace(program=program)

    def prepare(self) -> None:
        """Does the work that depends on the weight alone."""

    @abstractmethod
    def step(self, target: Array) -> Array:
        """The minimizer for this target, at the present weight."""


def require_finite(value: float) -> None:
    """Raises SolverError unless `value`, the size of a target, is finite."""
    if not value < np.inf:
        raise SolverError("the step's target is not finite")


def quadratic_part(program: Program) -> tuple[Array, Array]:
    """The dense P and the q of the program's quadratic terms, squared losses included."""
    shape = *program.batch, program.size
    P = np.zeros((*shape, program.size)) if program.P is None else dense(program.P)
    q = np.zeros(shape) if program.q is None else program.q
    for loss in program.losses:
        if loss.kind == "squared":
            P = P + dense(gram(loss.matrix))
            q = q + weighted_rows(loss.offset, loss.matrix)
    return P, q


def linear_part(program: Program) -> Array:
    """That q alone."""
    squared = (loss for loss in program.losses if loss.kind == "squared")
    return sum((loss.offset @ loss.matrix for loss in squared), or_zeros(program.q, program.size))


def _is_same(weight: Weight, other: Weight | None) -> bool:
    if isinstance(weight, Metric) and isinstance(other, Metric):
        return weight.dense == other.dense and np.array_equal(weight.values, other.values)
    return weight == other


def _triangular_root(matrix: Array) -> Array:
    try:
        return np.linalg.cholesky(matrix).T
    except np.linalg.LinAlgError:
        raise SolverError("the penalty is not positive definite") from None
