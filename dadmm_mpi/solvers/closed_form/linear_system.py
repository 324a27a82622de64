"""A quadratic cost with at most equality constraints: the step is an affine map, computed once per weight."""

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program.matrices import dense, gram, positive, times
from dadmm_mpi.program.numbers.scale import typical_sizes
from dadmm_mpi.program.program import Program
from dadmm_mpi.program.stacks import diagonal_of, stack_key, weighted_rows
from dadmm_mpi.solvers.base import Infeasible, Subproblem, Unbounded
from dadmm_mpi.solvers.numerics.subspace import pseudo_inverse, solutions, solving_map
from dadmm_mpi.solvers.prepared import PreparedSolver, linear_part, quadratic_part

_MET = 1e-12  # of their terms: redundant equalities that miss by more are looked at afresh
_DEFINITE = 1e-8  # the least eigenvalue of a strictly convex cost whose diagonal is 1
_LEVEL = 1e-7  # of the linear cost: a smaller slope along a flat direction is rounding error


class LinearSystem(PreparedSolver):
    """A step is one product with a dense matrix. Equalities may be redundant, and the Hessian singular."""

    method = "linear system"
    _for_side: Array | None = None  # the part of the solution that is linear in e, once e has changed

    def __init__(self, subproblem: Subproblem) -> None:
        super().__init__(subproblem)
        self._P, self._q = quadratic_part(self.program)
        self.takes_stacks = self.program.e is None and self._is_always_bounded()

    def _is_always_bounded(self) -> bool:
        """Whether no step can fail: the penalty reaches each variable, or the cost is strictly convex."""
        if abs(self.A).sum(axis=0).all():
            return True
        if not self.A.shape[0] or not (self.program.batch or stack_key(self.program)):
            return False  # one-off questions and large programs gain nothing from the test
        units = positive(diagonal_of(self._P)) ** -0.5
        return bool(np.linalg.eigvalsh(self._P * units[..., None, :] * units[..., None]).min() > _DEFINITE)

    def prepare(self) -> None:
        H = self._P + dense(gram(self.rows, self.row_weights))
        units = positive(diagonal_of(H), np.nan) ** -0.5
        if self.program.e is None:
            units = positive(units)
            start = np.zeros(units.shape)
            inverse, flat = pseudo_inverse(H * units[..., None, :] * units[..., None])
        else:
            units = positive(typical_sizes(Program(len(H), upper=units, E=self.program.E)))
            if (subspace := solutions(dense(self.program.E) * units, self.program.e)) is None:
                raise Infeasible("its equality constraints contradict each other")
            start = units * subspace.start
            basis = subspace.basis
            inverse, flat = pseudo_inverse(basis.T @ (H * units * units[:, None]) @ basis)
            inverse = basis @ inverse @ basis.T
            flat = basis @ flat
        self._units = units
        self._flat = flat
        self._inverse = inverse * units[..., None, :] * units[..., None]
        self._gain = np.ascontiguousarray(self._inverse @ self.target_map(self.row_weights))
        self._base = start - times(self._inverse, self._q + times(H, start))
        self._checked = False
        self._for_side = None

    def update_vectors(self, program: Program) -> bool:
        self.set_program(program)
        self._q = linear_part(program)
        self._checked = False
        if self.weight is None:
            return True
        self._base = -self._inverse @ self._q
        if program.E is None or program.e is None:
            return True
        if self._for_side is None:
            start = self._units[:, None] * solving_map(dense(program.E) * self._units)
            H = self._P + dense(gram(self.rows, self.row_weights))
            self._for_side = start - self._inverse @ (H @ start)
        particular = self._for_side @ program.e
        self._base += particular
        allowed = _MET * (abs(program.E) @ np.abs(particular)).max()
        return bool((np.abs(program.E @ particular - program.e) <= allowed).all())

    @property
    def is_affine(self) -> bool:
        """Whether the next steps at this weight are `affine_map` and nothing else."""
        return self.weight is not None and self._checked and self.extra_q is None

    @property
    def affine_map(self) -> tuple[Array, Array]:
        """The matrix and the vector that take a target to its x."""
        return self._gain, self._base

    def step(self, target: Array) -> Array:
        if not self._checked:
            self._require_bounded()
        x = self._gain.dot(target) if target.ndim == 1 else times(self._gain, target)
        x += self._base
        if self.extra_q is not None:
            x -= times(self._inverse, self.extra_q)
        return x

    def _require_bounded(self) -> None:
        terms = self._units * np.array([self._q] if self.extra_q is None else [self._q, self.extra_q])
        if np.abs(weighted_rows(terms.sum(axis=0), self._flat)).max(initial=0) > _LEVEL * np.abs(terms).max():
            raise Unbounded("its cost falls without end along a line")
        self._checked = not self._flat.size or self.extra_q is None
