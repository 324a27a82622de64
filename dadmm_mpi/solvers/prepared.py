"""What our own solvers share: work that is done once per weight, and a linear cost that may change."""

from abc import abstractmethod
from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program.compose import or_zeros
from dadmm_mpi.program.matrices import compact, dense, gram, identity, scaled
from dadmm_mpi.program.metric import Metric, Weight
from dadmm_mpi.program.program import Program
from dadmm_mpi.program.stacks import weighted_rows
from dadmm_mpi.solvers.base import Solver, SolverError, Subproblem


class PreparedSolver(Solver):
    """A solver that calls `prepare` when the weight changes, and `step` for each target."""

    extra_q: Array | None = None
    """Added to the program's q: a linear cost that may change between solves."""
    chosen_for: Subproblem | None = None
    """The subproblem as `make_solver` got it, with which `renewal.py` compares the next one."""
    magnitudes: Array | None = None
    """The magnitudes of the data for which its units were chosen. `renewal.py` works them out on demand."""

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
            if self.program.batch and values.ndim > 1:  # the agents' axis is the last but one
                flat = np.moveaxis(values, -2, 0).reshape(*self.program.batch, -1)
            else:
                flat = values.ravel()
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

    def target_map(self, weights: Array) -> Matrix:
        """rowsᵀ·diag(weights), for a target of A. It gives minus the penalty's gradient at x = 0."""
        weighted = scaled(self.rows, weights)
        transposed = weighted.T if weighted.ndim == 2 else weighted.mT
        return transposed if self._root is None else transposed @ self._root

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

    def set_program(self, program: Program) -> None:
        """Replaces the program, as a part of `update_vectors`."""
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
    """The q of `quadratic_part`, without the work for P."""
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
