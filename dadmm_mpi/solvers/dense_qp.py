"""A small, strictly convex QP that DAQP solves again and again, on the solutions of its equalities."""

import daqp
import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.solvers.matrices import norms
from dadmm_mpi.solvers.subspace import Subspace

FAR = 1e30  # DAQP's infinity
_ACTIVE, _AT_LOWER, _EQUALITY, _SOFT = 1, 2, 5, 8
_FEASIBLE = 1e-10
_SETTINGS = {"primal_tol": _FEASIBLE, "eps_prox": 0.0, "eq_reduction": -1}
_PIVOTS_PER_ROW, _SPARE_PIVOTS = 2, 50  # DAQP needs more only when it cycles
_ENDLESS = 1e5  # in sizes


class DenseQp:
    """Minimizes yᵀHy/2 + linearᵀy with lower ≤ rows @ y ≤ upper. The rows start with the identity.

    The last rows are soft: each may exceed its upper bound, at the cost excess² / (2·give).
    """

    def __init__(
        self,
        H: Array,
        rows: Array,
        lower: Array,
        upper: Array,
        give: Array,
        may_bind: Array,
        subspace: Subspace | None,
    ) -> None:
        self._subspace, self._hard, self._height = subspace, len(rows) - len(give), len(rows)
        sense = np.where(lower == upper, _EQUALITY, 0)
        sense[self._hard :] = _SOFT
        gives = np.concatenate([np.ones(self._hard), give])
        self.is_usable = True
        if subspace is None:
            self.kept, matrix = np.arange(len(rows)), rows[len(H) :]
            self._shift = np.zeros(len(rows))
        else:
            start, basis, noise = subspace
            matrix, values = rows @ basis, rows @ start
            is_kept = (norms(matrix, 1) > noise) & (lower < upper) & may_bind
            misses = np.maximum(lower - values, values - upper)[: self._hard] / (1 + np.abs(start).max())
            self.is_usable = not (misses[~is_kept[: self._hard]] > _FEASIBLE).any()
            self.kept, matrix, self._shift = np.flatnonzero(is_kept), matrix[is_kept], values[is_kept]
            self._force, H = H @ start, basis.T @ H @ basis
        self._sense = sense[self.kept].astype(np.intc)
        self._soft = slice(int(np.searchsorted(self.kept, self._hard)), None)
        self._aimed = self.kept[self._soft] - self._hard
        self._model = daqp.Model() if len(H) else None
        self.set_bounds(lower, upper)
        if self._model is not None:
            self._model.settings = _SETTINGS | {
                "iter_limit": _PIVOTS_PER_ROW * len(self.kept) + _SPARE_PIVOTS
            }
            flag, _ = self._model.setup(
                H, np.zeros(len(H)), matrix, self._upper, self._lower, self._sense.copy()
            )
            self.is_usable &= flag >= 0
            if self.is_usable and len(self._aimed):
                self._model.soft_weights(gives[self.kept], gives[self.kept])

    def set_bounds(self, lower: Array, upper: Array) -> None:
        self._lower, self._upper = lower[self.kept] - self._shift, upper[self.kept] - self._shift
        self.forget()

    def forget(self) -> None:
        """Drops DAQP's factors, which depend on the solves before."""
        self._is_synced = False

    def solve(self, linear: Array, aims: Array | None, multipliers: Array) -> tuple[Array, Array] | None:
        """y and the multipliers, from the active set of the last ones. `aims` bound the soft rows."""
        model, subspace = self._model, self._subspace
        if subspace is not None:
            linear = (linear + self._force).dot(subspace.basis)
            if model is None:
                return subspace.start, multipliers
        assert model is not None
        if aims is not None:
            self._upper[self._soft] = (
                aims if subspace is None else aims[self._aimed] - self._shift[self._soft]
            )
        if not self._is_synced:
            at = multipliers[self.kept]
            active = np.where(self._sense == _EQUALITY, 0, _ACTIVE * (at != 0) + _AT_LOWER * (at < 0))
            sense = (self._sense + active).astype(np.intc)
            flag = model.update(f=linear, bupper=self._upper, blower=self._lower, sense=sense)
            self._is_synced = True
        elif aims is not None:
            flag = model.update(f=linear, bupper=self._upper)
        else:
            flag = model.update(f=linear)
        if flag < 0:
            return None
        y, _, flag, info = model.solve()
        if flag not in (1, 2) or not y.dot(y) < _ENDLESS**2:
            return None
        if subspace is None:
            return y, info["lam"]
        multipliers = np.zeros(self._height)
        multipliers[self.kept] = info["lam"]
        return subspace.start + subspace.basis.dot(y), multipliers
