"""A small, strictly convex QP that DAQP solves again and again, on the solutions of its equalities."""

from functools import cached_property

import daqp
import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program.matrices import norms
from dadmm_mpi.solvers.base import check_stop
from dadmm_mpi.solvers.numerics.subspace import Subspace, solutions, solving_map

_FAR = 1e30  # DAQP's infinity
# DAQP's marks of a row.
_ACTIVE = 1
_AT_LOWER = 2
_EQUALITY = 5
_SOFT = 8
# DAQP's exit flags.
_OPTIMAL = 1, 2
_OUT_OF_PIVOTS = -4

_FEASIBLE = 1e-10  # in sizes; DAQP's default of 1e-6 would show in the residuals
_SETTINGS = {"primal_tol": _FEASIBLE, "eps_prox": 0.0, "eq_reduction": -1}
_PIVOTS_PER_ROW = 2  # DAQP needs more only when it cycles
_SPARE_PIVOTS = 50
_MOST_NOISE = 1e-7  # in the basis of the equalities' solutions
_TRUSTED = 1e7  # in sizes: how far the constraints may push y before DAQP's rounding is checked
_ROUNDED = 1e-8  # the violation that this check lets pass
_DIVERGING = 1e5  # in sizes: a further y may be following an unbounded cost
_PRODUCTS_PER_CALL = 1_000_000_000  # products, after which DAQP pauses so that the step can be abandoned


