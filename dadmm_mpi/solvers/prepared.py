"""What the methods share: work that is done once per weight, and units for those with absolute tolerances."""

from abc import abstractmethod
from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program.compose import or_zeros
from dadmm_mpi.program.matrices import compact, dense, entries, gram, identity, median, positive, scaled
from dadmm_mpi.program.metric import Metric, Weight
from dadmm_mpi.program.program import Program
from dadmm_mpi.program.scale import curvatures, slopes, typical_sizes
from dadmm_mpi.solvers.base import Solver, SolverError

OUTGROWN = 100.0  # in sizes: a solution beyond this has its units chosen again
_ABSURD = 1e18  # such a size comes from a bound that stands for infinity
_FAINT = 1e-8  # of the largest cost level: one scale for all variables would leave under half the digits
_BAND = 1e6  # how far the squared target may move before the units are chosen again


class Prepared(Solver):
    """A solver that calls `prepare` when the weight changes, and `step` for each target."""

    tilt: Array | None = None
    """A linear term added to the cost, which may change between solves."""

    def __init__(self, program: Program, A: Matrix | None, one_sided: Array | None) -> None:
        self.program = program
        self.A = identity(program.size) if A is None else compact(A)
        self.one_sided = np.zeros(self.A.shape[0], dtype=bool) if one_sided is None else one_sided
        self.weight: Any = None
        self.row_weights = np.zeros(len(self.one_sided))
        self.rows = self.A

    def solve(self, weight: Weight, target: Array) -> Array:
        if weight is not self.weight and weight != self.weight:
            self.set_weight(weight)
        self.steps += 1
        return self.step(target)

    def set_weight(self, weight: Weight) -> None:
        """Writes the penalty as Σ row_weights·(rows @ x − turned(target))²/2, whatever the kind of weight."""
        values = weight.values if isinstance(weight, Metric) else np.full(len(self.one_sided), weight)
        if not np.isfinite(values).all():
            raise SolverError("the penalty is not finite")
        self.weight = None  # in case `prepare` fails
        self._turn = _triangular_root(values) if isinstance(weight, Metric) and weight.dense else None
        if self._turn is None:
            self.rows, self.row_weights = self.A, values.ravel().astype(float)
        else:
            self.rows, self.row_weights = self._turn @ self.A, np.ones(len(values))
        self.prepare()
        self.weight = weight

    def turned(self, target: Array) -> Array:
        """The target of `rows`."""
        return target if self._turn is None else self._turn.dot(target)

    def pull(self, weights: Array) -> Matrix:
        """The matrix that maps a target to the force of the rows, at these weights, on x = 0."""
        pull = scaled(self.rows, weights).T
        return pull if self._turn is None else pull @ self._turn

    def excess(self, x: Array, target: Array) -> Array:
        """What the penalty charges on each row."""
        gap = self.rows @ x - self.turned(target)
        return np.where(self.one_sided, np.maximum(gap, 0), gap)

    @abstractmethod
    def prepare(self) -> None:
        """Does the work that depends on the weight alone."""

    @abstractmethod
    def step(self, target: Array) -> Array:
        """The minimizer for this target, at the present weight."""


class InUnits(Prepared):
    """A solver that works on x / sizes. The sizes follow the target, so they are part of its memory."""

    def __init__(self, program: Program, A: Matrix | None, one_sided: Array | None) -> None:
        super().__init__(program, A, one_sided)
        sizes = typical_sizes(program)
        self._own_sizes = np.where(sizes < _ABSURD, sizes, np.nan)
        self.sizes = positive(self._own_sizes)
        self._slopes, self._curvatures = slopes(program), curvatures(program)
        self._reach = 0.0  # the squared target for which the sizes were chosen
        self._built = False

    def prepare(self) -> None:
        self._built = False

    def step(self, target: Array) -> Array:
        reach = target.dot(target)
        if not self._reach / _BAND <= reach <= self._reach * _BAND:
            require_finite(reach)
            self._reach = reach
            self.resize(self._sizes_for(self.turned(target)))
        if not self._built:
            self.build()
            self._built = True
        return self.step_in_units(target)

    def _sizes_for(self, target: Array) -> Array:
        # Rows are pooled, as an entry of a target may be 0 by chance. Too small a size is the lesser evil.
        weights = positive(self.row_weights)
        level = np.sqrt((weights * target**2).mean() / weights)
        sizes = typical_sizes(self.program, self.rows, level)
        return positive(
            np.fmin(self._own_sizes, np.where(sizes < _ABSURD * (1 + level.max(initial=0)), sizes, np.nan))
        )

    def resize(self, sizes: Array) -> None:
        """Takes new units, for which the method is built again."""
        self.sizes, self._built = sizes, False

    def cost_levels(self) -> Array:
        """How much the cost changes as each variable moves by its size; for a free one, the usual amount."""
        levels = (self._slopes + self._curvatures * self.sizes) * self.sizes
        if not levels.any():
            levels = self.row_weights @ scaled(self.rows, 1.0, self.sizes) ** 2
        return positive(levels, median(levels))

    def has_faint_variable(self) -> bool:
        """Whether some variable's whole cost, with the penalty, is lost in the rounding of the others'.

        One that equalities tie to a costly variable does not count, as they decide it.
        """
        curvatures = self._curvatures + self.row_weights @ self.rows**2
        levels = (self._slopes + curvatures * self.sizes) * self.sizes
        is_felt = levels >= _FAINT * levels.max(initial=0)
        is_faint = (curvatures > 0) & ~is_felt
        if is_faint.any() and self.program.E is not None:
            rows, columns, _ = entries(self.program.E)
            count = -1
            while count != (count := int(is_felt.sum())):
                is_felt[columns[np.bincount(rows, is_felt[columns])[rows] > 0]] = True
        return bool((is_faint & ~is_felt).any())

    def memory(self) -> Array:
        return np.concatenate([[self._reach], self.sizes, self.warm_start()])

    def restart(self, memory: Array) -> None:
        end = 1 + self.program.size
        self._reach = memory[0]
        if (memory[1:end] != self.sizes).any():
            self.resize(memory[1:end].copy())
        self.resume(memory[end:].copy())

    @abstractmethod
    def build(self) -> None:
        """Sets the method up for the present weight and sizes."""

    @abstractmethod
    def step_in_units(self, target: Array) -> Array:
        """The minimizer, in the program's own units, once the method is built."""

    @abstractmethod
    def warm_start(self) -> Array:
        """The method's own part of the memory."""

    @abstractmethod
    def resume(self, warm_start: Array) -> None:
        """Goes on from a `warm_start`, which it may keep."""


def require_finite(value: float) -> None:
    """Raises SolverError unless `value`, the size of a target, is finite."""
    if not value < np.inf:
        raise SolverError("the step's target is not finite")


def quadratic_part(program: Program) -> tuple[Array, Array]:
    """The dense P and the q of the program's quadratic terms, squared losses included."""
    P = np.zeros((program.size, program.size)) if program.P is None else dense(program.P)
    q = or_zeros(program.q, program.size)
    for loss in program.losses:
        if loss.kind == "squared":
            P, q = P + dense(gram(loss.matrix)), q + loss.matrix.T @ loss.offset
    return P, q


def _triangular_root(matrix: Array) -> Array:
    try:
        return np.linalg.cholesky(matrix).T
    except np.linalg.LinAlgError:
        raise SolverError("the penalty is not positive definite") from None
