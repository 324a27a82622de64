"""A quadratic cost with at most equality constraints: the step is an affine map, computed once per weight."""

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.solvers.base import Infeasible, Unbounded
from dadmm_mpi.solvers.matrices import dense, gram, norms, positive
from dadmm_mpi.solvers.prepared import Prepared, quadratic_part
from dadmm_mpi.solvers.program import Program
from dadmm_mpi.solvers.scale import typical_sizes

_RANK = 1e-14  # below this, relative to the largest, an eigenvalue is rounding error


class Factored(Prepared):
    method = "linear system"

    def __init__(self, program: Program, A: Matrix | None, one_sided: Array | None) -> None:
        super().__init__(program, A, one_sided)
        self._P, self._q = quadratic_part(program)

    def prepare(self) -> None:
        H = self._P + dense(gram(self.rows, self.row_weights))
        units = positive(H.diagonal(), np.nan) ** -0.5
        if self.program.E is None:
            units, start = positive(units), np.zeros(len(H))
            inverse, flat = _invert(H * units * units[:, None])
        else:
            units = positive(typical_sizes(Program(len(H), upper=units, E=self.program.E)))
            start, basis = self._solutions(units)
            inverse, flat = _invert(basis.T @ (H * units * units[:, None]) @ basis)
            inverse, flat = basis @ inverse @ basis.T, basis @ flat
        self._units, self._flat = units, flat
        self._inverse = inverse * units * units[:, None]
        self._gain = np.ascontiguousarray(self._inverse @ self.pull(self.row_weights))
        self._base = start - self._inverse @ (self._q + H @ start)
        self._checked = False

    def _solutions(self, units: Array) -> tuple[Array, Array]:
        """One solution of Ex = e, and a basis, in these units, of the directions that keep it."""
        E = dense(self.program.E) * units
        lengths = positive(norms(E, 1))
        E, e = E / lengths[:, None], self.program.e / lengths
        left, values, right = np.linalg.svd(E)
        rank = int((values > 10 * _RANK * values[0]).sum())
        start = (e @ left[:, :rank] / values[:rank]) @ right[:rank]
        if np.abs(E @ start - e).max() > 1e-9 * max(np.abs(e).max(), np.abs(start).max()):
            raise Infeasible("its equality constraints contradict each other")
        return units * start, right[rank:].T

    def step(self, target: Array) -> Array:
        if not self._checked:
            self._require_bounded()
        x = self._gain.dot(target)
        x += self._base
        if self.tilt is not None:
            x -= self._inverse.dot(self.tilt)
        return x

    def _require_bounded(self) -> None:
        terms = self._units * np.array([self._q] if self.tilt is None else [self._q, self.tilt])
        if np.abs(terms.sum(axis=0) @ self._flat).max(initial=0) > 1e-7 * np.abs(terms).max():
            raise Unbounded("its cost falls without end along a line")
        self._checked = not self._flat.size or self.tilt is None


def _invert(H: Array) -> tuple[Array, Array]:
    """The pseudo-inverse of a well-scaled semidefinite matrix, and a basis of its null space."""
    try:
        inverse = np.linalg.inv(H)
        if np.abs(inverse).max(initial=0) < 1e10:
            return inverse, H[:, :0]
    except np.linalg.LinAlgError:
        pass
    values, vectors = np.linalg.eigh(H)
    kept = values > _RANK * max(values[-1], 1.0)
    return (vectors[:, kept] / values[kept]) @ vectors[:, kept].T, vectors[:, ~kept]