class DenseQp:
    """Minimizes yᵀHy/2 + linearᵀy with lower ≤ rows @ y ≤ upper. The rows start with the identity.

    The rows past the bounds' length are soft: each may exceed its limit, at the cost excess² / (2·softness).
    Only the `kinks` may get other bounds later.
    """

    def __init__(self, rows: Array, lower: Array, upper: Array, kinks: Array) -> None:
        self._hard = len(lower)
        self._height = len(rows)
        self._rows = rows
        self._equal = np.flatnonzero(lower == upper)
        equal = self._equal
        # DAQP fails on equalities that depend on each other, and is slow to take up many.
        self.subspace = solutions(rows[equal], upper[equal]) if len(equal) > 1 else None
        sense = np.full(len(rows), _SOFT)
        sense[: self._hard] = _EQUALITY * (lower == upper)
        if self.subspace is None:
            self.kept = np.arange(len(rows))
            self._shift = np.zeros(len(rows))
            self._matrix = rows[rows.shape[1] :]  # DAQP takes the identity's rows as plain bounds
            self.is_sound = len(equal) <= 1
        else:
            start, basis, noise = self.subspace
            matrix = rows @ basis
            values = rows @ start
            may_bind = np.ones(len(rows), dtype=bool)
            may_bind[: self._hard] = (lower < upper) & ((lower > -_FAR) | (upper < _FAR))
            may_bind[kinks] = True
            lengths = norms(matrix, 1)
            is_kept = may_bind & (lengths > noise)
            is_kept[lengths.argmax()] |= lengths.any()  # DAQP needs a row
            self._is_left_out = ~is_kept[: self._hard]
            self.is_sound = self._meets_the_rest(start, values, lower, upper) and noise <= _MOST_NOISE
            self.kept = np.flatnonzero(is_kept)
            self._matrix = matrix[is_kept]
            self._shift = values[is_kept]
        self.freedom = self._matrix.shape[1]
        self._sense = sense[self.kept].astype(np.intc)
        self._first_soft = int(np.searchsorted(self.kept, self._hard))
        self._kept_soft = self.kept[self._first_soft :] - self._hard
        self.set_bounds(lower, upper)

    def _meets_the_rest(self, start: Array, values: Array, lower: Array, upper: Array) -> bool:
        """Whether the rows hold that DAQP is not told of, as the equalities decide them."""
        misses = np.maximum(lower - values[: self._hard], values[: self._hard] - upper)
        return bool(misses[self._is_left_out].max() / (1 + np.abs(start).max()) <= _FEASIBLE)

    def move_equalities(self, lower: Array, upper: Array) -> bool:
        """Moves the equalities to these bounds, before `set_bounds`. False if they may now conflict."""
        if not np.array_equal(np.flatnonzero(lower == upper), self._equal):
            return False
        if self.subspace is None:
            return True
        start = self._start_for @ upper[self._equal]
        values = self._rows @ start
        self.subspace = Subspace(start, *self.subspace[1:])
        self._shift = values[self.kept]
        self._start_gradient = self._H @ start
        return self._meets_the_rest(start, values, lower, upper)

    @cached_property
    def _start_for(self) -> Array:
        return solving_map(self._rows[self._equal])

    def reduced(self, H: Array) -> Array:
        """H on the directions that keep the equalities."""
        return H if self.subspace is None else self.subspace.basis.T @ H @ self.subspace.basis

    def set_cost(self, H: Array, softness: Array) -> bool:
        """Sets DAQP up anew, and tells whether that worked."""
        self.forget()
        self._H = H
        if not (self.is_sound and self.freedom):
            return self.is_sound
        self._start_gradient = 0.0 if self.subspace is None else H @ self.subspace.start
        H = self.reduced(H)
        self._trusted_square = (_TRUSTED * H.diagonal().min()) ** 2
        self._model = daqp.Model()
        pivots = _PIVOTS_PER_ROW * len(self.kept) + _SPARE_PIVOTS
        products_per_pivot = (len(self.kept) + self.freedom) * self.freedom
        pivots_per_call = min(pivots, max(_PRODUCTS_PER_CALL // products_per_pivot, _SPARE_PIVOTS))
        self._most_calls = -(-pivots // pivots_per_call)
        self._model.settings = _SETTINGS | {"iter_limit": pivots_per_call}
        check_stop()
        linear = np.zeros(self.freedom)
        flag, _ = self._model.setup(H, linear, self._matrix, self._upper, self._lower, self._sense.copy())
        if flag >= 0 and len(self._kept_soft):
            row_softness = np.concatenate([np.ones(self._first_soft), softness[self._kept_soft]])
            self._model.soft_weights(row_softness, row_softness)
        return bool(flag >= 0)

    def set_bounds(self, lower: Array, upper: Array) -> None:
        """Sets the bounds of the hard rows. DAQP gets them with the next solve."""
        far = np.full(self._height - self._hard, _FAR)
        self._lower = np.maximum(np.concatenate([lower, -far])[self.kept] - self._shift, -_FAR)
        self._upper = np.minimum(np.concatenate([upper, far])[self.kept] - self._shift, _FAR)
        self.forget()

    def forget(self) -> None:
        """Drops DAQP's factors, which depend on the solves before."""
        self._is_synced = False

    def solve(
        self, linear: Array, soft_limits: Array | None, multipliers: Array
    ) -> tuple[Array, Array] | None:
        """y and the multipliers, from the active set of the last ones. None if DAQP fails."""
        subspace = self.subspace
        if subspace is not None:
            if not self.freedom:
                return subspace.start, multipliers
            linear = (linear + self._start_gradient).dot(subspace.basis)
            if soft_limits is not None:
                soft_limits = soft_limits[self._kept_soft] - self._shift[self._first_soft :]
        if soft_limits is not None:
            self._upper[self._first_soft :] = soft_limits
        model = self._model
        if not self._is_synced:
            at = multipliers[self.kept]
            active = np.where(self._sense == _EQUALITY, 0, _ACTIVE * (at != 0) + _AT_LOWER * (at < 0))
            sense = (self._sense + active).astype(np.intc)
            flag = model.update(f=linear, bupper=self._upper, blower=self._lower, sense=sense)
            self._is_synced = True
        elif soft_limits is not None:
            flag = model.update(f=linear, bupper=self._upper)
        else:
            flag = model.update(f=linear)
        if flag < 0:
            return None
        for _ in range(self._most_calls):  # each goes on from the working set of the last
            y, _, flag, info = model.solve()
            if flag != _OUT_OF_PIVOTS:
                break
            check_stop()
        if flag not in _OPTIMAL or not y.dot(y) < _DIVERGING**2:
            return None
        found = info["lam"]
        if found.dot(found) > self._trusted_square and not self._is_feasible(y):
            return None
        if subspace is None:
            return y, found
        multipliers = np.zeros(self._height)
        multipliers[self.kept] = found
        return subspace.start + subspace.basis.dot(y), multipliers

    def _is_feasible(self, y: Array) -> bool:
        values = self._matrix.dot(y) if self.subspace else np.concatenate([y, self._matrix.dot(y)])
        misses = np.maximum(self._lower - values, values - self._upper)[: self._first_soft]
        return bool(misses.max(initial=0) <= _ROUNDED * (1 + np.abs(y).max()))
