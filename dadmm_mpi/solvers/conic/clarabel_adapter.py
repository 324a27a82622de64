"""A composite program by Clarabel's interior-point method, which needs no start and knows an empty set."""

from functools import cached_property
from typing import Any, NamedTuple

import clarabel
import numpy as np
import scipy.sparse

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program.losses import triangle
from dadmm_mpi.program.matrices import median, sparse
from dadmm_mpi.solvers.base import check_stop
from dadmm_mpi.solvers.conic.composite import Composite
from dadmm_mpi.solvers.conic.form import Block
from dadmm_mpi.solvers.numerics.clarabel_setup import set_up, tolerances
from dadmm_mpi.solvers.thresholds import FAR_TARGET

ATTEMPTS: tuple[dict[str, float], ...] = (  # each later one is more cautious
    tolerances(1e-12),
    tolerances(1e-10) | {"max_step_fraction": 0.8},
    {"equilibrate_enable": False, "max_step_fraction": 0.9},
)
_REMOTE = FAR_TARGET**2  # in sizes: further bounds are tried as absent first
_FINITE = 1e19  # Clarabel takes 1e20 for infinity
# Either of these would forbid updates.
_SETTINGS: dict[str, float] = {"presolve_enable": False, "chordal_decomposition_enable": False}


class Answer(NamedTuple):
    """Clarabel's status, with its point and multipliers in the composite program's units."""

    status: str
    y: Array
    z: Array
    error: float
    """The error by Clarabel's measures, which say little of how far y is from the solution."""


