"""Moves idle limits such as x ≤ 1e12 closer in CVXPY's conic data, as Clarabel fails on them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program.matrices import entries

_REMOTE = 1e5  # times the solution's size


class RemoteLimits:
    """The inequalities and second-order cones that allow far more than a solution of this `size` needs."""

    def __init__(self, data: Mapping[str, Any], size: float) -> None:
        dims = data["dims"]
        heights = np.array([1] * dims.nonneg + list(dims.soc), int)
        firsts = dims.zero + np.cumsum(heights) - heights
        self.sides: Array = data["b"].copy()
        """The right-hand sides with those limits moved closer."""
        rows, _, values = entries(data["A"])
        lengths = np.zeros(len(self.sides))
        np.maximum.at(lengths, rows, np.abs(values))
        self.moved: list[slice] = []
        """The rows of each."""
        for span in map(slice, firsts, firsts + heights):
            side = self.sides[span.start]
            closer = _REMOTE * max(size * lengths[span].max(), np.abs(self.sides[span][1:]).max(initial=0))
            if 0 < closer < side:
                self.sides[span.start] = closer
                self.moved.append(span)

    def are_idle(self, slacks: Array) -> bool:
        """Whether a solution with these slacks is still far from each limit that has moved."""
        rooms = (slacks[span.start] - np.linalg.norm(slacks[span][1:]) for span in self.moved)
        return all(room > self.sides[span.start] / 2 for room, span in zip(rooms, self.moved, strict=True))
