"""A point near a saddle problem's solution, from nothing, by Clarabel's interior-point method."""

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.solvers.base import check_stop, should_stop
from dadmm_mpi.solvers.matrices import scaled
from dadmm_mpi.solvers.saddle import Saddle

_SETTINGS = {
    "verbose": False,
    "max_threads": 1,
    "max_iter": 100,
    "tol_gap_abs": 1e-10,
    "tol_gap_rel": 1e-10,
    "tol_feas": 1e-10,
}
_NEAR = 100.0  # in sizes: a further target acts as a linear cost
_REMOTE = 1e5  # in sizes: a further bound or kink is left to the Newton steps that follow


def cold_start(saddle: Saddle, side: Array, cost_level: float) -> Array | None:
    """(x, y), or None if Clarabel finds no solution."""
    import clarabel
    import scipy.sparse

    n, low, high, softness = saddle.width, saddle.low, saddle.high, saddle.softness
    place, height = side[n:], len(low)
    is_soft = softness > 0
    far_limit = np.where(place > 0, low, high)  # y, while x is nowhere near the place
    is_left = (low == high) | (~is_soft & (np.abs(place) > _REMOTE) & np.isfinite(far_limit))
    is_equal = ~is_left & (low == -np.inf) & (high == np.inf)
    is_unequal = ~is_left & ~is_equal
    # y = base + sign·z, where z is the multiplier of  sign·(Cx − place) − u ≤ 0,  or of = 0.
    sign = np.where(is_unequal & (low == -np.inf), -1.0, 1.0)
    base = np.where(is_left, far_limit, np.where(np.isfinite(low), low, np.where(sign < 0, high, 0)))
    extra = np.flatnonzero(~is_left & (is_soft | (high - low < np.inf)))  # the rows that have a u
    near = np.where(is_soft, np.clip(place, -_NEAR, _NEAR), place)
    weights = np.where(is_soft, 1 / np.where(is_soft, softness, 1), 0)[extra]
    u_costs = np.where(is_soft[extra], weights * (near - place)[extra], (high - low)[extra])

    q = np.concatenate([saddle.C.T @ base - side[:n], u_costs])
    unit = max(cost_level, np.abs(q).max() / _NEAR, np.sqrt(cost_level * weights.max(initial=0) / _NEAR))
    P = scipy.sparse.block_diag([scipy.sparse.triu(saddle.P), scipy.sparse.diags_array(weights)], "csc")
    less_u = -scipy.sparse.eye_array(height, format="csr")[extra].T
    rows = np.concatenate([np.flatnonzero(is_equal), np.flatnonzero(is_unequal)])
    kinks = np.flatnonzero(~is_soft[extra])
    signs_of_u = -scipy.sparse.eye_array(len(q), format="csr")[n + kinks]
    matrix = scipy.sparse.hstack([scaled(saddle.C, sign), less_u], format="csr")[rows]
    matrix = scipy.sparse.vstack([matrix, signs_of_u], format="csc")
    offset = np.concatenate([(sign * near)[rows], np.zeros(len(kinks))])
    equal = int(is_equal.sum())
    cones = [clarabel.ZeroConeT(equal), clarabel.NonnegativeConeT(len(offset) - equal)]

    settings = clarabel.DefaultSettings()
    for name, value in _SETTINGS.items():
        setattr(settings, name, value)
    solver = clarabel.DefaultSolver(P / unit, q / unit, matrix, offset, cones, settings)
    solver.set_termination_callback(lambda _: should_stop())
    solution = solver.solve()
    check_stop()
    x, z, slack = np.array(solution.x), np.array(solution.z), np.array(solution.s)
    if "Infeasible" in str(solution.status) or not np.isfinite(x.sum() + z.sum()):
        return None

    is_tight = z > slack
    is_tight[:equal] = True
    y = base.copy()
    y[rows] += sign[rows] * unit * (z * is_tight)[: len(rows)]
    beyond = extra[kinks[~is_tight[len(rows) :]]]
    y[beyond] = high[beyond]
    return np.concatenate([x[:n], y])
