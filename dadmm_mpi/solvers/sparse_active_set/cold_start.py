"""A point near a saddle problem's solution, from nothing, by Clarabel's interior-point method."""

from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program.matrices import by_columns
from dadmm_mpi.solvers.base import check_stop, should_stop
from dadmm_mpi.solvers.sparse_active_set.saddle import Saddle

_SETTINGS = {
    "max_iter": 100,
    "tol_gap_abs": 1e-10,
    "tol_gap_rel": 1e-10,
    "tol_feas": 1e-10,
}
_NEAR = 100.0  # in sizes: a further target acts as a linear cost
_REMOTE = 1e5  # in sizes: a further bound or kink is left to the Newton steps that follow


def cold_start(saddle: Saddle, side: Array, cost_level: float) -> Array | None:
    """(x, y), or None if Clarabel finds no solution.

    A row becomes  sign·(Cx − place) − u ≤ 0,  or = 0, with the multiplier z and y = base + sign·z. Only a
    square or a kink has a u, which bears its cost; that of a kink is nonnegative.
    """
    n, low, high, softness = saddle.width, saddle.low, saddle.high, saddle.softness
    place, is_soft = side[n:], softness > 0
    far_limit = np.where(place > 0, low, high)  # y, while x is nowhere near the place
    is_absent = (low == high) | (~is_soft & (np.abs(place) > _REMOTE) & np.isfinite(far_limit))
    is_equal = (low == -np.inf) & (high == np.inf)
    sign = np.where((low == -np.inf) & ~is_equal, -1.0, 1.0)
    base = np.where(is_absent, far_limit, np.where(low > -np.inf, low, 0))
    rows = np.concatenate([np.flatnonzero(is_equal), np.flatnonzero(~is_equal & ~is_absent)])
    squares, kinks = rows[is_soft[rows]], rows[(high - low < np.inf)[rows]]
    u = n + np.arange(len(squares) + len(kinks))
    position = np.full(len(low), -1)
    position[rows] = np.arange(len(rows))

    (i, j, curvatures), (row, column, value) = saddle.P, saddle.C
    near, weights = np.where(is_soft, np.clip(place, -_NEAR, _NEAR), place), 1 / softness[squares]
    slopes = np.bincount(column, value * base[row], n) - side[:n]
    q = np.concatenate([slopes, weights * (near - place)[squares], (high - low)[kinks]])
    # Neither a far target nor a huge weight may swamp Clarabel's absolute tolerances.
    unit = max(cost_level, np.abs(q).max() / _NEAR, np.sqrt(cost_level * weights.max(initial=0) / _NEAR))
    on_u, present = u[: len(squares)], position[row] >= 0
    P = [(i[i <= j], j[i <= j], curvatures[i <= j] / unit), (on_u, on_u, weights / unit)]
    matrix = [
        (position[row[present]], column[present], (sign[row] * value)[present]),
        (position[np.concatenate([squares, kinks])], u, -np.ones(len(u))),
        (len(rows) + np.arange(len(kinks)), u[len(squares) :], -np.ones(len(kinks))),
    ]
    offset, equal = np.concatenate([(sign * near)[rows], np.zeros(len(kinks))]), int(is_equal.sum())
    shape = len(offset), len(q)
    solution = _solve(by_columns(P, (len(q), len(q))), q / unit, by_columns(matrix, shape), offset, equal)
    x, z, slack = np.array(solution.x), np.array(solution.z), np.array(solution.s)
    if "Infeasible" in str(solution.status) or not np.isfinite(x.sum() + z.sum()):
        return None

    is_tight = (z > slack) | (np.arange(len(z)) < equal)
    y, beyond = base, kinks[~is_tight[len(rows) :]]
    y[rows] += sign[rows] * unit * (z * is_tight)[: len(rows)]
    y[beyond] = high[beyond]
    return np.concatenate([x[:n], y])


def _solve(P: Matrix, q: Array, matrix: Matrix, offset: Array, equalities: int) -> Any:
    import clarabel

    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(offset) - equalities)]
    solution = set_up(P, q, matrix, offset, cones, _SETTINGS).solve()
    check_stop()
    return solution


def set_up(
    P: Matrix, q: Array, matrix: Matrix, offset: Array, cones: list[Any], options: dict[str, Any]
) -> Any:
    """A quiet Clarabel solver on one thread. It ends early if the run is asked to stop."""
    import clarabel

    settings = clarabel.DefaultSettings()
    for name, value in {"verbose": False, "max_threads": 1, **options}.items():
        setattr(settings, name, value)
    solver = clarabel.DefaultSolver(P, q, matrix, offset, cones, settings)
    solver.set_termination_callback(lambda _: should_stop())
    return solver
