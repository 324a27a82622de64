"""The other way to take a step, for when the chosen method fails or has been shown to be wrong."""

from dataclasses import replace

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program.compose import box, tidy
from dadmm_mpi.program.evaluate import relative_violation
from dadmm_mpi.program.matrices import stack
from dadmm_mpi.program.numbers.huge_bounds import without_bounds_from
from dadmm_mpi.program.numbers.near_misses import widened
from dadmm_mpi.program.numbers.roundoff import ROUNDOFF, zeroed
from dadmm_mpi.program.program import Loss, Program
from dadmm_mpi.solvers.base import Infeasible, SolverError, Unbounded, Undecided
from dadmm_mpi.solvers.choose import minimize
from dadmm_mpi.solvers.prepared import PreparedSolver, require_finite

_REMOTE = 1e6  # limits from here on are tried as absent first
_MET = 10 * ROUNDOFF  # of a constraint's terms


class LastResort(PreparedSolver):
    """Clarabel from cold, on the data as given. It is slow, has no memory, and relies on no guess."""

    method = "interior point, unscaled"

    def step(self, target: Array) -> Array:
        require_finite(target.dot(target))
        offset = -self.row_target(target)
        rows = stack([self.rows])
        penalties = (
            Loss(kind, rows[at], offset[at], self.row_weights[at])  # type: ignore[arg-type]
            for kind, at in (
                ("squared", np.flatnonzero(~self.one_sided)),
                ("squared-hinge", np.flatnonzero(self.one_sided)),
            )
        )
        program = replace(self.program, losses=(*self.program.losses, *penalties))
        return minimize_unscaled(program)


def minimize_somehow(program: Program) -> Array:
    """As `minimize`, with a second try by Clarabel alone."""
    try:
        return minimize(program)
    except SolverError:
        if program.smooth or program.batch:
            raise
    return minimize_unscaled(program)


def minimize_unscaled(program: Program) -> Array:
    """A minimizer that meets the constraints but for round-off. The kind of its error is only a hint."""
    from dadmm_mpi.solvers.conic.interior_point import attempts

    program = tidy(program)
    statuses = []
    without_residues = replace(widened(program), q=zeroed(program.q))  # these may empty or unbound it
    for variant in without_bounds_from(_REMOTE, program), program, without_residues:
        for attempt in attempts(tidy(variant), np.ones(program.size)):
            statuses.append(attempt.status)
            x = np.clip(attempt.x, *box(program))
            if attempt.is_solved and relative_violation(program, x) <= _MET:
                return x
            if attempt.status in ("PrimalInfeasible", "DualInfeasible"):
                break
    if "PrimalInfeasible" in statuses[-1]:
        raise Infeasible("its own constraints seem to have no solution")
    if "DualInfeasible" in statuses[-1]:
        raise Unbounded("its cost seems to have no lower bound on its own set")
    raise Undecided(f"Clarabel ended with {statuses[-1]}")
