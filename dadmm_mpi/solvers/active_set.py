"""Small dense programs with piecewise quadratic costs, by DAQP's dual active-set method.

Each kink (an l1 term, a row of a hinge or absolute loss) is held on one side by a constraint, where its cost
is linear, and changes sides when that constraint's multiplier exceeds the jump in slope. One-sided rows are
DAQP's soft constraints. A singular Hessian is handled by proximal-point iterations.
"""

from typing import Any

import daqp
import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.solvers.backoff import Backoff
from dadmm_mpi.solvers.base import check_stop
from dadmm_mpi.solvers.compose import box, or_zeros
from dadmm_mpi.solvers.matrices import dense, gram, norms, positive
from dadmm_mpi.solvers.prepared import InUnits, quadratic_part
from dadmm_mpi.solvers.program import Program
from dadmm_mpi.solvers.sparse_active_set import SparseActiveSet

_FAR = 1e30  # DAQP's infinity
_ACTIVE, _AT_LOWER, _EQUALITY, _SOFT = 1, 2, 5, 8
_SETTINGS = {"primal_tol": 1e-10, "eps_prox": 0.0, "eq_reduction": 1}
_PROXIMAL = 1e-6  # relative to the cost: rounding grows as it shrinks, and the iterations as it grows
_ACCURACY = 1e-10
_MOST_PROXIMAL_STEPS = 30
_PIVOTS_PER_ROW = 2  # DAQP needs more only when it cycles


