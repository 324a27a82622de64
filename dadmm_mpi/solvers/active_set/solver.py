"""Small dense programs with piecewise quadratic costs, by DAQP's dual active-set method.

Each kink (an l1 term, a row of a hinge or absolute loss) is held on one side by a constraint, where its cost
is linear, and changes sides when that constraint's multiplier exceeds the jump in slope. One-sided rows are
DAQP's soft constraints. A singular Hessian is handled by proximal-point iterations. Once the active set has
settled, an affine map takes over.
"""

from contextlib import suppress
from typing import Self

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program.matrices import dense, gram, norms, positive
from dadmm_mpi.program.program import Program
from dadmm_mpi.solvers.active_set.affine_map import AffineMap, Rows
from dadmm_mpi.solvers.active_set.constraint_table import ConstraintTable
from dadmm_mpi.solvers.active_set.dense_qp import DenseQp
from dadmm_mpi.solvers.backoff import Backoff
from dadmm_mpi.solvers.base import Subproblem, check_stop
from dadmm_mpi.solvers.numerics.subspace import Subspace
from dadmm_mpi.solvers.prepared import linear_part, quadratic_part
from dadmm_mpi.solvers.scaled import OUTGROWN, ScaledSolver
from dadmm_mpi.solvers.semismooth_qp.solver import SemismoothQp

_PROXIMAL = 1e-6  # relative to the cost: rounding grows as it shrinks, and the iterations as it grows
_ACCURACY = 1e-10  # of the gradient, to which the proximal term must fade
_MOST_PROXIMAL_STEPS = 30  # more mean a creep along a flat direction, which a line search ends sooner
_MOST_CROSSINGS = 100  # rounds of them; further kinks are passed sooner by a line search
_CURVED = 1e-3  # of a variable's cost level: with less curvature than this, its cost counts as linear
_DEFINITE = 1e-9  # of the diagonal, by which the Hessian must be definite to do without the proximal term
_PENALTY_SHARE = 0.1  # of the penalty's curvature that counts as cost, so that the proximal term shows
_MOST_DRIFT = 1e-2  # the most error that a move by one size stands for
_AT_KINK = 1e-9  # in sizes, or of the jump in slope: what is left of a tie at a kink is rounding
_LEAST_JUMP = 1e-12  # DAQP's own tolerance on a multiplier
_PATIENCE = 2  # an affine map costs so many steps of DAQP
_ENTRIES_PER_STEP = 100  # and one more for so many entries of H
_SHORT_LIVED = 3  # times that patience, in a series of short runs whose active sets seldom last


