"""Anderson's method for the inner iterations of a solver."""

from collections import deque

import numpy as np

from dadmm_mpi.arrays import Array

_RIDGE = 1e-10  # so that equal residuals do not fling the point away


class Anderson:
    """The affine combination of the last points whose residuals, combined alike, are least."""

    has_extrapolated = False

    def __init__(self, memory: int) -> None:
        """It keeps the last `memory` points."""
        self._points = deque[Array](maxlen=memory)
        self._residuals = deque[Array](maxlen=memory)

    def __len__(self) -> int:
        return len(self._points)

    def add(self, point: Array, residual: Array) -> None:
        """Both are kept, and must not change."""
        self._points.append(point)
        self._residuals.append(residual)

    def extrapolate(self) -> Array:
        """That combination."""
        self.has_extrapolated = True
        residuals = np.array(self._residuals)
        products = residuals @ residuals.T
        lengths = np.sqrt(products.diagonal())
        system = products / lengths / lengths[:, None]
        system.flat[:: len(system) + 1] += _RIDGE
        shares = np.linalg.solve(system, 1 / lengths) / lengths
        *earlier_points, last = self._points
        point = last.copy()
        for share, earlier in zip(shares[:-1] / shares.sum(), earlier_points, strict=True):
            point += share * (earlier - last)
        return point