class ActiveSet(InUnits):
    method = "dense active set"

    def __init__(self, program: Program, A: Matrix | None, one_sided: Array | None) -> None:
        super().__init__(program, A, one_sided)
        self._P, self._q = quadratic_part(program)
        self._table = _Constraints(program)
        self._soft = np.flatnonzero(self.one_sided)
        self._sense = np.concatenate([self._table.sense, np.full(len(self._soft), _SOFT)]).astype(np.intc)
        self._y = np.zeros(program.size)
        self._multipliers = np.zeros(len(self._sense))
        self._sides = np.zeros(len(self._table.kinks))  # 0 until a feasible point tells
        self._synced = False
        self._has_point = False
        self._backoff = Backoff()
        self._other: SparseActiveSet | None = None

    def resize(self, sizes: Array) -> None:
        self._y = self._y * self.sizes / sizes
        super().resize(sizes)

    def build(self) -> None:
        self._model: Any = None  # it is not set up while it is out of favour

    def _set_up(self) -> None:
        sizes, table, n = self.sizes, self._table, self.program.size
        rows, weights = dense(self.rows) * sizes, self.row_weights
        H = self._P * sizes * sizes[:, None] + gram(rows, weights * ~self.one_sided)
        levels = self.cost_levels()
        proximal = _PROXIMAL * (levels + 0.1 * weights @ rows**2)
        self._is_strict = _is_definite(
            H - np.diag(np.where(H.diagonal() > 1e-3 * levels, 1e-9 * H.diagonal(), proximal))
        )
        if not self._is_strict:
            H = H + np.diag(proximal)
        self._unit = unit = np.sqrt(H.diagonal().min() * H.diagonal().max())
        self._proximal = proximal / unit
        self._drift = np.minimum(proximal / levels, 1e-2) / _ACCURACY
        self._pull = np.ascontiguousarray(dense(self.pull(weights * ~self.one_sided)).T * sizes / unit)
        self._pulls = not self.one_sided.all()

        matrix = np.vstack([table.matrix * sizes, rows[self._soft]])
        lengths = positive(norms(matrix, 1))
        self._lengths = np.concatenate([sizes, lengths])
        self._hard = len(table.sense)
        self._soft_lengths = self._lengths[self._hard :]
        self._jumps = (table.jumps * self._lengths[table.kinks] / unit) * (1 + 1e-9) + 1e-12
        self._set_sides()
        self._model = daqp.Model()
        self._model.settings = _SETTINGS | {"iter_limit": _PIVOTS_PER_ROW * len(self._sense) + 50}
        flag, _ = self._model.setup(
            H / unit, np.zeros(n), matrix / lengths[:, None], self._upper, self._lower, self._sense.copy()
        )
        self._is_set_up = flag >= 0
        if self._is_set_up and len(self._soft):
            give = np.ones(len(self._sense))
            give[self._hard :] = unit / (weights[self._soft] * self._soft_lengths**2)
            self._model.soft_weights(give, give)

    def _set_sides(self) -> None:
        lower, upper, slope = self._table.cell(self._sides)
        far = np.full(len(self._soft), _FAR)
        self._lower = np.maximum(np.concatenate([lower / self._lengths[: self._hard], -far]), -_FAR)
        self._upper = np.minimum(np.concatenate([upper / self._lengths[: self._hard], far]), _FAR)
        self._linear = (self._q + slope) * self.sizes / self._unit
        self._synced = False

    def step_in_units(self, target: Array) -> Array:
        if not self._backoff.is_due():
            return self._fall_back(target)
        if self._model is None:
            self._set_up()
        is_solved = self._is_set_up and self._descend(target)
        self._backoff.record(is_solved)
        if not is_solved:
            return self._fall_back(target)
        self.error, self._has_point = 0.0, True
        x = self._y * self.sizes
        if self._table.has_box:  # exact bounds and exact zeros
            at = self._multipliers[: len(x)]
            x = np.minimum(np.maximum(x, self._table.box[0]), self._table.box[1])
            if self.program.l1 is not None:
                x[(at != 0) & (np.abs(self._y) < 1e-9) & self._table.may_vanish] = 0
        return x

    def _descend(self, target: Array) -> bool:
        kinks = self._table.kinks
        if len(kinks) and not self._sides[0]:
            if not self._run(np.zeros(len(self._y)), target):
                return False
            self._enter_cell(self._y * self.sizes)
            self._set_sides()
        force = -target.dot(self._pull) if self._pulls else 0.0
        if self.tilt is not None:
            force = force + self.tilt * self.sizes / self._unit
        for _ in range(_MOST_PROXIMAL_STEPS + len(kinks)):
            check_stop()
            center = self._y
            linear = self._linear + force
            if not self._run(linear if self._is_strict else linear - self._proximal * center, target):
                return False
            if len(kinks) and self._cross_kinks():
                continue
            if self._is_strict:
                return True
            drift = (self._y - center) * self._drift
            if drift.dot(drift) <= 1:
                return True
        return False

    def _run(self, linear: Array, target: Array) -> bool:
        """One QP, from the last active set."""
        model = self._model
        if len(self._soft):
            self._upper[self._hard :] = target[self._soft] / self._soft_lengths
        if not self._synced:
            at = self._multipliers
            active = np.where(self._sense == _EQUALITY, 0, _ACTIVE * (at != 0) + _AT_LOWER * (at < 0))
            flag = model.update(
                f=linear, bupper=self._upper, blower=self._lower, sense=(self._sense + active).astype(np.intc)
            )
            self._synced = True
        elif len(self._soft):
            flag = model.update(f=linear, bupper=self._upper)
        else:
            flag = model.update(f=linear)
        if flag < 0:
            return False
        y, value, flag, info = model.solve()
        if flag not in (1, 2) or not y.dot(y) < 1e10:
            return False
        self._y, self._multipliers = y, info["lam"]
        return True

    def _cross_kinks(self) -> bool:
        kinks = self._table.kinks
        crossing = (self._sides * self._multipliers[kinks] < -self._jumps).nonzero()[0]
        if not len(crossing):
            return False
        self._sides[crossing] *= -1
        self._multipliers[kinks[crossing]] = 0
        self._set_sides()
        return True

    def _enter_cell(self, x: Array) -> None:
        self._sides = self._table.sides_at(x)
        self._multipliers = np.zeros(len(self._sense))

    def _fall_back(self, target: Array) -> Array:
        other = self._other = self._other or SparseActiveSet(self.program, self.A, self.one_sided)
        if self._has_point:
            other.know_point(self._y * self.sizes)
        other.tilt = self.tilt
        x = other.solve(self.weight, target)
        self.error = other.error
        self.credit(other.last_method, fell_back=True)
        self.resize(np.maximum(self.sizes, np.abs(x) / 10))
        self._y = x / self.sizes
        self._enter_cell(x)
        return x

    def warm_start(self) -> Array:
        counts = [self._has_point, self._backoff.failures, self._backoff.pause]
        other = np.empty(0) if self._other is None else self._other.memory()
        return np.concatenate([counts, self._y, self._sides, np.sign(self._multipliers), other])

    def resume(self, warm_start: Array) -> None:
        has_point, failures, pause = warm_start[:3].tolist()
        self._has_point, self._backoff = bool(has_point), Backoff(int(failures), int(pause))
        sides = 3 + len(self._y)
        multipliers = sides + len(self._sides)
        other = multipliers + len(self._sense)
        self._y, self._sides = warm_start[3:sides], warm_start[sides:multipliers]
        self._multipliers, self._synced = warm_start[multipliers:other], False
        if len(self._sides) and self._built and self._model is not None:
            self._set_sides()
        if other == len(warm_start):
            self._other = None
        else:
            self._other = self._other or SparseActiveSet(self.program, self.A, self.one_sided)
            self._other.restart(warm_start[other:])


