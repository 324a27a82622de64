"""A whole program by Clarabel alone, in units that the caller gives: no guess, no warm start, no polish.

It shares little with the methods that take the steps, so it can check them and stand in for them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse

from dadmm_mpi.arrays import Array
from dadmm_mpi.program.matrices import sparse
from dadmm_mpi.program.program import Program
from dadmm_mpi.solvers.base import check_stop
from dadmm_mpi.solvers.conic.clarabel_adapter import cone_of
from dadmm_mpi.solvers.conic.composite import Composite
from dadmm_mpi.solvers.numerics.clarabel_setup import set_up, tolerances

_ATTEMPTS: tuple[dict[str, float], ...] = (
    tolerances(1e-10) | {"iterative_refinement_enable": False},  # the quickest, and mostly enough
    tolerances(1e-13) | {"static_regularization_constant": 1e-10},
    tolerances(1e-11) | {"equilibrate_enable": False, "max_step_fraction": 0.8},
)


class Minorant(NamedTuple):
    """intercept + slope·x  is at most the cost, wherever x meets the rows and the cones."""

    intercept: float
    slope: Array

    def least(self, lower: Array, upper: Array) -> float:
        """Its least value on a finite box."""
        return float(self.intercept + np.minimum(self.slope * lower, self.slope * upper).sum())


class Attempt(NamedTuple):
    """Where Clarabel ended. The minorant holds by weak duality, whatever the status."""

    status: str
    x: Array
    minorant: Minorant
    dual_terms: float
    """Σ |multiplier·side| over the rows, against which the intercept's rounding counts."""

    @property
    def is_solved(self) -> bool:
        """Whether Clarabel calls it solved, which is only a hint."""
        return self.status in ("Solved", "AlmostSolved")


def attempts(program: Program, sizes: Array) -> Iterator[Attempt]:
    """Runs Clarabel on x / sizes with each of a few settings, for as long as the caller asks."""
    n = program.size
    composite = Composite(program, sizes, np.empty((0, n)), np.empty(0, bool))
    form = composite.conic_form()
    arguments, extra, constant = form.matrices()
    A = -scipy.sparse.hstack([arguments @ sparse(composite.matrix), extra], format="csc")
    b = arguments @ composite.offset + constant
    x_squares = scipy.sparse.csr_array((n, n)) if composite.P is None else sparse(composite.P)
    P = scipy.sparse.block_diag([x_squares, scipy.sparse.diags_array(form.squares)], format="csc")
    q = np.concatenate([composite.q, form.costs])
    unit = max(np.abs(q).max(), P.diagonal().max()) or 1.0
    cones = list(map(cone_of, form.blocks))
    is_bound = abs(arguments[:, : composite.bounds]).sum(axis=1) > 0
    upper_triangle = scipy.sparse.triu(P, format="csc") / unit

    for settings in _ATTEMPTS:
        solution = set_up(upper_triangle, q / unit, A, b, cones, settings).solve()
        check_stop()
        w = np.array(solution.x)
        z = unit * np.array(solution.z)  # an interior-point method keeps it in the dual cone
        z[is_bound] = 0  # the caller's box takes their place
        Pw = P @ w
        slope = Pw + q + A.T @ z  # of the Lagrangian at w
        # The variables that the cones have added get a box of twice their size.
        added = np.abs(slope[n:]) @ (2 * np.maximum(np.abs(w[n:]), 1))
        intercept = composite.constant - w @ Pw / 2 - b @ z - added
        minorant = Minorant(intercept, slope[:n] / sizes)
        yield Attempt(str(solution.status), w[:n] * sizes, minorant, np.abs(z) @ np.abs(b))
