"""Any program, by Clarabel's interior-point method. Where it can, Newton's method finishes and takes over."""

from functools import cached_property
from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.solvers.base import Infeasible, SolverError, Unbounded
from dadmm_mpi.solvers.compose import without_cost
from dadmm_mpi.solvers.conic import Block, ConicForm
from dadmm_mpi.solvers.face import KINDS, Face
from dadmm_mpi.solvers.matrices import median
from dadmm_mpi.solvers.prepared import InUnits, Prepared
from dadmm_mpi.solvers.program import Program

_ATTEMPTS: tuple[dict[str, Any], ...] = (  # each later one is more cautious
    {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12},
    {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10, "max_step_fraction": 0.8},
    {"equilibrate_enable": False, "max_step_fraction": 0.9},
)
_GOOD_ENOUGH = 1e-8
_REACH = 100.0  # in sizes: further targets act as a linear cost, and further bounds are tried as absent first


class Interior(InUnits):
    def __init__(self, program: Program, A: Matrix | None, one_sided: Array | None) -> None:
        super().__init__(program, A, one_sided)
        self._point = np.empty(0)  # the last point of the face, if it is exact

    def resize(self, sizes: Array) -> None:
        self._point = np.empty(0)
        super().resize(sizes)

    def build(self) -> None:
        form = ConicForm(self.program, self.sizes)
        self._order = np.argsort(self.one_sided, kind="stable")
        parts = [
            form.add_squares(kind, self.rows[at], np.zeros(len(at)), self.row_weights[at])
            for kind, at in (
                ("zero", np.flatnonzero(~self.one_sided)),
                ("nonnegative", np.flatnonzero(self.one_sided)),
            )
        ]
        self._target_rows, self._gaps, self._lengths = map(np.concatenate, zip(*parts, strict=True))
        P, q, self._matrix, self._offset = form.data()
        level, penalty = median(self.cost_levels()), P.diagonal()[self._gaps].max(initial=0)
        self._unit = float(
            np.sqrt(level * max(level, penalty / _REACH))
        )  # a huge weight must not swamp the cost
        self._P, self._q, self._blocks = P / self._unit, q / self._unit, form.blocks
        self._gap_weights = self._P.diagonal()[self._gaps]
        self._linear = np.zeros(len(self._offset), dtype=bool)
        for block in form.blocks:
            self._linear[block.rows] = block.kind == "nonnegative"
        kinds = {block.kind for block in form.blocks}
        self._face = Face(self._P, self._matrix, form.blocks) if kinds <= set(KINDS) else None
        self._is_linear_system = kinds <= {"zero"}
        self._remote = self._linear & (self._offset > _REACH**2)
        self._solvers: dict[tuple[int, bool], Any] = {}

    def step_in_units(self, target: Array) -> Array:
        n = self.program.size
        q, offset = self._q.copy(), self._offset.copy()
        aim = self.turned(target)[self._order] / self._lengths
        offset[self._target_rows] = near = np.clip(aim, -_REACH, _REACH)
        q[self._gaps] = self._gap_weights * (near - aim)
        if self.tilt is not None:
            q[:n] += self.tilt * self.sizes / self._unit

        self.error = 0.0
        if not len(self._point) and self._is_linear_system:
            self._point = np.zeros(len(q) + len(offset))
        if len(self._point) and self._finish(q, offset, self._point):
            return self._point[:n] * self.sizes
        try:
            solution, error = self._run(q, offset)
        except SolverError:
            if not (self.sizes < self._own_sizes).any():
                raise
            self.resize(np.fmax(self.sizes, self._own_sizes))  # a tiny target made the bounds look infinite
            return self.step(target)
        y, z, s = np.array(solution.x), np.array(solution.z), np.array(solution.s)
        if self._finish(q, offset, np.concatenate([y, z - s])):
            return self._point[:n] * self.sizes
        x, self.error = y[:n] * self.sizes, error
        if np.abs(y[:n]).max() > _REACH:
            self.resize(np.maximum(self.sizes, np.abs(x)))
            return self.step(target)
        return x

    def _finish(self, q: Array, offset: Array, start: Array) -> bool:
        point = None if self._face is None else self._face.solve(q, offset, start)
        self._point = np.empty(0) if point is None else point
        return point is not None

    def _run(self, q: Array, offset: Array) -> tuple[Any, float]:
        """The best of Clarabel's attempts, and its error."""
        best, least, status = None, np.inf, ""
        for attempt in range(len(_ATTEMPTS)):
            for relaxed in (True, False) if self._remote.any() else (False,):
                solver = self._solver(attempt, relaxed)
                solver.update(q=q, b=np.where(self._remote, 1.0, offset) if relaxed else offset)
                solution = solver.solve()
                status = str(solution.status)
                if not relaxed or (
                    "Solved" in status and (self._matrix @ solution.x <= offset)[self._remote].all()
                ):
                    break
            if status in ("PrimalInfeasible", "DualInfeasible"):
                break
            info = solver.get_info()
            error = max(info.res_primal, info.res_dual, min(info.gap_abs, info.gap_rel))
            if not relaxed:  # Clarabel's own residual shrinks beside the huge multipliers of an empty set
                miss = np.abs(self._matrix @ solution.x + solution.s - offset)
                terms = 1 + np.abs(offset) + abs(self._matrix) @ np.abs(solution.x)
                error = max(error, (miss / terms).max(initial=0))
            if error < least and "Infeasible" not in status:
                best, least = solution, error
            if least <= _GOOD_ENOUGH:
                break
        if least <= 1e-4:
            return best, least
        if "PrimalInfeasible" in status:
            raise Infeasible("its own constraints cannot be met")
        if q.any() or self._P.count_nonzero():  # without a cost, an empty set shows plainly
            Interior(without_cost(self.program), np.empty((0, self.program.size)), None).solve(
                1.0, np.empty(0)
            )
        if "DualInfeasible" in status:
            raise Unbounded("its cost has no lower bound on its own set")
        raise SolverError(f"Clarabel could not solve its program ({status})")

    def _solver(self, attempt: int, relaxed: bool) -> Any:
        """Set up without a target, so that its scaling does not depend on the steps before."""
        if (attempt, relaxed) not in self._solvers:
            import clarabel
            import scipy.sparse

            settings = clarabel.DefaultSettings()
            fixed = {
                "verbose": False,
                "presolve_enable": False,
                "chordal_decomposition_enable": False,
                "max_threads": 1,
            }
            for name, value in {**fixed, **_ATTEMPTS[attempt]}.items():
                setattr(settings, name, value)
            matrix = scipy.sparse.diags_array(1.0 - (self._remote & relaxed)) @ self._matrix
            P, cones = scipy.sparse.triu(self._P, format="csc"), [_cone(block) for block in self._blocks]
            self._solvers[attempt, relaxed] = clarabel.DefaultSolver(
                P, self._q, matrix.tocsc(), self._offset, cones, settings
            )
        return self._solvers[attempt, relaxed]

    def warm_start(self) -> Array:
        return self._point

    def resume(self, warm_start: Array) -> None:
        self._point = warm_start
        if self._built and self._face is not None:
            self._face.forget()


class WithFallback(Prepared):
    """Clarabel has the last word on programs that are infeasible, unbounded or too degenerate for others."""

    @cached_property
    def _interior(self) -> tuple[Interior, Array]:
        solver = Interior(self.program, self.A, self.one_sided)
        return solver, solver.memory()

    def fall_back(self, target: Array) -> Array:
        solver, blank = self._interior
        solver.restart(blank)
        solver.tilt = self.tilt
        x = solver.solve(self.weight, target)
        self.error = solver.error
        return x


def _cone(block: Block) -> Any:
    import clarabel

    length = block.rows.stop - block.rows.start
    return {
        "zero": lambda: clarabel.ZeroConeT(length),
        "nonnegative": lambda: clarabel.NonnegativeConeT(length),
        "second-order": lambda: clarabel.SecondOrderConeT(length),
        "exponential": clarabel.ExponentialConeT,
        "power": lambda: clarabel.PowerConeT(block.exponent),
        "semidefinite": lambda: clarabel.PSDTriangleConeT(int(np.sqrt(2 * length))),
    }[block.kind]()
