"""A point near a saddle problem's solution, from nothing, by Clarabel's interior-point method."""

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program.matrices import by_columns
from dadmm_mpi.solvers.base import check_stop
from dadmm_mpi.solvers.numerics.clarabel_setup import set_up, tolerances
from dadmm_mpi.solvers.semismooth_qp.saddle import Saddle
from dadmm_mpi.solvers.thresholds import FAR_TARGET

_SETTINGS = tolerances(1e-10) | {"max_iter": 100}  # Newton steps follow, so a rough point will do
_REMOTE = 1e5  # in sizes: a further bound or kink is left to the Newton steps that follow


def cold_start(saddle: Saddle, side: Array, cost_level: float) -> Array | None:
    """(x, y), or None if Clarabel finds no solution.

    A row becomes  sign·(Cx − place) − u ≤ 0,  or = 0, with the multiplier z and y = base + sign·z. Only a
    square or a kink has a u, which bears its cost; that of a kink is nonnegative.
    """
    import clarabel

    n = saddle.width
    low = saddle.low
    high = saddle.high
    softness = saddle.softness
    place = side[n:]
    is_soft = softness > 0
    far_limit = np.where(place > 0, low, high)  # y, while x is nowhere near the place
    is_absent = (low == high) | (~is_soft & (np.abs(place) > _REMOTE) & np.isfinite(far_limit))
    is_equal = (low == -np.inf) & (high == np.inf)
    sign = np.where((low == -np.inf) & ~is_equal, -1.0, 1.0)
    base = np.where(is_absent, far_limit, np.where(low > -np.inf, low, 0))
    rows = np.concatenate([np.flatnonzero(is_equal), np.flatnonzero(~is_equal & ~is_absent)])
    squares = rows[is_soft[rows]]
    kinks = rows[(high - low < np.inf)[rows]]
    u = n + np.arange(len(squares) + len(kinks))
    position = np.full(len(low), -1)
    position[rows] = np.arange(len(rows))

    i, j, curvatures = saddle.P
    row, column, value = saddle.C
    near = np.where(is_soft, np.clip(place, -FAR_TARGET, FAR_TARGET), place)
    weights = 1 / softness[squares]
    slopes = np.bincount(column, value * base[row], n) - side[:n]
    q = np.concatenate([slopes, weights * (near - place)[squares], (high - low)[kinks]])
    # Neither a far target nor a huge weight may swamp Clarabel's absolute tolerances.
    unit = max(
        cost_level, np.abs(q).max() / FAR_TARGET, np.sqrt(cost_level * weights.max(initial=0) / FAR_TARGET)
    )
    on_u = u[: len(squares)]
    present = position[row] >= 0
    P = [(i[i <= j], j[i <= j], curvatures[i <= j] / unit), (on_u, on_u, weights / unit)]
    matrix = [
        (position[row[present]], column[present], (sign[row] * value)[present]),
        (position[np.concatenate([squares, kinks])], u, -np.ones(len(u))),
        (len(rows) + np.arange(len(kinks)), u[len(squares) :], -np.ones(len(kinks))),
    ]
    offset = np.concatenate([(sign * near)[rows], np.zeros(len(kinks))])
    equal = int(is_equal.sum())
    cones = [clarabel.ZeroConeT(equal), clarabel.NonnegativeConeT(len(offset) - equal)]
    hessian = by_columns(P, (len(q), len(q)))
    A = by_columns(matrix, (len(offset), len(q)))
    solution = set_up(hessian, q / unit, A, offset, cones, _SETTINGS).solve()
    check_stop()
    x = np.array(solution.x)
    z = np.array(solution.z)
    slack = np.array(solution.s)
    if "Infeasible" in str(solution.status) or not np.isfinite(x.sum() + z.sum()):
        return None

    is_tight = (z > slack) | (np.arange(len(z)) < equal)
    y = base
    beyond = kinks[~is_tight[len(rows) :]]
    y[rows] += sign[rows] * unit * (z * is_tight)[: len(rows)]
    y[beyond] = high[beyond]
    return np.concatenate([x[:n], y])