class DenseActiveSet(ScaledSolver):
    """Steps by an affine map or by DAQP. The sparse method steps in while DAQP keeps failing."""

    method = "dense active set"
    _map: tuple[bytes, AffineMap | None]  # with the active set that it is for
    _has_moved = False  # whether the program's vectors have ever changed

    def __init__(self, subproblem: Subproblem) -> None:
        super().__init__(subproblem)
        self._P, self._q = quadratic_part(self.program)
        self._table = ConstraintTable(self.program)
        self._hard = len(self._table.is_equality)
        self._soft = np.flatnonzero(self.one_sided)
        self._y = np.zeros(self.program.size)
        self._multipliers = np.zeros(self._hard + len(self._soft))
        self._sides = np.zeros(len(self._table.kinks))  # 0 until a feasible point tells
        self._has_point = False
        self._active_set = self._name_active_set()
        self._settled = 0  # the steps for which the active set has stood still
        self._backoff = Backoff()
        self._other: SemismoothQp | None = None
        self._rows_for: Array | None = None  # the sizes for which the rows are set up
        self._is_usable: bool | None = None  # None until the cost is set up

    def resize(self, sizes: Array) -> None:
        self._y = self._y * self.sizes / sizes
        super().resize(sizes)

    def build(self) -> None:
        self._is_usable = None  # DAQP is not set up while it is out of favour

    def take_warm_start(self, earlier: Self) -> None:
        super().take_warm_start(earlier)
        self._y = earlier._y
        if not len(self._sides) and len(earlier._multipliers) == len(self._multipliers):
            self._multipliers = earlier._multipliers

    def update_vectors(self, program: Program) -> bool:
        if not (self._is_usable and self._built):
            return False
        self.set_program(program)
        self._q = linear_part(program)
        if program.l1 is None and all(loss.kind == "squared" for loss in program.losses):
            self._table.take_sides(program)
        else:
            self._table = ConstraintTable(program)
        self._has_point = False
        self._other = None
        self._backoff = Backoff()
        if len(self._sides):  # the kinks' cell may be empty now
            self._sides = 0 * self._sides
            self._multipliers = 0 * self._multipliers
            self._settled = 0
        if not self._qp.move_equalities(*self._cell(self._sides)[:2]):
            return False
        self._set_sides()
        affine = self._map[1]
        if affine is not None and self._has_moved and not len(self._sides):
            affine.move(self._linear, *self._bounds_of_map(), self._subspace().start)
        else:
            self._map = b"", None
        self._has_moved = True
        return True

    def _set_up_rows(self) -> None:
        sizes = self.sizes
        table = self._table
        matrix = np.vstack([table.matrix, dense(self.A[self._soft])]) * sizes
        lengths = positive(norms(matrix, 1))
        self._matrix = np.vstack([np.eye(len(sizes)), matrix / lengths[:, None]])
        self._lengths, self._soft_lengths = np.split(np.concatenate([sizes, lengths]), [self._hard])
        self._qp = DenseQp(self._matrix, *self._cell(0 * self._sides)[:2], table.kinks)
        self._patience = _PATIENCE + self._qp.freedom**2 // _ENTRIES_PER_STEP
        self._rows_for = sizes

    def _set_up_cost(self) -> bool:
        sizes = self.sizes
        table = self._table
        weights = self.row_weights
        rows = dense(self.rows) * sizes
        two_sided = weights * ~self.one_sided
        H = self._P * sizes * sizes[:, None] + gram(rows, two_sided)
        levels = self.cost_levels()
        proximal = _PROXIMAL * (levels + _PENALTY_SHARE * weights @ rows**2)
        margin = np.where(H.diagonal() > _CURVED * levels, _DEFINITE * H.diagonal(), proximal)
        self._is_strict = _is_definite(self._qp.reduced(H - np.diag(margin)))
        diagonal = np.maximum(H.diagonal(), proximal)
        self._unit = unit = np.sqrt(diagonal.min() * diagonal.max())
        self._H = H / unit
        self._proximal = proximal / unit
        self._drift = np.minimum(proximal / levels, _MOST_DRIFT) / _ACCURACY
        self._target_map = np.ascontiguousarray(dense(self.target_map(two_sided)).T * sizes / unit)
        self._has_two_sided_rows = not self.one_sided.all()
        self._jumps = (table.jumps * self._lengths[table.kinks] / unit) * (1 + _AT_KINK) + _LEAST_JUMP
        self._softness = unit / (weights[self._soft] * self._soft_lengths**2)
        self._map = b"", None
        self._set_sides()
        H = self._H if self._is_strict else self._H + np.diag(self._proximal)
        return self._qp.set_cost(H, self._softness)

    def _cell(self, sides: Array) -> tuple[Array, Array, Array]:
        lower, upper, slope = self._table.cell(sides)
        with np.errstate(over="ignore"):
            return lower / self._lengths, upper / self._lengths, slope

    def _set_sides(self) -> None:
        self._lower, self._upper, slope = self._cell(self._sides)
        self._linear = (self._q + slope) * self.sizes / self._unit
        self._qp.set_bounds(self._lower, self._upper)

    def step_in_units(self, target: Array) -> Array:
        if not self._backoff.is_due():
            return self._fall_back(target)
        is_solved = self._attempt(target)
        if not is_solved and self._outgrow(self._y * self.sizes):
            is_solved = self._attempt(target)
        self._backoff.record(is_solved)
        if not is_solved:
            return self._fall_back(target)
        self._has_point = True
        x = self._y * self.sizes
        if self._table.has_box:  # exact bounds and exact zeros
            x = np.minimum(np.maximum(x, self._table.box[0]), self._table.box[1])
            if self.program.l1 is not None:
                is_at_kink = (self._multipliers[: len(x)] != 0) & (np.abs(self._y) < _AT_KINK)
                x[is_at_kink & self._table.may_vanish] = 0
        return x

    def _attempt(self, target: Array) -> bool:
        if self._is_usable is None:
            if self._rows_for is not self.sizes:
                self._set_up_rows()
                check_stop()
            self._is_usable = not self.has_negligible_variable() and self._set_up_cost()
        self.error = 0.0
        return self._is_usable and (self._follow_map(target) or self._descend(target))

    def _outgrow(self, x: Array) -> bool:
        """Enlarges the sizes if x is far beyond them, where the proximal steps would creep."""
        if not (np.abs(x) > OUTGROWN * self.sizes).any():
            return False
        self.resize(np.maximum(self.sizes, np.abs(x)))
        self._is_usable = None
        self._built = True
        return True

    def _follow_map(self, target: Array) -> bool:
        patience = self._patience * (_SHORT_LIVED if self._has_moved else 1)
        if self._settled < patience or self.extra_q is not None:
            return False
        if self._map[0] is not self._active_set:
            is_same = self._map[0] == self._active_set
            self._map = self._active_set, self._map[1] if is_same else self._make_map()
        affine = self._map[1]
        y = None if affine is None else affine.solve(target, self._y)
        if y is not None:
            self._y = y
        return y is not None

    def _make_map(self) -> AffineMap | None:
        with suppress(np.linalg.LinAlgError):
            rows = self._rows_of_map()
            subspace = self._subspace()
            return AffineMap(
                self._H, self._linear, self._target_map, rows, subspace, may_move=self._has_moved
            )
        return None

    def _subspace(self) -> Subspace:
        return self._qp.subspace or Subspace(np.zeros(len(self._y)), np.eye(len(self._y)), 0.0)

    def _bounds_of_map(self) -> tuple[Array, Array]:
        soft = len(self._soft)
        kept = self._qp.kept
        lower = np.concatenate([self._lower, np.full(soft, -np.inf)])
        return lower[kept], np.concatenate([self._upper, np.zeros(soft)])[kept]

    def _rows_of_map(self) -> Rows:
        soft = len(self._soft)
        kept = self._qp.kept
        soft_limits = np.zeros((len(self._matrix), len(self._target_map)))
        soft_limits[self._hard + np.arange(soft), self._soft] = -1 / self._soft_lengths
        most_multiplier = np.full(len(self._matrix), np.inf)
        most_multiplier[self._table.kinks] = self._jumps
        softness = np.concatenate([np.zeros(self._hard), self._softness])
        rest = softness[kept], most_multiplier[kept], np.sign(self._multipliers[kept])
        return Rows(self._matrix[kept], soft_limits[kept], *self._bounds_of_map(), *rest)

    def _descend(self, target: Array) -> bool:
        kinks = self._table.kinks
        soft_limits = target[self._soft] / self._soft_lengths if len(self._soft) else None
        if len(kinks) and not self._sides[0]:
            if not self._run(np.zeros(len(self._y)), soft_limits):
                return False
            self._enter_cell(self._y * self.sizes)
            self._set_sides()
        target_term = -target.dot(self._target_map) if self._has_two_sided_rows else 0.0
        if self.extra_q is not None:
            target_term = target_term + self.extra_q * self.sizes / self._unit
        for _ in range(_MOST_PROXIMAL_STEPS + min(len(kinks), _MOST_CROSSINGS)):
            check_stop()
            center = self._y
            linear = self._linear + target_term
            if not self._run(linear if self._is_strict else linear - self._proximal * center, soft_limits):
                return False
            if len(kinks) and self._cross_kinks():
                self._set_sides()
                continue
            if not self._is_strict:
                drift = (self._y - center) * self._drift
                self.error = _ACCURACY * drift.dot(drift) ** 0.5
            if self.error <= _ACCURACY:
                before = self._active_set
                self._active_set = self._name_active_set()
                self._settled = self._settled + 1 if before == self._active_set else 0
                return True
        return False

    def _name_active_set(self) -> bytes:
        return np.sign(self._multipliers).tobytes() + self._sides.tobytes()

    def _run(self, linear: Array, soft_limits: Array | None) -> bool:
        found = self._qp.solve(linear, soft_limits, self._multipliers)
        if found is not None:
            self._y, self._multipliers = found
        return found is not None

    def _cross_kinks(self) -> bool:
        kinks = self._table.kinks
        crossing = (self._sides * self._multipliers[kinks] < -self._jumps).nonzero()[0]
        if len(crossing):
            self._sides[crossing] *= -1
            self._multipliers[kinks[crossing]] = 0
        return bool(len(crossing))

    def _enter_cell(self, x: Array) -> None:
        self._sides = self._table.sides_at(x)
        self._multipliers = np.zeros(len(self._multipliers))

    def _fall_back(self, target: Array) -> Array:
        other = self._other = self._other or SemismoothQp(self.subproblem)
        if self._has_point:
            other.set_feasible_point(self._y * self.sizes)
        x = self.delegate(other, target)
        self.credit(other.last_method, fell_back=True)
        self._outgrow(x)
        self._y = x / self.sizes
        self._is_usable = None
        self._settled = 0
        self._enter_cell(x)
        self._active_set = self._name_active_set()
        return x

    def warm_start(self) -> Array:
        counts = [self._has_point, self._settled, self._backoff.failures, self._backoff.pause]
        other = np.empty(0) if self._other is None else self._other.memory()
        return np.concatenate([counts, self._y, self._sides, np.sign(self._multipliers), other])

    def resume(self, warm_start: Array) -> None:
        has_point, self._settled, failures, pause = map(int, warm_start[:4].tolist())
        self._has_point = bool(has_point)
        self._backoff = Backoff(failures, pause)
        ends = np.cumsum([len(self._y), len(self._sides), len(self._multipliers)])
        self._y, self._sides, self._multipliers, other = np.split(warm_start[4:], ends)
        self._active_set = self._name_active_set()
        if self._is_usable and self._built:
            self._qp.forget()
            if len(self._sides):
                self._set_sides()
        if not len(other):
            self._other = None
        else:
            self._other = self._other or SemismoothQp(self.subproblem)
            self._other.restart(other)


def _is_definite(matrix: Array) -> bool:
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True