def _is_definite(matrix: Array) -> bool:
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True


class _Constraints:
    """A program's constraints and kinks as  lower ≤ (x, matrix @ x) ≤ upper."""

    def __init__(self, program: Program) -> None:
        n = program.size
        self.box = lower, upper = box(program)
        l1 = or_zeros(program.l1, n)
        self.has_box = program.lower is not None or program.upper is not None or program.l1 is not None
        self.may_vanish = (lower <= 0) & (upper >= 0) & (l1 > 0)
        kinked = (lower < 0) & (upper > 0) & (l1 > 0)
        self._slope = np.where(kinked, 0, np.where(lower >= 0, l1, -l1))

        # Per block: the matrix, its bounds, where its kinks are, and the slopes to their left and right.
        blocks: list[tuple[Array, ...]] = [
            (np.empty((0, n)), lower, upper, np.zeros(n), -l1 * kinked, l1 * kinked)
        ]

        def add(matrix: Matrix, *columns: object) -> None:
            blocks.append(
                (dense(matrix), *(np.full(matrix.shape[0], column, dtype=float) for column in columns))
            )

        if program.G is not None:
            add(program.G, -np.inf, program.h, 0, 0, 0)
        if program.E is not None:
            add(program.E, program.e, program.e, 0, 0, 0)
        for loss in program.losses:
            if loss.kind != "squared":
                add(loss.matrix, -np.inf, np.inf, -loss.offset, -float(loss.kind == "absolute"), 1)
        self.matrix, self._lower, self._upper, places, left, right = map(
            np.concatenate, zip(*blocks, strict=True)
        )
        self.kinks = np.flatnonzero((left < right) & np.concatenate([kinked, self.matrix.any(axis=1)]))
        self._places, self._left, self._right = places[self.kinks], left[self.kinks], right[self.kinks]
        self.jumps = self._right - self._left
        self.sense = np.where(self._lower == self._upper, _EQUALITY, 0)

    def sides_at(self, x: Array) -> Array:
        return np.where(np.concatenate([x, self.matrix @ x])[self.kinks] < self._places, -1.0, 1.0)

    def cell(self, sides: Array) -> tuple[Array, Array, Array]:
        """The bounds that hold each kink on its side, and the slope of the cost there."""
        lower, upper, slopes = self._lower.copy(), self._upper.copy(), np.zeros(len(self._lower))
        right, left = sides > 0, sides < 0
        lower[self.kinks[right]] = self._places[right]
        upper[self.kinks[left]] = self._places[left]
        slopes[self.kinks] = np.where(right, self._right, self._left)
        n = len(self._slope)
        return lower, upper, self._slope + slopes[:n] + slopes[n:] @ self.matrix