class Clarabel:
    """The conic form of a composite program. It is set up once per penalty, and updated for each target."""

    def __init__(self, composite: Composite, levels: Array, penalty: Array) -> None:
        """`levels` and `penalty` are as for `CompositeNewton.set_scales`."""
        self._composite = composite
        form = composite.conic_form()
        self._arguments, extra, self._constant = form.matrices()
        self._matrix = -scipy.sparse.hstack([self._arguments @ sparse(composite.matrix), extra], format="csr")
        self._offset = self._arguments @ composite.offset + self._constant
        self._blocks = form.blocks

        level = median(levels)
        n = composite.size
        # A huge weight must not swamp the cost.
        self._unit = float(np.sqrt(level * max(level, penalty.max(initial=0) / FAR_TARGET)))
        P = scipy.sparse.csr_array((n, n)) if composite.P is None else sparse(composite.P)
        P = scipy.sparse.block_diag([P, scipy.sparse.diags_array(form.squares)])
        self._P = scipy.sparse.triu(P, format="csc") / self._unit
        self._P.eliminate_zeros()
        self._costs = form.costs
        self._penalty = penalty
        self._gaps = n + len(form.costs) - len(penalty) + np.arange(len(penalty))  # they were stated last
        self._find_remote()
        self._solvers: dict[tuple[int, bool], Any] = {}

    def _find_remote(self) -> None:
        """Bounds and radii so far away that they would cost Clarabel its digits."""
        self._remote = np.zeros(len(self._offset), dtype=bool)
        self._near = np.ones(len(self._offset))
        self._remote_balls = []
        for kind, rows, _ in self._blocks:
            offset = self._offset[rows]
            if kind == "nonnegative":
                self._remote[rows] = offset > _REMOTE
            elif kind == "second-order" and offset[0] > _REMOTE * np.abs(offset[1:]).max(initial=1):
                self._remote[rows] = True
                self._near[rows.start + 1 : rows.stop] = 0
                self._remote_balls.append(rows)

    def solve(self, attempt: int, q: Array, offset: Array) -> Answer:
        """Runs Clarabel with the settings of this attempt, for this linear cost and these offsets."""
        composite = self._composite
        offset = offset.copy()
        far = offset[composite.penalty_rows] - np.clip(
            offset[composite.penalty_rows], -FAR_TARGET, FAR_TARGET
        )
        offset[composite.penalty_rows] -= far
        costs = np.concatenate([q, self._costs])
        b = self._arguments @ offset + self._constant
        costs[self._gaps] = self._penalty * far
        for relaxed in (True, False) if self._remote.any() else (False,):
            solver = self._solver(attempt, relaxed)
            solver.update(q=costs / self._unit, b=np.where(self._remote, self._near, b) if relaxed else b)
            solution = solver.solve()
            check_stop()
            status = str(solution.status)
            x = np.array(solution.x)
            if not relaxed or ("Solved" in status and self._meets_remote(b - self._matrix @ x)):
                break
        info = solver.get_info()
        error = max(info.res_primal, info.res_dual, min(info.gap_abs, info.gap_rel))
        if not relaxed:  # Clarabel's own residual shrinks beside the huge multipliers of an empty set
            miss = np.abs(self._matrix @ x + solution.s - b)
            terms = 1 + np.abs(b) + abs(self._matrix) @ np.abs(x)
            error = max(error, (miss / terms).max(initial=0))
        z = -self._unit * (self._arguments.T @ np.where(self._remote & relaxed, 0, solution.z))
        error = np.inf if "Infeasible" in status else error
        return Answer(status, x[: composite.size], z[: composite.dual], error)

    @cached_property
    def least_violation(self) -> float:
        """By how many sizes the cones must be widened to hold a point; 0 if that cannot be told.

        This phase-one program has an interior, so it is solved where the proof of an empty set is too weak.
        """
        matrix = self._relaxed_matrix(True)
        offset = np.where(self._remote, self._near, self._offset)
        blocks = []
        picked = []
        for block in self._blocks:  # an equality becomes two inequalities
            signs = (1.0, -1.0) if block.kind == "zero" else (1.0,)
            blocks += len(signs) * [block._replace(kind="nonnegative") if block.kind == "zero" else block]
            picked += [(row, sign) for sign in signs for row in range(block.rows.start, block.rows.stop)]
        if not blocks:
            return 0.0
        width = matrix.shape[1] + 1
        inward = np.concatenate(list(map(_inward, blocks)))
        rows, row_signs = map(np.array, zip(*picked, strict=True))
        stacked = scipy.sparse.diags_array(row_signs) @ matrix[rows]
        widened = scipy.sparse.block_array([[stacked, -inward[:, None]], [None, -np.ones((1, 1))]])
        sides = np.append(row_signs * offset[rows], 1.0)
        costs = np.eye(1, width, width - 1)[0]
        cones = [*map(cone_of, blocks), clarabel.NonnegativeConeT(1)]
        nothing = scipy.sparse.csc_array((width, width))
        solution = set_up(nothing, costs, widened.tocsc(), sides, cones, _SETTINGS | ATTEMPTS[1]).solve()
        check_stop()
        least = min(solution.obj_val, solution.obj_val_dual)
        is_near = np.abs(solution.x[: self._composite.size]).max() < _REMOTE  # or the sizes mislead
        return max(least, 0.0) if str(solution.status) == "Solved" and is_near else 0.0

    def _relaxed_matrix(self, relaxed: bool) -> Matrix:
        return scipy.sparse.diags_array(1.0 - (self._remote & relaxed)) @ self._matrix

    def _meets_remote(self, slack: Array) -> bool:
        for rows in self._remote_balls:
            slack[rows] = slack[rows.start] - np.linalg.norm(slack[rows][1:])
        return bool((slack[self._remote] >= 0).all())

    def _solver(self, attempt: int, relaxed: bool) -> Any:
        """Set up without a target, so that its scaling does not depend on the steps before."""
        if (attempt, relaxed) not in self._solvers:
            costs = np.concatenate([self._composite.q, self._costs]) / self._unit
            matrix = self._relaxed_matrix(relaxed).tocsc()
            offset = np.minimum(self._offset, _FINITE)
            cones = list(map(cone_of, self._blocks))
            settings = _SETTINGS | ATTEMPTS[attempt]
            self._solvers[attempt, relaxed] = set_up(self._P, costs, matrix, offset, cones, settings)
        return self._solvers[attempt, relaxed]


def _inward(block: Block) -> Array:
    """A direction in the interior of the block's cone."""
    length = block.rows.stop - block.rows.start
    if block.kind == "semidefinite":
        return np.equal(*triangle(length)[:2]).astype(float)
    if block.kind in ("exponential", "power"):
        return np.array([-1.0, 1, 1] if block.kind == "exponential" else [1.0, 1, 0])
    return np.ones(length) if block.kind == "nonnegative" else np.eye(1, length)[0]


def cone_of(block: Block) -> object:
    """Clarabel's own object for a block of rows."""
    length = block.rows.stop - block.rows.start
    return {
        "zero": lambda: clarabel.ZeroConeT(length),
        "nonnegative": lambda: clarabel.NonnegativeConeT(length),
        "second-order": lambda: clarabel.SecondOrderConeT(length),
        "exponential": clarabel.ExponentialConeT,
        "power": lambda: clarabel.PowerConeT(block.exponent),
        "semidefinite": lambda: clarabel.PSDTriangleConeT(int(np.sqrt(2 * length))),
    }[block.kind]()
