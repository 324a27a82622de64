"""The price of a coupling that one agent alone uses. In the run it is a constraint of that agent's own."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.local import Origin
from dadmm_mpi.problems.ties.lowering import own_rows
from dadmm_mpi.problems.ties.records import Key
from dadmm_mpi.program.matrices import median, positive
from dadmm_mpi.program.metric import Metric
from dadmm_mpi.program.numbers.huge_bounds import INFINITE, without_bounds_from
from dadmm_mpi.program.numbers.scale import stiffness, typical_sizes
from dadmm_mpi.solvers.base import SolverError
from dadmm_mpi.solvers.choose import make_solver

_STIFFNESS = 1e3  # times the cost's curvature: each step then gains about three digits
_STEPS = 50
_SETTLED = 1e-9  # the relative change at which the steps end


def lone_prices(origin: Origin, names: Sequence[str], x: Array, duals: Array) -> dict[Key, Array]:
    """The prices of these couplings, by the method of multipliers at `x`. The other `duals` stay fixed."""
    ties, spans = own_rows(origin.problem, [*origin.spans, *names])
    program = without_bounds_from(INFINITE, origin.problem.program)
    held = len(duals)
    prices = np.pad(duals, (0, len(ties.b) - held))
    at_x = ties.A @ x
    is_lone = np.arange(len(prices)) >= held
    targets = np.where(is_lone, ties.b, at_x)
    one_sided = ties.inequality & is_lone
    with np.errstate(all="ignore"), suppress(SolverError):
        sizes = np.fmax(np.abs(x), typical_sizes(program, ties.A, at_x))
        compliance = (ties.A * ties.A) @ np.nan_to_num(1 / stiffness(program, positive(sizes, median(sizes))))
        weights = np.where(is_lone, _STIFFNESS, 1.0) / positive(compliance, median(compliance))
        solver = make_solver(program, ties.A, one_sided)
        weight = Metric(weights)
        for _ in range(_STEPS if np.isfinite(prices).all() else 0):
            moved = prices + weights * (ties.A @ solver.solve(weight, targets - prices / weights) - targets)
            before = prices
            prices = np.where(is_lone, np.where(one_sided, np.maximum(moved, 0), moved), prices)
            if (np.abs(prices - before) <= _SETTLED * np.abs(prices)).all():
                break
    return {name: prices[spans[name]] for name in names}
